"""Notes and progress on stderr, while one image is restored in this process."""

from typing import Self

from fairpd_cli.cli.console import say
from fairpd_cli.cli.meter import Count, Meter, advanced, clock
from fairpd_cli.core.kernels import jit
from fairpd_cli.pipeline import Follower


class Progress(Follower):
    """Follows a run within a `with` block."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._meter = Meter(self.describe, quiet)
        self._doing = self._phase = "Reading"
        self._planes: Count | None = None
        self._stage: Count | None = None

    def __enter__(self) -> Self:
        self._meter.__enter__()
        jit.on_compile(self._compiling)
        return self

    def __exit__(self, *error: object) -> None:
        self._meter.__exit__()
        jit.on_compile(None)

    def note(self, text: str) -> None:
        if not self.quiet:
            say(text)

    def _compiling(self) -> None:
        self._doing = "Compiling"
        self.note("Compiling for this kind of job. Later runs start at once.")

    def loaded(self) -> None:
        self._doing = self._phase = "Estimating"

    def decided(self) -> None:
        self._stage, self._doing, self._phase = None, "Restoring", "Restoring"

    def plane(self, index: int, count: int) -> None:
        self._planes = advanced(self._planes, "Planes", index, count) if count > 1 else None
        self._stage, self._doing = None, self._phase

    def progress(self, iteration: int, measure: float | None) -> None:
        self._doing = f"Iteration {iteration:,}" + ("" if measure is None else f", at {measure:.1e}")

    def stage(self, label: str, done: int, total: int) -> None:
        self._stage = advanced(self._stage, label[:1].upper() + label[1:], done, total)

    def writing(self) -> None:
        self._planes, self._stage, self._doing = None, None, "Writing"

    def describe(self, bar: bool) -> str:
        """The state of the run in one line."""
        planes, stage = self._planes, self._stage
        text = stage.text(bar) if stage and stage.done < stage.total else self._doing
        if planes is None:
            return text
        left = "" if (seconds := planes.left) is None else f" ({clock(seconds)} left in all)"
        return f"Plane {planes.done + 1} of {planes.total}{left}: {text}"
