"""What a caller may ask of a solver, and what comes back. Nothing heavy is imported here."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from fairpd_cli._types import Array

PLANNED = ("rounds", "closed_form")
"""The stop reasons of a run that has no iteration to stop: a fixed schedule ended, or a formula gave the answer."""


@dataclass(frozen=True)
class Settings:
    """The `solver.*` keys of a config. `None` and "auto" leave the choice to the solver."""

    method: str = "auto"
    delta: float | Literal["auto"] = "auto"
    inner: int | Literal["auto", "adaptive", "exact", "accelerated"] = "auto"
    primal_step: float | None = None
    dual_step: float | None = None
    lipschitz: float | None = None
    stop: Literal["gap", "residual", "change"] | None = None
    tol: float | None = None
    max_iter: int | None = None
    init: Literal["auto", "zeros", "observed"] | Array = "auto"
    precision: Literal["single", "double"] | None = None

    @property
    def is_automatic(self) -> bool:
        """Whether no method is named, by its name or by a parameter that only the named methods have."""
        steps = self.primal_step or self.dual_step or self.lipschitz
        return self.method == self.delta == self.inner == "auto" and not steps


@dataclass(frozen=True)
class Step:
    """One iteration, as a log sees it. `x` is the solver's own buffer: copy it to keep it."""

    iteration: int
    seconds: float
    objective: float
    change: float
    gap: float | None
    x: Array


@dataclass(frozen=True)
class Callbacks:
    """Who follows a run. Their time is not counted, and they do not alter the iterates."""

    log: Callable[[Step], None] | None = None
    """Called after every iteration. Without it, nothing is computed beyond what the stop rule needs."""
    progress: Callable[[int, float | None], None] | None = None
    """Called now and then with the iteration and the stop rule's latest measure."""
    stage: Callable[[str, int, int], None] = lambda label, done, total: None
    """Called during work whose length is known, with its name and how much of it is done."""
    note: Callable[[str], None] = lambda text: None
    """Called with one line that the user may want to know."""


@dataclass
class Solution:
    """The answer and how it was reached."""

    x: Array
    iterations: int
    measure: float | None
    """The last value of the stop rule's measure, or `None` if nothing was measured."""
    stop_reason: str
    """`gap`, `residual` or `change` (the rule was met), `max_iter`, `stalled`, or one of `PLANNED`."""
    objective: float
    gap: float | None
    """An upper bound on F(x) − min F, in the objective's units, or `None` where there is no dual bound."""
    seconds: float
    applications: int
    """How often an operator or its adjoint was applied, inner steps and stop tests included."""
    settings: Settings
    """The settings with automatic choices filled in, as far as a config can hold them; they repeat the run."""
    details: dict[str, Any] = field(default_factory=dict)
    """What else was picked, for the summary: `algorithm`, the steps, and so on. Plain JSON values."""
    error: Array | None = None
    """The expected RMS error of each value of `x`, where the model claims one."""

    @property
    def converged(self) -> bool:
        """Whether the rule that was asked for is met. Where none was, a plan is its own rule."""
        stop, tol = self.settings.stop, self.settings.tol
        if stop is None and tol is None:
            return self.stop_reason in PLANNED
        return bool(tol and self.measure is not None and self.measure <= tol)
