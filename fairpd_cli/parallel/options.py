"""How a large job is to be run, and who follows it."""

from dataclasses import dataclass, field
from typing import Any

from fairpd_cli.pipeline import Extras

Summary = dict[str, Any]


@dataclass(frozen=True)
class Options:
    """The flags for many or large files. `None` is automatic."""

    jobs: int | None = None
    threads: int | None = None
    scheduler: str | None = None
    wait: float | None = None
    """Seconds that a cluster may be without a worker."""
    dashboard: bool = False
    tile: int | None = None
    memory: int | None = None
    """Bytes: for the whole of a local run, or for each task on a cluster."""
    overwrite: bool = False
    suffix: str | None = None
    extras: Extras = field(default_factory=Extras)


class Observer:
    """Hears how a large job is going. This one says nothing."""

    def note(self, text: str) -> None:
        """Something that the user may want to know."""

    def files(self, done: int, total: int, skipped: int = 0) -> None:
        """So many files are dealt with, some of which needed no work."""

    def tiles(self, done: int, total: int) -> None:
        """So many tiles of the current image are restored."""

    def step(self, label: str) -> None:
        """Some work of unknown length starts on the current image."""

    def failed(self, message: str) -> None:
        """A file has just failed."""

    def summary(self, summary: Summary) -> None:
        """The summary of the next file, in the order of the inputs."""
