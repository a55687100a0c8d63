"""Files that appear whole or not at all."""

import contextlib
import os
import re
import signal
import stat
import threading
from collections.abc import Iterator
from pathlib import Path

from fairpd_cli.errors import FairpdError, InputError
from fairpd_cli.io import registry

_PREFIX = ".fairpd-"
_NAME_BYTES = 200
"""How much of the final name a temporary one keeps; most file systems allow 255 bytes in all."""


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise InputError unless `replacing(path)` can be expected to work. Nothing is left behind."""
    target = Path(os.path.realpath(path))
    try:
        store = target.name.lower().endswith(".zarr") and registry.is_zarr(target)
        if target.is_dir() and not store:
            raise InputError(f"Cannot write {path}: it is a folder. Name a file.")
        if target.exists() and not ((store or target.is_file()) and os.access(target, os.W_OK)):
            raise InputError(f"Cannot write {path}: it is read-only, or not an ordinary file. Choose another name.")
        folder = next(parent for parent in target.parents if parent.exists())
        if not folder.is_dir():
            raise InputError(f"Cannot write {path}: {folder} is a file, not a folder. Choose another place.")
        trial = temporary_for(folder / target.name)
        trial.touch()
        trial.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {_cause(error)}. Choose another place.") from error


def is_temporary(path: str | os.PathLike[str]) -> bool:
    """Whether this is the name of an unfinished file, which only a killed run leaves behind."""
    return Path(path).name.startswith(_PREFIX)


def unhidden(message: str) -> str:
    """A message without the hidden folders in which its files wait, so that it names them as they will be."""
    return re.sub(rf"{re.escape(_PREFIX)}[0-9a-f]{{12}}-[^/\\]*[/\\]", "", message)


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a hidden path with the same extension, and move it to `path` if the block ends well."""
    with replacing_all(path) as (temporary,):
        yield temporary


@contextlib.contextmanager
def replacing_all(*paths: str | os.PathLike[str]) -> Iterator[list[Path]]:
    """As `replacing`, for files that belong together: none is moved until all are on the disk.

    Missing folders are made. A failed write is a FairpdError, and leaves earlier files as they were.
    """
    targets = [Path(os.path.realpath(path)) for path in paths]
    temporaries = [temporary_for(target) for target in targets]
    try:
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
        yield temporaries
        for temporary, target in zip(temporaries, targets, strict=True):
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())  # Some file systems report a full disk only now.
            if target.is_dir():
                raise IsADirectoryError(f"{target} is a folder")
            if target.exists():
                with contextlib.suppress(OSError):  # FAT and some network shares have no modes.
                    temporary.chmod(stat.S_IMODE(target.stat().st_mode))
        with _uninterrupted():
            for temporary, target in zip(temporaries, targets, strict=True):
                os.replace(temporary, target)
    except OSError as error:
        raise FairpdError(f"Cannot write {paths[0]}: {_cause(error)}. Any earlier file there is intact.") from error
    finally:
        for temporary in temporaries:
            with contextlib.suppress(OSError):
                temporary.unlink()


def write_bytes(path: str | os.PathLike[str], *parts: bytes | memoryview) -> None:
    """Write the parts one after another, whole or not at all."""
    with replacing(path) as temporary, temporary.open("wb") as file:
        file.writelines(parts)


def temporary_for(target: Path) -> Path:
    """A new hidden name beside the target, which ends as the target's does."""
    tail = os.fsencode(target.name)[-_NAME_BYTES:].decode(errors="ignore")
    return target.with_name(f"{_PREFIX}{os.urandom(6).hex()}-{tail}")


def _cause(error: OSError) -> str:
    return os.strerror(error.errno).lower() if error.errno else f"the write failed ({error}); the disk may be full"


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C, and requests to end, until the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    known = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    previous = {number: handler for number in known if (handler := signal.getsignal(number)) is not None}
    for number in previous:
        signal.signal(number, lambda number, frame: caught.append(number))
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])
