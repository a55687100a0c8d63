"""The hidden folder beside an output in which a tiled run keeps its unfinished pixels and its journal."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from fairpd_cli.errors import FairpdError, InputError

_LOCK = "lock"


@contextlib.contextmanager
def workspace(output: Path) -> Iterator[Path]:
    """The folder, for this run alone. It stays after an interruption or a failure that another run may get past."""
    folder = output.with_name(f".{output.name[-100:]}.unfinished")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / _LOCK).open("w") as lock:
            _hold(lock.fileno(), output)
            try:
                yield folder
            except InputError:
                shutil.rmtree(folder, ignore_errors=True)
                raise
            clear(folder)
    except OSError as error:
        raise FairpdError(f"Cannot write {output}: {str(error.strerror).lower()}.") from error
    shutil.rmtree(folder, ignore_errors=True)


def clear(folder: Path) -> None:
    """Forget all work so far. The journal goes first, so that it never speaks of pixels that are gone."""
    for path in sorted(folder.iterdir(), key=lambda path: path.suffix != ".jsonl"):
        if path.name != _LOCK:
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def _hold(descriptor: int, output: Path) -> None:
    if sys.platform == "win32":
        return
    try:
        os.lockf(descriptor, os.F_TLOCK, 0)
    except (BlockingIOError, PermissionError) as error:
        raise InputError(f"Another run is writing {output}. Wait for it, or choose another name.") from error
    except OSError:
        pass  # Some network file systems have no locks.
