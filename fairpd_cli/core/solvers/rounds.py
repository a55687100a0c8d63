"""Run a model that is not convex as a fixed schedule of rounds, each with a convex problem for the driver.

One round is one iteration to the log and to `max_iter`. The method and its steps apply to the convex problems, and so
do `stop` and `tol`: with a tolerance, a run has converged only if each of them has.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import compile_seconds
from fairpd_cli.core.kernels.vector import distance, norm
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.iteration import ratio
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution, Step
from fairpd_cli.errors import InputError

# A user's tolerance is pursued for at most this many steps in each convex problem.
_MOST_STEPS = 2000

Answer = Callable[[], Array]
"""Makes a round's image on the user's scale, as a new array. It is called only if someone looks."""


class Rounds:
    """The clock, the log and the counts of one run. Make it before any work that should be timed."""

    def __init__(self, settings: Settings, callbacks: Callbacks) -> None:
        if settings.stop == "gap":
            raise InputError("solver.stop: this model is not convex, so it has no gap; use 'residual' or 'change'")
        self._settings, self._callbacks = settings, callbacks
        self._origin = time.perf_counter() - compile_seconds()
        self._steps = self._applications = 0
        self._objective = 0.0
        self._decisive: Solution | None = None
        """The first convex solve that missed the user's tolerance, or else the last."""
        self._details: dict[str, Any] = {}

    def solve(self, problem: Problem, steps: int, tol: float = 0.0) -> Array:
        """Solve a convex problem of this round: to `tol` in at most `steps`, unless the settings have a tolerance."""
        if self._settings.tol:
            settings = replace(self._settings, max_iter=_MOST_STEPS)
        else:
            settings = replace(self._settings, tol=tol, max_iter=steps)
        solution = solve(problem, settings)
        if self._settings.tol and (self._decisive is None or self._decisive.converged):
            self._decisive = replace(solution, x=np.zeros(0))
        self._steps += solution.iterations
        self._applications += solution.applications
        self._objective += solution.objective
        used, self._details = solution.settings, solution.details
        self._settings = replace(self._settings, method=used.method, delta=used.delta, inner=used.inner)
        return solution.x

    def run(self, rounds: Iterator[Answer], planned: int, unit: float = 1.0) -> Solution:
        """Take the `planned` rounds from an endless sequence; with `tol` 0, take exactly `max_iter`.

        The objective is that of the last round's convex problems, times `unit`.
        """
        cap = self._settings.max_iter or planned
        count = cap if self._settings.tol == 0 else min(cap, planned)
        previous = None
        self._callbacks.stage("Restoring", 0, count)
        for done, answer in enumerate(islice(rounds, count), 1):
            objective, self._objective, seconds = self._objective * unit, 0.0, self._seconds()
            if self._callbacks.log:
                x = np.ascontiguousarray(answer())
                change = np.inf if previous is None else ratio(distance(x, previous), norm(previous))
                previous = x
                self._callbacks.log(Step(done, seconds, objective, change, None, x))
            if self._callbacks.progress:
                self._callbacks.progress(done, None)
            self._callbacks.stage("Restoring", done, count)
            self._origin += self._seconds() - seconds
        x = np.ascontiguousarray(answer()) if previous is None else previous
        measure, reason = self._decisive.measure if self._decisive else None, "rounds"
        if count < planned:
            measure, reason = None, "max_iter"
        elif self._decisive and not self._decisive.converged:
            reason = self._decisive.stop_reason
        return Solution(
            x, count, measure, reason, objective, None, self._seconds(),
            self._applications, self._settings, self._details | {"convex_steps": self._steps},
        )  # fmt: skip

    def _seconds(self) -> float:
        return time.perf_counter() - compile_seconds() - self._origin
