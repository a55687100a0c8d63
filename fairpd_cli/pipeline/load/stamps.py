"""Whether the files that a run reads are still as they were when it began."""

import os
import warnings
from collections.abc import Iterable
from pathlib import Path

from fairpd_cli import io
from fairpd_cli.config import Config
from fairpd_cli.config.files import named_files
from fairpd_cli.errors import FairpdWarning


class Stamps:
    """The size and the time of change of each file behind a config, and of `more`."""

    def __init__(self, config: Config, more: Iterable[str] = ()) -> None:
        files = {*map(Path, more), *(file for name in named_files(config) for file in _behind(name))}
        self._stamps = {file: _stamp(file) for file in sorted(files)}

    def changed(self) -> Path | None:
        """A file that has since been rewritten, replaced or removed."""
        return next((file for file, stamp in self._stamps.items() if _stamp(file) != stamp), None)

    def warn_if_changed(self) -> None:
        """For a run that read everything at its start."""
        if file := self.changed():
            warnings.warn(f"{file} changed during the run. The result is of what it held before.", FairpdWarning, 2)


def _behind(name: str) -> list[Path]:
    try:
        return io.companions(name)
    except (OSError, ValueError):  # Reading it will say why.
        return []


def _stamp(path: Path) -> int | None:
    try:
        files = [os.path.join(folder, name) for folder, _, names in os.walk(path) for name in names if name[0] != "."]
        return hash(frozenset((one.st_size, one.st_mtime_ns) for one in map(os.stat, files or [str(path)])))
    except OSError:
        return None
