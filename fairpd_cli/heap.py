"""How the C library treats freed memory, in a process that is ours alone."""

import ctypes
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory(most: int) -> None:
    """Have glibc keep up to so many bytes of freed arrays for the next ones, unless the user has tuned it.

    Left alone it hands each back to the system, and faulting the next one in afresh takes a fifth of a short run.
    """
    is_tuned = any(name.startswith("MALLOC_") or name == "GLIBC_TUNABLES" for name in os.environ)
    if sys.platform == "linux" and not is_tuned and (set_option := getattr(ctypes.CDLL(None), "mallopt", None)):
        set_option(_M_MMAP_THRESHOLD, most // 4)
        set_option(_M_TRIM_THRESHOLD, most)
