"""How every kernel is compiled: on first use, without the GIL, and cached on disk."""

import threading
import time
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

from fairpd_cli.core.kernels.cache import key_on_source, serialise, use_temporary_cache

# Everything in fast-math except the promise that values are finite: divergence must stay visible.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop. Kernels may call each other."""
    return _compile(function)


def lean_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that allocates nothing. Its array views skip reference counting, which threads contend for."""
    return _compile(function, _nrt=False)


def _compile(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    options |= {"nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return serialise(key_on_source(numba.njit(function, cache=True, **options)))
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        if use_temporary_cache():
            return serialise(key_on_source(numba.njit(function, cache=True, **options)))
        return numba.njit(function, **options)


class _Stopwatch(event.Listener):
    """Times Numba's compiler lock, which is held both to compile a kernel and to load it from the cache."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._holders = 0
        self._since = 0.0
        self._lock = threading.Lock()

    def on_start(self, event: event.Event) -> None:
        with self._lock:
            if not self._holders:
                self._since = time.perf_counter()
            self._holders += 1

    def on_end(self, event: event.Event) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self.seconds += time.perf_counter() - self._since


class _Herald(event.Listener):
    announce: Callable[[], None] | None = None

    def on_start(self, event: event.Event) -> None:
        announce, self.announce = self.announce, None
        if announce:
            announce()

    def on_end(self, event: event.Event) -> None:
        pass


_stopwatch, _herald = _Stopwatch(), _Herald()
event.register("numba:compiler_lock", _stopwatch)
event.register("numba:compile", _herald)


def on_compile(announce: Callable[[], None] | None) -> None:
    """Call `announce` once, before the first kernel that is not in the cache is compiled."""
    _herald.announce = announce


def compile_seconds() -> float:
    """The time this process has spent compiling and loading kernels, which solver timings leave out."""
    return _stopwatch.seconds
