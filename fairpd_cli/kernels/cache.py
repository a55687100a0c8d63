"""Keeps Numba's disk cache usable from a read-only installation, and safe when several processes fill it at once."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numba


def use_temporary_cache() -> bool:
    """Point Numba at a private temporary folder. A cache is code, so one that others can write is not used."""
    if not hasattr(os, "getuid"):
        return False
    try:
        folder = Path(tempfile.gettempdir(), f"fairpd-kernels-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return False
    if status.st_uid != os.getuid() or status.st_mode & 0o077 or not os.access(folder, os.W_OK):
        return False
    vars(numba.config)["CACHE_DIR"] = str(folder)
    return True


def serialise(dispatcher: Any) -> Any:
    """Lock the cache folder while the dispatcher reads or writes its files there.

    Numba numbers a function's compiled forms as it meets them. Two processes that add different forms at the same
    moment pick the same number, and the index can then name the wrong machine code.
    """
    with suppress(AttributeError, ImportError):  # these are Numba's internals, and Windows has no flock
        import fcntl

        files, folder = dispatcher._cache._cache_file, dispatcher._cache.cache_path

        def locked(action: Callable[..., Any], kind: int) -> Callable[..., Any]:
            def act(*args: Any) -> Any:
                # A cache that is full, gone or damaged costs a compilation, not the run.
                with suppress(OSError, EOFError, UnpicklingError):
                    handle = os.open(folder, os.O_RDONLY)
                    try:
                        with suppress(OSError):  # some network file systems cannot lock
                            fcntl.flock(handle, kind)
                        return action(*args)
                    finally:
                        os.close(handle)
                return None

            return act

        files.load, files.save = locked(files.load, fcntl.LOCK_SH), locked(files.save, fcntl.LOCK_EX)
    return dispatcher
