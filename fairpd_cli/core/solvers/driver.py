"""The one loop that runs every method: the cap, the stop rule, the clock and the log."""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import compile_seconds
from fairpd_cli.core.kernels.vector import distance, norm
from fairpd_cli.core.solvers.iteration import Iteration, ratio
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.registry import FAIR_NAMES, METHOD_NAMES, METHODS
from fairpd_cli.core.solvers.relaxed import Relaxed
from fairpd_cli.core.solvers.scheme import Scheme
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution, Step
from fairpd_cli.core.solvers.steps import choose_steps
from fairpd_cli.core.solvers.stopping import DEFAULT_TOLERANCES, Certificate, StopSchedule, choose_rule
from fairpd_cli.errors import DivergenceError, FairpdWarning, InputError

DEFAULT_MAX_ITER = 50_000

# An iterate this many times as long as the first ones has diverged.
_BLOW_UP = 1e10
# Runs that converge can raise the objective at first, so it is not judged before this iteration.
_SWING_AFTER = 200
# A step that moves x by fewer rounding errors than this is lost in them.
_ROUNDING_STEP = 512
# A relative gap of this many rounding errors is near the least that a precision can certify.
_ROUNDING_GAP = 64
# Element updates between two returns to Python, so that Ctrl-C and the progress bar stay prompt.
_LONGEST_CALL = 2e9
_MOST_WATCHED = 1 << 22


def solve(problem: Problem, settings: Settings | None = None, callbacks: Callbacks | None = None) -> Solution:
    """Minimise the problem from its `start`. `settings.init` and `settings.precision` are the model's to apply."""
    settings = settings or Settings()
    stop = choose_rule(problem, settings.stop)
    settings = replace(
        settings,
        stop=stop,  # type: ignore[arg-type]
        tol=DEFAULT_TOLERANCES[stop] if settings.tol is None else settings.tol,
        max_iter=DEFAULT_MAX_ITER if settings.max_iter is None else settings.max_iter,
    )
    with np.errstate(over="ignore", invalid="ignore"):
        return _Run(problem, settings, callbacks or Callbacks()).finish()


def _begin(problem: Problem, settings: Settings) -> tuple[Iteration, Settings, str | None]:
    """The iteration that the settings name, the settings filled in, and any step condition that they break."""
    name = settings.method
    if name not in METHOD_NAMES:
        raise InputError(f"solver.method: unknown method {name!r}; choose from {', '.join(METHOD_NAMES)}")
    if name == "auto":  # parameters that only a named method has choose one
        if settings.is_automatic:
            return (problem.fastest or Relaxed)(problem), settings, None
        name = "pdfp" if (settings.delta, settings.inner) == ("auto", "auto") else "fpdfp"
    method = METHODS[name]
    steps = choose_steps(problem, method, settings)
    iteration = Scheme(problem, method, steps)
    iteration.details |= {
        "algorithm": method.title,
        "primal_step": steps.primal,
        "dual_step": steps.dual,
        "lipschitz": steps.lipschitz,
    }
    settings = replace(settings, method=name)
    if method.fair:
        settings = replace(settings, delta=steps.delta, inner=steps.inner)  # type: ignore[arg-type]
    return iteration, settings, steps.violation


def _length(x: Array, origin: Array | None = None) -> float:
    """‖x − origin‖. A plain vector needs no kernel, so that a method that has none never waits for Numba."""
    if x.ndim == 1 and x.dtype == np.float64:
        x = x if origin is None else x - origin
        return math.sqrt(np.einsum("i,i", x, x))
    return norm(x) if origin is None else distance(x, origin)


