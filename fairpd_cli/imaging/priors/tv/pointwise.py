"""`method: auto` for TV denoising and inpainting."""

import math
from itertools import pairwise

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.tv_sweep import Window
from fairpd_cli.core.kernels.vector import combine, pin
from fairpd_cli.core.solvers.iteration import InnerProblem
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.imaging.priors.tv.bounds import PointwiseBound
from fairpd_cli.imaging.priors.tv.fused import FIRST_BALANCE, NATURAL_STEP, RELAXATION_PERIOD, FusedIteration

# Denoising is strongly convex, so its primal step shrinks as in accelerated Chambolle-Pock: 1/σ = 3 + 0.9·k^0.8.
_SHRINKING = (3.0, 0.9, 0.8)
# The steepest powers of the iterations by which the gap falls at first, in denoising and with holes.
_ORDER, _LOCAL_ORDER = 3.5, 6.5
# The known pixels settle long before a hole does. If a window with this margin around the holes is at most this share
# of the image, then after the first few periods the rest is swept in only one period of so many.
_HOLE_REACH, _SMALL_WINDOW, _FIRST_PERIODS, _WHOLE_EVERY = 8, 0.5, 4, 8
# A window's columns start and end on multiples of this, which suits the kernel's vectors.
_ALIGNMENT = 16
# With scattered holes each pixel has its own steps. They are chosen at these iterations, and whenever σ is balanced.
_LOCAL_AT = (0, 10, 30, 60, 80)
# Short steps in flat areas settle x, and long ones then settle p. So the share of σ that a flat area takes grows from
# the first number, by the cube of the iterations over the second, up to the third.
_FLOOR = (0.1, 80, 0.7)
# A long run has edges still to move, so the picture's part in the steps fades with this power of the iterations.
_FADING = 1.5
# Local steps swing more, so they are relaxed less.
_LOCAL_RELAXATION = 1.8
# Until about then the main steps cut the gap as fast as steps on the side would.
_ASIDE_AFTER = 200


