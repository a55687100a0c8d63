"""`method: auto` for the TV models: over-relaxed Chambolle-Pock steps on the fused kernel."""

import math
from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.kernels.tv_sweep import Sweeper
from fairpd_cli.kernels.vector import box_slack, clip, combine, dot, pin
from fairpd_cli.models.tv_bounds import OperatorBound, PointwiseBound
from fairpd_cli.solvers.iteration import Anchor, InnerSolver, widen
from fairpd_cli.solvers.problem import Problem
from fairpd_cli.terms.data import LeastSquares
from fairpd_cli.terms.variation import TotalVariation

# All constants here were chosen by counting iterations to a gap of 1e-4 on Set12 crops and a BrainWeb slice, over
# weights from 1e-4 to 1. None is critical: a factor of two in a step costs about a third more iterations.
_RELAXATION = 1.9
# Every tenth iteration is not relaxed. It damps the swing that relaxation excites, and lands on feasible points.
_BEAT = 10
# Denoising is strongly convex, so its primal step shrinks as in accelerated Chambolle-Pock: 1/σ = 3 + 0.9·k^0.8.
_SHRINKING = (3.0, 0.9, 0.8)
# Otherwise σ grows between these shares of the natural step, since short steps cut the objective sooner and long ones
# the gap. From the ramp's end on, it is rebalanced each time the count has grown by half.
_RAMP = (0.3, 1.0)
_FIRST_BALANCE = 120
# It moves when the part of the gap due to ∇f + Kᵀy ≠ 0, over the part due to TV, leaves this range.
_BALANCED = (3.0, 10.0)
_BALANCE_POWER, _LARGEST_CHANGE = 0.4, 2.0
# Where the nuclear norm is a small force beside TV, its costly dual step is taken once a beat, at this length times
# 1/σ. That has no proof, so a run that is not certified after `_EAGER_AFTER` iterations takes it every time.
_LAZY_SHARE, _LAZY_STEP, _EAGER_AFTER = 0.1, 0.1, 3000
# Off the beat, a bound needs a feasible copy of the dual variables. Larger images go without.
_LARGEST_COPY = 1 << 22


class _Fused(InnerSolver):
    """The beat, the balancing of the steps and the feasible answer, which both forms share.

    Given an anchor, either form solves a fair method's inner problem instead, which has no box.
    """

    check_every = _BEAT

    def __init__(self, problem: Problem, box: tuple[float, float], anchor: Anchor | None) -> None:
        super().__init__(problem)
        self._anchor, box = anchor, (-math.inf, math.inf) if anchor else box
        tv = problem.blocks[0]
        assert isinstance(tv, TotalVariation) and problem.natural_step
        self._tv, self._box = tv, box
        self._sweeper = Sweeper(problem.start, tv.operator.weights, tv.weight, box)
        self.x, self.duals = self._sweeper.x, [self._sweeper.p]
        self._count, self._next_balance = 0, math.inf if anchor else _FIRST_BALANCE
        self._ramping = not anchor
        self._set_step(problem.natural_step)

    @abstractmethod
    def _run(self, rho: Array) -> None:
        """Take one iteration for each relaxation factor."""

    @abstractmethod
    def _gap_parts(self) -> tuple[float, float]:
        """The parts of the gap that a longer and a shorter primal step would cut."""

    def _set_step(self, sigma: float) -> None:
        self.primal_step, self.dual_step = sigma, 1 / (sigma * self._tv.operator.norm**2)
        self.details |= {"primal_step": sigma, "relaxation": _RELAXATION}

    def advance(self, count: int) -> None:
        end = self._count + count
        while self._count < end:
            if self._ramping and self._count % _BEAT == 0:
                self._ramp()
            if self._count == self._next_balance:
                self._balance()
                self._next_balance = _BEAT * math.ceil(1.5 * self._count / _BEAT)
            pause = self._count + _BEAT - self._count % _BEAT if self._ramping else self._next_balance
            numbers = np.arange(self._count, int(min(end, pause))) + 1
            self._run(np.where(numbers % _BEAT, _RELAXATION, 1.0))
            self._count = int(numbers[-1])

    def _ramp(self) -> None:
        first, last = _RAMP
        self._set_step((self.problem.natural_step or 1) * (first + (last - first) * self._count / _FIRST_BALANCE))
        self._ramping = self._count < _FIRST_BALANCE

    def _balance(self) -> None:
        force, slack = self._gap_parts()
        if force > 0 and slack > 0:
            off = force / slack / float(np.clip(force / slack, *_BALANCED))
            self._set_step(self.primal_step * float(np.clip(off**_BALANCE_POWER, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)))

    def answer(self) -> Array:
        if self._count % _BEAT == 0 < self._count:
            return self.x
        np.copyto(self._sweeper.bar, self.x)
        clip(self._sweeper.bar, *self._box)
        return self._sweeper.bar

    def _feasible_duals(self) -> list[Array] | None:
        if self._count % _BEAT == 0:
            return self.duals
        if self.x.size > _LARGEST_COPY:
            return None
        copies = [y.copy() for y in self.duals]
        for block, y in zip(self.problem.blocks, copies, strict=True):
            block.term.prox_conjugate(y, 1)
        return copies

    def promote(self) -> None:
        self._sweeper.promote()
        self.x, self.duals[0] = self._sweeper.x, self._sweeper.p
        widen(self)


