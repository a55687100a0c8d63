"""The hidden folder beside an output in which a tiled run keeps its unfinished pixels and its journal."""

import contextlib
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from fairpd_cli.errors import FairpdError, InputError
from fairpd_cli.parallel.claims import try_lock
from fairpd_cli.parallel.job_spec import JobSpec
from fairpd_cli.pipeline.load.stamps import Stamps

_LOCK = "lock"
_WORTH_KEEPING = 60
"""Seconds of work. Bad input that shows only later than this may be a network drive that dropped out."""
_WATCHING_SHARE = 0.01
"""Of the client's time, for looking at the inputs."""


@contextlib.contextmanager
def workspace(output: Path) -> Iterator[Path]:
    """The folder, for this run alone. After an interruption or a failure it stays, if it holds work worth keeping."""
    folder = output.with_name(f".{output.name[-100:]}.unfinished")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / _LOCK).open("w") as lock:
            if not try_lock(lock.fileno()):
                raise InputError(f"Another run is writing {output}. Wait for it, or choose another name.")
            new, start = not any(folder.glob("*.jsonl")), time.monotonic()
            try:
                yield folder
            except BaseException as error:
                refused = isinstance(error, InputError) and new and time.monotonic() - start < _WORTH_KEEPING
                if refused or not any(folder.glob("*.jsonl")):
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


class InputChangeCheck:
    """Watches the inputs, which tiles read as they go. Work that may mix two versions of one is dropped."""

    def __init__(self, spec: JobSpec, folder: Path) -> None:
        self._stamps = Stamps(spec.config, (file for files in spec.series.values() for file in files))
        self._output, self._folder, self._due = spec.output, folder, 0.0

    def check(self) -> None:
        """Raise FairpdError if an input has changed."""
        if file := self._stamps.changed():
            clear(self._folder)
            raise FairpdError(f"{file} changed during the run, so {self._output} is not written. Run this again.")

    def glance(self) -> None:
        """Check, if that is due. A store of a million chunks takes a while."""
        if (start := time.monotonic()) >= self._due:
            self.check()
            self._due = start + (time.monotonic() - start) / _WATCHING_SHARE
