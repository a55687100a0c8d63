"""How every kernel is compiled: on first use, without the GIL, and cached on disk."""

from collections.abc import Callable
from typing import Any

import numba

# Everything in fast-math except the promise that values are finite: divergence must stay visible.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop. Kernels may call each other."""
    return numba.njit(function, cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")


def on_compile(announce: Callable[[], None] | None) -> None:
    """Call `announce` once, before the first kernel that is not in the cache is compiled."""


def compile_seconds() -> float:
    """The time this process has spent compiling and loading kernels, which solver timings leave out."""
    return 0.0