class PointwiseIteration(_Fused):
    """Denoising and inpainting. The data term and the box have one closed-form prox, all within the kernel."""

    def __init__(self, problem: Problem, anchor: Anchor | None = None, *, bound: PointwiseBound) -> None:
        super().__init__(problem, bound.box, anchor)
        self._bound, self._shrinking = bound, bound.missing is None and self._tv.weight > 0
        self._kept: tuple[int, float, float, float] = (-1, 0, 0, 0)
        if self._shrinking:
            self._next_balance, self._ramping = math.inf, False
        steps = "shrinking" if self._shrinking else "balanced"
        self.details["algorithm"] = f"over-relaxed Chambolle-Pock, data term in the prox, {steps} steps"

    def _run(self, rho: Array) -> None:
        sigma = np.full(len(rho), self.primal_step)
        if self._shrinking:
            offset, rate, power = _SHRINKING
            sigma = 1 / (offset + rate * np.arange(self._count, self._count + len(rho)) ** power)
            self._set_step(float(sigma[-1]))
        goal, known, unknown = self._bound.observed, 1.0, 0.0
        if self._anchor:
            goal, known, unknown = (
                self._merged_goal(self._anchor),
                self._anchor.share + self._anchor.tau,
                self._anchor.tau,
            )
        gains = [sigma * weight / (1 + sigma * weight) for weight in (known, unknown)]
        if self._bound.pinned:
            gains[0].fill(1)
        steps = np.stack([sigma, 1 / (sigma * self._tv.operator.norm**2), rho, *gains], axis=1)
        self._sweeper.run(steps, goal, self._bound.missing)
        self.applications += 2 * len(rho)

    def _merged_goal(self, anchor: Anchor) -> Array:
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
            fit, lower, pairing = self._bound.sums(x, (duals or self.duals)[0])
            variation = self._tv.value(x)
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


