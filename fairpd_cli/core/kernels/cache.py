"""Keeps Numba's disk cache true to the source, usable from a read-only installation, and safe for several processes."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from typing import Any

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

compiler_lock = global_compiler_lock


def dispatcher_of(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Numba's compiled stand-in for a function, with the best cache that can be had."""

    def cached() -> Any:
        return _load_lightly(_serialise(_key_on_source(numba.njit(function, cache=True, **options))))

    try:
        return cached()
    except RuntimeError:  # neither the installation nor the user's cache folder can be written
        return cached() if _use_temporary_cache() else numba.njit(function, **options)


def listen(kind: str, start: Callable[[], None], end: Callable[[], None]) -> None:
    """Call two functions around each of Numba's events of this kind."""

    class Listener(event.Listener):
        def on_start(self, event: event.Event) -> None:
            start()

        def on_end(self, event: event.Event) -> None:
            end()

    event.register(kind, Listener())


def _use_temporary_cache() -> bool:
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


@cache
def _digest(path: Path, written: int) -> str:
    """Of a file of kernels, and of the files beside it that it takes constants or compiler options from."""
    source = path.read_bytes()
    names = sorted(set(re.findall(rb"^from \S+\.kernels\.(\w+) import", source, re.MULTILINE)))
    others = [other for name in names if (other := path.with_name(f"{name.decode()}.py")).exists()]
    digests = "".join(_digest(other, other.stat().st_mtime_ns) for other in others)
    return hashlib.sha256(source + digests.encode()).hexdigest()


def _key_on_source(dispatcher: Any) -> Any:
    """Make the cache valid for exactly this source. Numba looks at the kernel's own file alone, and some of its
    versions only at that file's date and size, which an upgrade may leave as they were.

    In a folder that the user names, installations with the same kernels share their machine code.
    """
    with suppress(AttributeError, TypeError, OSError):  # these are Numba's internals
        store, path = dispatcher._cache, Path(dispatcher.py_func.__code__.co_filename)
        digest = _digest(path, path.stat().st_mtime_ns)
        folder = os.path.join(named, f"fairpd-{digest[:20]}") if (named := vars(numba.config)["CACHE_DIR"]) else None
        if folder:
            os.makedirs(folder, exist_ok=True)
            store._cache_path = folder
        store._cache_file = type(store._cache_file)(store._cache_path, store._impl.filename_base, digest)
    return dispatcher


def _serialise(dispatcher: Any) -> Any:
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


def _load_lightly(dispatcher: Any) -> Any:
    """Load machine code with Numba's runtime alone. Numba would first import its whole compiler and SciPy's BLAS,
    which takes longer than most solves. It still does so before it compiles anything.
    """
    with suppress(AttributeError, ImportError):  # these are Numba's internals
        from numba.core.runtime import rtsys

        store = dispatcher._cache
        start, guard, load = rtsys.initialize, store._guard_against_spurious_io_errors, store._load_overload

        def load_overload(signature: Any, context: Any) -> Any:
            start(context)
            with guard():
                return load(signature, context)
            return None

        store.load_overload = load_overload
    return dispatcher