class PointwiseIteration(FusedIteration):
    """Denoising and inpainting. The data term and the box have one closed-form prox, all within the kernel."""

    def __init__(self, problem: Problem, anchor: InnerProblem | None = None, *, bound: PointwiseBound) -> None:
        super().__init__(problem, bound.box, anchor)
        self._bound, self._shrinking = bound, bound.missing is None and self._tv.weight > 0
        self._kept: tuple[int, float, float, float] = (-1, 0, 0, 0)
        self._near_holes = None if anchor or bound.missing is None else _window_around(bound.missing)
        if self._shrinking:
            self._next_balance, self._ramping, self.order = math.inf, False, _ORDER
        if self._shrinking or bound.pinned:
            self._gain = 0  # Steps on the side save these no time.
        # Within one large hole, x as it is says little about where edges will form.
        self._local = not (anchor or self._near_holes) and bound.missing is not None and self._tv.weight > 0
        if self._local:
            self._relaxation, self._tried_at, self.order = _LOCAL_RELAXATION, _ASIDE_AFTER, _LOCAL_ORDER
        steps = "shrinking" if self._shrinking else "local" if self._local else "balanced"
        self.details["algorithm"] = f"over-relaxed Chambolle-Pock, data term in the prox, {steps} steps"

    def _ramp(self) -> None:
        super()._ramp()
        if self._count in _LOCAL_AT:
            self._localise()

    def _next_ramp(self) -> int:
        """`_run` follows the ramp by itself, so that the kernel can take more iterations while lines are in cache."""
        return next(count for count in (*_LOCAL_AT, FIRST_BALANCE) if count > self._count)

    def _balance(self) -> None:
        super()._balance()
        self._localise()

    def _localise(self) -> None:
        if self._local:
            assert self._bound.missing is not None and self.problem.natural_step
            usual = self.problem.natural_step * self._tv.weight / NATURAL_STEP
            usual *= max(self._count / FIRST_BALANCE, 1) ** _FADING
            least, span, most = _FLOOR
            self._sweeper.localise(self._bound.missing, usual, min(least + (self._count / span) ** 3, most))

    def _run(self, rho: Array) -> None:
        sigma, counts = np.full(len(rho), self.primal_step), np.arange(self._count, self._count + len(rho))
        if self._shrinking:
            offset, rate, power = _SHRINKING
            sigma = 1 / (offset + rate * counts**power)
        elif self._ramping:
            sigma = self._ramped(counts)
        self._set_step(float(sigma[-1]))
        goal, known, unknown = self._bound.observed, 1.0, 0.0
        if self._anchor:
            goal, unknown = self._merged_goal(self._anchor), self._anchor.tau
            known = self._anchor.share + unknown
        gains = [sigma * weight / (1 + sigma * weight) for weight in (known, unknown)]
        if self._bound.pinned:
            gains[0].fill(1)
        steps = np.array([sigma, 1 / (sigma * self._tv.operator.norm**2), rho, *gains]).T
        if self._near_holes is None:
            self._sweeper.run(steps, goal, self._bound.missing)
        else:
            periods = counts // RELAXATION_PERIOD
            near = (periods >= _FIRST_PERIODS) & (periods % _WHOLE_EVERY > 0)
            for first, last in pairwise([0, *np.flatnonzero(np.diff(near)) + 1, len(near)]):
                within = self._near_holes if near[first] else None
                self._sweeper.run(steps[first:last], goal, self._bound.missing, within=within)
        self.applications += 2 * len(rho)

    def _aside(self, rho: Array) -> float:
        self._run(rho)
        return self._bound.sums(self.x, self.duals[0])[1]

    def _merged_goal(self, anchor: InnerProblem) -> Array:
        """Where the two quadratic terms of the inner problem together are least."""
        assert self.problem.f
        self.problem.f.gradient(anchor.centre, anchor.spare)
        return combine(anchor.spare, (1, anchor.centre), (-anchor.share / (anchor.share + anchor.tau), anchor.spare))

    def force(self, out: Array) -> None:
        assert self.problem.f and self._anchor
        self.problem.f.gradient(self.x, out)
        self._tv.operator.add_adjoint(self.duals[0], 1, combine(out, (self._anchor.share, out)))
        self.applications += 1

    def answer(self) -> Array:
        x, bound = super().answer(), self._bound
        if bound.pinned and bound.missing is not None:  # the kernel leaves known pixels a rounding error off
            np.copyto(self._sweeper.bar, x)
            x = self._sweeper.bar
            for c, channel in enumerate(x):
                pin(channel, bound.observed[c], bound.missing[c % len(bound.missing)])
        return x

    def _sums(self) -> tuple[float, float, float]:
        """F, the lower bound, and the part of the gap that is due to TV."""
        if self._kept[0] != self._count:
            x, duals = self.answer(), self._feasible_duals()
            fit, lower, pairing, variation = self._bound.sums(x, (duals or self.duals)[0])
            variation *= self._tv.weight
            self._kept = (self._count, fit + variation, max(lower, 0.0) if duals else 0.0, variation - pairing)
        return self._kept[1:]

    def objective(self) -> float:
        return self.bounds()[0]

    def bounds(self) -> tuple[float, float]:
        self.applications += 2
        return self._sums()[:2]

    def _gap_parts(self) -> tuple[float, float]:
        objective, lower, slack = self._sums()
        return objective - lower - slack, slack


def _window_around(missing: Array) -> Window | None:
    """The part of the image around all the holes, if it is small."""
    if not 0 < np.count_nonzero(missing) <= _SMALL_WINDOW * missing.size:
        return None
    lines, columns = missing.any(axis=(0, 2, 3) if missing.shape[1] > 1 else (0, 1, 3)), missing.any(axis=(0, 1, 2))
    window = Window(_around(np.asarray(lines), 1), _around(np.asarray(columns), _ALIGNMENT))
    return window if len(window.lines) * len(window.columns) <= _SMALL_WINDOW * lines.size * columns.size else None


def _around(has_holes: Array, multiple: int) -> range:
    found = np.flatnonzero(has_holes)
    start, stop = max(int(found[0]) - _HOLE_REACH, 0), int(found[-1]) + 1 + _HOLE_REACH
    return range(start - start % multiple, min(stop + -stop % multiple, has_holes.size))