class OperatorIteration(_Fused):
    """Blur and down-sampling. The data term gets a dual variable u of its own, so L_f does not limit the primal step:

    x̂ = clip(x − σ(∇ᵀp + Φᵀu + ΣY)),    û = (u + τᵤ(Φ(2x̂ − x) − b)) / (1 + τᵤ)

    Each unfolding's nuclear norm has a dual Y. `overlap` bounds ‖∇ᵀ∇/‖∇‖² + ΦᵀΦ/L_f‖. It is near 1 rather than 2,
    since Φ passes low frequencies and ∇ high ones, and so both dual steps can be almost as long as if alone.
    """

    def __init__(
        self,
        problem: Problem,
        anchor: Anchor | None = None,
        *,
        bound: OperatorBound,
        overlap: Callable[[], float],
        rank_share: float,
        swept_box: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(problem, swept_box or bound.box, anchor)
        assert isinstance(problem.f, LeastSquares)
        self._data, self._bound = problem.f, bound
        self._share, self._rank_share = (1 - rank_share) / overlap(), rank_share
        self._lazy = rank_share < _LAZY_SHARE
        self._u, self._force = np.zeros(self._data.observed.shape, self.x.dtype), np.empty_like(self.x)
        self.duals += [np.zeros_like(self.x) for _ in problem.blocks[1:]]
        self.details["algorithm"] = "over-relaxed Chambolle-Pock, data term in the dual, balanced steps"

    def _run(self, rho: Array) -> None:
        data, force, bar, sigma = self._data, self._force, self._sweeper.bar, self.primal_step
        anchor, tau = self._anchor, self._share / (sigma * data.lipschitz)
        share, pull = (anchor.share, sigma * anchor.tau) if anchor else (1.0, 0.0)
        for number, relaxation in enumerate(rho.tolist(), self._count + 1):
            self._force_beside_tv(force)
            if anchor:
                combine(force, (1, anchor.centre), (-1 / anchor.tau, force))
            steps = np.array([[sigma, self._share * self.dual_step, relaxation, pull / (1 + pull), 0]])
            self._sweeper.run(steps, force, linear=not anchor)
            gain = relaxation * tau / (share + tau)
            combine(self._u, (1 - gain, self._u), (gain * share, data.residual(bar)))
            self.applications += 4
            if number > _EAGER_AFTER or not self._lazy:
                self._ascend_ranks(bar, self._rank_share / sigma, relaxation)
            elif number % _BEAT == 1:  # early in the beat, so that x has settled by the stop test
                self._ascend_ranks(self.x, _LAZY_STEP / sigma, 1.0)

    def _force_beside_tv(self, out: Array) -> None:
        assert self._data.operator
        self._data.operator.adjoint(self._u, out)
        if len(self.duals) > 1:
            combine(out, (1, out), *((1, y) for y in self.duals[1:]))

    def force(self, out: Array) -> None:
        self._force_beside_tv(out)
        self._tv.operator.add_adjoint(self.duals[0], 1, out)
        self.applications += 2

    def _data_dual(self) -> Array:
        return self._u

    def outer_bound(self, x: Array) -> float:
        assert self._anchor
        share = self._anchor.share  # u stands for share · (Φz − b), with less rounding noise than Φx − b has
        u = self._data.residual(x)
        return self._bound.at(x, combine(u, (1 - share, u), (1, self._u)), self.duals)

    def _ascend_ranks(self, at: Array, step: float, rho: float) -> None:
        blocks = self.problem.blocks[1:]
        for block, y in zip(blocks, self.duals[1:], strict=True):
            block.term.prox_conjugate(combine(self._force, (1, y), (step / len(blocks), at)), step / len(blocks))
            combine(y, (1 - rho, y), (rho, self._force))
            self.applications += 2

    def bounds(self) -> tuple[float, float]:
        self._count_sweep(1)
        duals = self._feasible_duals()
        return self.objective(), self._bound.at(self.answer(), self._data_dual(), duals) if duals else 0.0

    def _gap_parts(self) -> tuple[float, float]:
        self._count_sweep(2)
        x, (low, high), box = self.answer(), self._bound.range, self._bound.box
        r = self._bound.force(self._data_dual(), self.duals)
        # Measured against the data's range where there is no box, and where the box is far wider.
        low, high = max(box[0], min(low, float(x.min()))), min(box[1], max(high, float(x.max())))
        slack = 0.0
        for block, y in zip(self.problem.blocks, self.duals, strict=True):
            block.operator.adjoint(y, self._force)
            slack += block.value(x) - dot(self._force, x)
        return box_slack(x, r, low, high), slack
