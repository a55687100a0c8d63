"""The hidden folder beside an output in which a tiled run keeps its unfinished pixels and its journal."""

import contextlib
import os
import shutil
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from fairpd_cli.errors import FairpdError, InputError

_LOCK = "lock"
_WORTH_KEEPING = 60
"""Seconds of work. Bad input that shows only later than this may be a network drive that dropped out."""


@contextlib.contextmanager
def workspace(output: Path) -> Iterator[Path]:
    """The folder, for this run alone. It stays after an interruption or a failure, unless input is refused early on."""
    folder = output.with_name(f".{output.name[-100:]}.unfinished")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / _LOCK).open("w") as lock:
            _hold(lock.fileno(), output)
            new, start = not any(folder.glob("*.jsonl")), time.monotonic()
            try:
                yield folder
            except InputError:
                if new and time.monotonic() - start < _WORTH_KEEPING:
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
