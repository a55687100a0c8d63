"""Notes and a progress bar on stderr, while a run is going."""

import sys
import time
from typing import Any, Self

from fairpd_cli.cli.console import say
from fairpd_cli.pipeline import Follower

_PATIENCE = 0.5
"""Seconds of solving before a bar appears. A quicker run neither flickers nor pays for importing tqdm."""


class Progress(Follower):
    """Follows a run within a `with` block. Bars go only to a terminal."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.bar: Any = None
        self.label = "Solving"
        self.started: float | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self.bar is not None:
            self.bar.close()
        if jit := sys.modules.get("fairpd_cli.core.kernels.jit"):
            jit.on_compile(None)

    def note(self, text: str) -> None:
        if not self.quiet:
            say(text)

    def loaded(self) -> None:
        from fairpd_cli.core.kernels import jit  # Not sooner, so that bad input is refused without waiting for Numba.

        jit.on_compile(lambda: self.note("Compiling for this kind of job. Later runs start at once."))

    def plane(self, index: int, count: int) -> None:
        self.label = f"Plane {index + 1} of {count}" if count > 1 else "Solving"

    def progress(self, iteration: int, measure: float | None) -> None:
        if self.bar is None:
            self.started = self.started or time.monotonic()
            if self.quiet or time.monotonic() - self.started < _PATIENCE or not sys.stderr.isatty():
                return
            from tqdm import tqdm

            self.bar = tqdm(
                desc=self.label,
                initial=iteration,
                leave=False,
                bar_format="{desc}: iteration {n} [{elapsed}{postfix}]",
                miniters=0,
            )
        self.bar.set_description_str(self.label, refresh=False)
        self.bar.set_postfix_str("" if measure is None else f"at {measure:.1e}", refresh=False)
        self.bar.update(iteration - self.bar.n)
