"""Settings of the whole process that shorten a run. The command makes them, and the Python functions do not."""

import contextlib
import ctypes
import gc
import mmap
import os
import sys

_COLLECT_EVERY = 100_000
"""New objects between garbage collections. Python's own 700 costs a tenth of a short run."""
_BLAS_SPINS = "18"
"""An idle thread of OpenBLAS spins for 2 to this power cycles. Its own 28 takes a core from the work that follows."""
_KEPT_BYTES, _LARGEST_KEPT = 256 << 20, 32 << 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def prepare() -> None:
    """Call this before NumPy is imported."""
    gc.set_threshold(_COLLECT_EVERY)
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _BLAS_SPINS)
    is_tuned = any(name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ)
    if sys.platform == "linux" and not is_tuned:
        with contextlib.suppress(AttributeError, OSError):  # Another C library has no `mallopt`.
            _keep_memory(ctypes.CDLL(None))


def _keep_memory(libc: ctypes.CDLL) -> None:
    """Have glibc reuse freed arrays, from a heap of huge pages.

    Left alone it hands each back to the system, and the page faults of the next are a fifth of a short run. The heap
    is only reserved here: it takes no memory until it is used.
    """
    import resource

    if any(
        resource.getrlimit(kind)[0] != resource.RLIM_INFINITY for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
    ):
        return
    if not (libc.mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT) and libc.mallopt(_M_TRIM_THRESHOLD, 2 * _KEPT_BYTES)):
        return
    libc.malloc.restype, size = ctypes.c_void_p, _LARGEST_KEPT - mmap.PAGESIZE
    blocks = list(filter(None, (libc.malloc(size) for _ in range(_KEPT_BYTES // _LARGEST_KEPT))))
    for block in blocks:
        libc.madvise(ctypes.c_void_p(block - block % mmap.PAGESIZE), ctypes.c_size_t(_LARGEST_KEPT), mmap.MADV_HUGEPAGE)
    for block in blocks:
        libc.free(ctypes.c_void_p(block))
