"""The stop rules, and when they are tested."""

import math

import numpy as np

from fairpd_cli.core.solvers.iteration import Iteration, ratio
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.errors import InputError

# docs/methods.md has the measurements behind these.
DEFAULT_TOLERANCES = {"gap": 1e-4, "residual": 1e-3, "change": 1e-4}

# The objective and the bound are sums of terms that each carry a few rounding errors. A gap includes them.
_ROUNDING_ERRORS = 8
# Tests are never further apart than this share of the iterations so far, or, late in a run, the smaller share.
_LONGEST_WAIT, _LONGEST_LATE_WAIT, _LATE = 0.5, 0.2, 400
# Early in a run whose order of convergence is known, the next test may come after this many times the iterations.
_EARLY, _LONGEST_LEAP = 60, 4
# A measure has stalled if doubling the iterations, from this many on, did not cut it to this share.
_STALL_AFTER = 100
_STALL_SHARE = 0.6


def choose_rule(problem: Problem, stop: str | None) -> str:
    """The rule asked for, or else `gap` where there is a dual bound and `residual` elsewhere."""
    if stop == "gap" and not problem.lower_bound:
        raise InputError("solver.stop: this model has no dual bound, so no gap; use 'residual' or 'change'")
    return stop or ("gap" if problem.lower_bound else "residual")


class Certificate:
    """The best lower bound on min F seen so far, and the latest objective."""

    def __init__(self) -> None:
        self.objective = math.inf
        self.lower = -math.inf
        self._rounding = 0.0

    def update(self, iteration: Iteration, eager: bool = False) -> float:
        """Take new bounds from the iteration, with more effort if `eager`, and return the relative gap."""
        self.objective, lower = iteration.bounds()
        self._rounding = _ROUNDING_ERRORS * float(np.finfo(iteration.x.dtype).eps)
        if self._raised(lower) > iteration.goal and eager and math.isfinite(self.objective - lower):
            return self._raised(iteration.tightened(self.objective, lower))
        return self._raised(lower)

    def _raised(self, lower: float) -> float:
        if math.isfinite(lower):
            self.lower = max(self.lower, lower - self._rounding * abs(lower))
        return ratio(self.gap(self.objective), abs(self.objective))

    def gap(self, objective: float) -> float:
        """An upper bound on F(x) − min F for a point with this objective."""
        return max(objective + self._rounding * abs(objective) - self.lower, 0.0)


class StopSchedule:
    """Spaces the stop tests by how fast the measure falls, and notices when it no longer does."""

    def __init__(self, tol: float, order: float = math.inf) -> None:
        self._tol, self._order = tol, order
        self._history: list[tuple[int, float]] = []
        self._marks: list[tuple[int, float]] = []

    def wait(self, count: int, measure: float, least: int) -> int:
        """How many iterations to take before the next test, as a multiple of `least`."""
        self._history = [*self._history[-1:], (count, measure)]
        wait = min(_LONGEST_WAIT * count, max(_LONGEST_WAIT * _LATE, _LONGEST_LATE_WAIT * count))
        then, before = self._history[0]
        if 0 < self._tol < measure < before < math.inf:
            # Extrapolate linear convergence, which errs on the early side.
            needed = (count - then) * math.log(measure / self._tol) / math.log(before / measure)
            wait = min(wait, max(needed, wait / 16))
        if 0 < self._tol < measure < math.inf and count <= _EARLY:
            wait = max(wait, count * (min((measure / self._tol) ** (1 / self._order), _LONGEST_LEAP) - 1))
        return least * max(1, round(wait / least))

    def stalled(self, count: int, measure: float) -> bool:
        """Whether the last doubling of the iterations was in vain."""
        measure = min(measure, self._marks[-1][1]) if self._marks else measure
        self._marks.append((count, measure))
        while len(self._marks) > 1 and 2 * self._marks[1][0] <= count:
            del self._marks[0]
        then, before = self._marks[0]
        return count >= max(2 * then, _STALL_AFTER) and measure > _STALL_SHARE * before