class _Run:
    def __init__(self, problem: Problem, settings: Settings, callbacks: Callbacks) -> None:
        self._origin = time.perf_counter() - compile_seconds()
        self._iteration, self._settings, self._violation = _begin(problem, settings)
        self._problem, self._callbacks = problem, callbacks
        self._tol, self._cap = settings.tol or 0.0, settings.max_iter or 0
        self._iteration.goal = self._tol
        self._count, self._change, self._stalled = 0, math.inf, False
        self._certificate, self._logged = Certificate(), Certificate()
        self._stop_schedule = StopSchedule(self._tol, self._iteration.order if settings.stop == "gap" else math.inf)
        self._previous: Array | None = None
        self._last: float | None = None
        self._first_length = _length(self._iteration.x)
        self._first_objective = self._iteration.objective() if self._violation else math.inf

    def finish(self) -> Solution:
        self._tell_share_done()
        reason = self._loop()
        self._tell_share_done(finished=True)
        iteration, cut_short = self._iteration, reason != self._settings.stop
        if self._problem.lower_bound:
            if reason != "gap":
                self._certificate.update(iteration)
            objective, gap = self._certificate.objective, self._certificate.gap(self._certificate.objective)
        else:
            objective, gap = iteration.objective(), math.inf
        if not math.isfinite(objective) or (cut_short and self._swinging(objective)):
            raise self._diverged()
        if (
            cut_short
            and self._stalled
            and isinstance(self._settings.inner, int)
            and self._settings.method in FAIR_NAMES
        ):
            advice = "raise solver.delta or solver.inner, or use inner: adaptive"
            warnings.warn(f"progress stopped, as it can with few inner steps; {advice}", FairpdWarning, stacklevel=2)
        shown, applications, details = self._shown(), iteration.applications, iteration.details
        del iteration, self._iteration  # Its arrays make room for the answer.
        return Solution(
            np.ascontiguousarray(shown), self._count, self._last, reason, objective,
            gap if math.isfinite(gap) else None, self._seconds(), applications, self._settings, details,
        )  # fmt: skip

    def _loop(self) -> str:
        stop, every = self._settings.stop, self._iteration.check_every
        each_step = stop == "change" and self._tol > 0
        self_timed = not each_step and self._iteration.due() is not None
        longest = every * max(1, int(_LONGEST_CALL / self._iteration.x.size / every))
        wait, next_look = self._iteration.change_every if each_step else 1 if self_timed else every, _SWING_AFTER
        while self._count < self._cap:
            self._advance(min(wait, self._cap - self._count), each_step or self._stalled)
            if self_timed and not self._iteration.due():
                continue
            measure = self._last = self._measure()
            if self._callbacks.progress:
                with self._off_the_clock():
                    self._callbacks.progress(self._count, measure if math.isfinite(measure) else None)
            if self._tol and measure <= self._tol:
                return str(stop)
            self._tell_share_done()
            if self._violation and self._count >= next_look:
                next_look = 2 * self._count
                if self._swinging(self._iteration.objective()):
                    raise self._diverged()
            if self._lost_in_rounding(measure):
                if self._iteration.x.dtype == np.float64:
                    return "stalled"
                self._iteration.promote()
                self._iteration.details["double_precision_from"] = self._count
                self._previous, self._stop_schedule = None, StopSchedule(self._tol)
            if not each_step:
                self._stalled = self._tol > 0 and self._stop_schedule.stalled(self._count, measure)
                wait = 1 if self_timed else min(self._stop_schedule.wait(self._count, measure, every), longest)
        return "max_iter"

    def _tell_share_done(self, finished: bool = False) -> None:
        if (likely := self._iteration.forecast()) is not None:
            total = self._count if finished else min(max(likely, self._count + self._iteration.check_every), self._cap)
            with self._off_the_clock():
                self._callbacks.stage("Restoring", self._count, total)

    def _swinging(self, objective: float) -> bool:
        """Inside a box, steps that break their condition cannot blow up: they swing from wall to wall instead."""
        return objective > 2 * self._first_objective > 0

    def _lost_in_rounding(self, measure: float) -> bool:
        """Whether this precision cannot take the measure down to the tolerance."""
        eps = float(np.finfo(self._iteration.x.dtype).eps)
        at_the_floor = self._settings.stop == "gap" and measure <= _ROUNDING_GAP * eps
        return at_the_floor or (self._stalled and self._change <= _ROUNDING_STEP * eps)

    def _measure(self) -> float:
        """The stop rule's measure. It also catches divergence."""
        if self._settings.stop == "gap" and self._tol:
            measure = self._certificate.update(self._iteration, eager=True)
            if not math.isfinite(self._certificate.objective):
                raise self._diverged()
            if not self._violation:
                return measure
        elif self._settings.stop == "residual" and self._tol:
            measure = self._iteration.residual()
        else:
            # From y = 0, the first step can leave x where it is although y has far to go.
            measure = self._change if self._tol and self._count > 1 else math.inf
        length = _length(self._iteration.x)
        if self._count <= self._iteration.check_every and math.isfinite(length):
            self._first_length = self._first_length or length
        if not math.isfinite(length) or length > _BLOW_UP * self._first_length > 0:
            raise self._diverged()
        return measure

    def _advance(self, count: int, measure_change: bool) -> None:
        if self._callbacks.log:
            for left in reversed(range(count)):
                self._step_and_measure(timed=measure_change and not left)
                with self._off_the_clock():
                    self._log()
            return
        if count > measure_change:
            self._iteration.advance(count - measure_change)
            self._count += count - measure_change
        if measure_change:
            self._step_and_measure(timed=True)

    def _step_and_measure(self, timed: bool) -> None:
        with self._off_the_clock(not timed):
            if self._previous is None:
                self._previous = np.empty_like(self._watched())
            np.copyto(self._previous, self._watched())
        self._iteration.advance(1)
        self._count += 1
        with self._off_the_clock(not timed):
            self._change = ratio(_length(self._watched(), self._previous), _length(self._previous))

    def _watched(self) -> Array:
        """x, or a sample of a large one if its change serves only to tell a stall."""
        x = self._iteration.x
        whole = self._callbacks.log or self._settings.stop == "change" or x.size <= _MOST_WATCHED
        return x if whole else x.flat[:: 8 * x.size // _MOST_WATCHED | 1]

    def _log(self) -> None:
        assert self._callbacks.log
        iteration = self._iteration
        # The log keeps its own bound, so that it cannot alter when the run stops. Any earlier bound still holds, so
        # the bound is renewed less often as the run goes on.
        if self._problem.lower_bound and self._count % (1 + self._count // 32) == 0:
            self._logged.update(iteration)
            objective = self._logged.objective
        else:
            objective = iteration.objective()
        self._logged.lower = max(self._logged.lower, self._certificate.lower)
        gap = self._logged.gap(objective)
        step = Step(
            self._count, self._paused_at, objective, self._change, gap if gap < math.inf else None, self._shown()
        )
        self._callbacks.log(step)

    def _shown(self) -> Array:
        answer = self._iteration.answer()
        return self._problem.present(answer) if self._problem.present else answer

    def _seconds(self) -> float:
        return time.perf_counter() - compile_seconds() - self._origin

    @contextmanager
    def _off_the_clock(self, really: bool = True) -> Iterator[None]:
        """Count neither the time nor the operator applications."""
        self._paused_at, applications = self._seconds(), self._iteration.applications
        yield
        if really:
            self._origin += self._seconds() - self._paused_at
            self._iteration.applications = applications

    def _diverged(self) -> DivergenceError:
        cause = f"its steps break {self._violation}" if self._violation else "check any solver.lipschitz or steps given"
        return DivergenceError(f"{self._settings.method} diverged by iteration {self._count}: {cause}")
