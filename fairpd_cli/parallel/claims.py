"""Who is writing what. A lock ends with its process, so a killed run blocks nothing."""

import contextlib
import os
import sys
from collections.abc import Collection, Iterator
from pathlib import Path

from fairpd_cli.errors import FairpdError, InputError

_CLAIM = ".fairpd-claim-"
_WINDOWS_BYTE = 2**31 - 2
"""Windows keeps others from reading what is locked, so the lock lies far past the file's end."""


def try_lock(descriptor: int) -> bool:
    """Lock an open file, unless another process has. Where the file system has no locks, every try succeeds."""
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(descriptor, _WINDOWS_BYTE, os.SEEK_SET)
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass
    return True


@contextlib.contextmanager
def claiming(folder: Path, outputs: Collection[str]) -> Iterator[bool]:
    """Keep these outputs in a folder for this run, and yield whether another run is writing others there."""
    own, names = folder / f"{_CLAIM}{os.urandom(6).hex()}", set(map(os.fsencode, outputs))
    with contextlib.ExitStack() as stack:
        stack.callback(own.unlink, missing_ok=True)
        try:
            with _in_turn(folder):
                others = [theirs for path in folder.glob(f"{_CLAIM}*") if (theirs := _live_names(path)) is not None]
                if shared := sorted(names & set().union(*others)):
                    name = folder / os.fsdecode(shared[0])
                    raise InputError(f"Another run is writing {name}. Wait for it, or choose another folder.")
                file = stack.enter_context(own.open("wb", buffering=0))
                file.write(b"\0".join(names))
                try_lock(file.fileno())
        except OSError as error:
            raise FairpdError(f"Cannot write in {folder}: {str(error.strerror).lower()}.") from error
        yield bool(others)


def _live_names(path: Path) -> set[bytes] | None:
    """What a claim holds, or `None` if its run has died, in which case it is removed."""
    with contextlib.suppress(OSError):
        with path.open("rb+") as file:
            names = file.read()
            if not try_lock(file.fileno()):
                return set(names.split(b"\0"))
        path.unlink()
    return None


@contextlib.contextmanager
def _in_turn(folder: Path) -> Iterator[None]:
    """Runs that start at the same moment look at each other's claims one after the other, where folders lock."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
