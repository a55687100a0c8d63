"""How every kernel is compiled: on first use, without the GIL, and cached on disk.

Numba is imported when a kernel is first called, so a run that calls none does not wait for it.
"""

import functools
import threading
import time
from collections.abc import Callable
from typing import Any

_OPTIONS = {
    "nogil": True,
    # Everything in fast-math except the promise that values are finite: divergence must stay visible.
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop. Kernels may call each other."""
    return _Kernel(function, _OPTIONS)


def lean_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop that allocates nothing. Its array views skip reference counting, which threads contend for."""
    return _Kernel(function, _OPTIONS | {"_nrt": False})


class _Kernel:
    """Stands for Numba's dispatcher of a function."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self._options = function, options
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            with _stopwatch, _importing:
                cache = _cache()
            with cache.compiler_lock:
                self._dispatcher = self._dispatcher or cache.dispatcher_of(self.py_func, self._options)
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks of an object that another kernel names."""
        return self.dispatcher._numba_type_

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.dispatcher(*args, **keywords)


class _Stopwatch:
    """Adds up the time during which any thread is within it."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._holders = 0
        self._since = 0.0
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._since = time.perf_counter()
            self._holders += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self.seconds += time.perf_counter() - self._since


_stopwatch, _importing = _Stopwatch(), threading.Lock()
_announce: Callable[[], None] | None = None


@functools.cache
def _cache() -> Any:
    from fairpd_cli.core.kernels import cache

    # Numba holds its lock both to compile a kernel and to load it from the cache.
    cache.listen("numba:compiler_lock", _stopwatch.__enter__, _stopwatch.__exit__)
    cache.listen("numba:compile", _compiling, lambda: None)
    return cache


def _compiling() -> None:
    global _announce
    announce, _announce = _announce, None
    if announce:
        announce()


def on_compile(announce: Callable[[], None] | None) -> None:
    """Call `announce` once, before the first kernel that is not in the cache is compiled."""
    global _announce
    _announce = announce


def compile_seconds() -> float:
    """The time this process has spent compiling and loading kernels, which solver timings leave out."""
    return _stopwatch.seconds
