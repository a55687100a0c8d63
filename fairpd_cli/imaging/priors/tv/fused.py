"""Over-relaxed Chambolle-Pock steps on the fused TV kernel: what the forms of `method: auto` share."""

import math
from abc import abstractmethod

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.tv_sweep import Sweeper
from fairpd_cli.core.kernels.vector import clip
from fairpd_cli.core.solvers.iteration import InnerProblem, InnerSolver, ratio, widen
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.variation import TotalVariation

# The constants in this package were chosen by counting iterations to a gap of 1e-4 on Set12 crops and a BrainWeb
# slice, over weights from 1e-4 to 1. A step that is off by a factor of two costs up to half as many again.
_RELAXATION = 1.9
# The best primal step is this share of (mean length of ∇x) / weight, within a factor of two, on Set12 crops for
# inpainting and deblurring and on a BrainWeb slice for upscaling, at weights from 1e-4 to 1.
NATURAL_STEP = 0.3
# Every tenth iteration is not relaxed. It damps the swing that relaxation excites, and lands on feasible points.
RELAXATION_PERIOD = 10
# σ grows between these shares of the natural step, since short steps cut the objective sooner and long ones
# the gap. From the ramp's end on, it is rebalanced each time the count has grown by half.
_RAMP = (0.3, 1.0)
FIRST_BALANCE = 120
# It moves when the part of the gap due to ∇f + Kᵀy ≠ 0, over the part due to TV, leaves this range.
_BALANCED = (3.0, 10.0)
_BALANCE_POWER, _LARGEST_CHANGE = 0.4, 2.0
# Between unrelaxed steps, a bound needs a feasible copy of the dual variables. Larger images go without.
LARGEST_COPY = 1 << 22
# Steps on the side are this many times as long, in a few rounds of a share of the iterations so far. They are first
# tried when the gap is within the last factor of its goal, and after that within the factor that they gained.
_LONG_STEP, _ROUNDS, _ROUND_SHARE, _FIRST_GAIN = 12, 4, 8, 8.0
# They are not tried again before the iterations have grown by this factor. For a looser goal they save no time.
_AGAIN, _LOOSEST_GOAL = 1.2, 3e-4


class FusedIteration(InnerSolver):
    """The relaxation, the balancing of the steps and the feasible answer.

    Given an anchor, it solves a fair method's inner problem instead, which has no box.
    """

    check_every = RELAXATION_PERIOD
    _balanced, _relaxation = _BALANCED, _RELAXATION

    def __init__(self, problem: Problem, box: tuple[float, float], anchor: InnerProblem | None) -> None:
        super().__init__(problem)
        self._anchor, box = anchor, (-math.inf, math.inf) if anchor else box
        tv = problem.blocks[0]
        assert isinstance(tv, TotalVariation) and problem.natural_step
        self._tv, self._box = tv, box
        self._sweeper = Sweeper(problem.start, tv.operator.weights, tv.weight, box)
        self.x, self.duals = self._sweeper.x, [self._sweeper.p]
        self._count, self._next_balance = 0, math.inf if anchor else FIRST_BALANCE
        self._ramping, self._gain, self._tried_at = not anchor, _FIRST_GAIN, 0
        self._set_step(problem.natural_step)

    @abstractmethod
    def _run(self, rho: Array) -> None:
        """Take one iteration for each relaxation factor."""

    @abstractmethod
    def _gap_parts(self) -> tuple[float, float]:
        """The parts of the gap that a longer and a shorter primal step would cut."""

    def _set_step(self, sigma: float) -> None:
        self.primal_step, self.dual_step = sigma, 1 / (sigma * self._tv.operator.norm**2)
        self.details |= {"primal_step": sigma, "relaxation": self._relaxation}

    def advance(self, count: int) -> None:
        end = self._count + count
        while self._count < end:
            if self._ramping and self._count % RELAXATION_PERIOD == 0:
                self._ramp()
            if self._count == self._next_balance:
                self._balance()
                self._next_balance = RELAXATION_PERIOD * math.ceil(1.5 * self._count / RELAXATION_PERIOD)
            pause = self._next_ramp() if self._ramping else self._next_balance
            numbers = np.arange(self._count, int(min(end, pause))) + 1
            self._run(np.where(numbers % RELAXATION_PERIOD, self._relaxation, 1.0))
            self._count = int(numbers[-1])

    def _ramp(self) -> None:
        self._set_step(float(self._ramped(np.array(self._count))))
        self._ramping = self._count < FIRST_BALANCE

    def _ramped(self, counts: Array) -> Array:
        """σ after so many iterations of the ramp. It is constant through a period."""
        first, last = _RAMP
        begun = counts - counts % RELAXATION_PERIOD
        return (self.problem.natural_step or 1) * (first + (last - first) * begun / FIRST_BALANCE)

    def _next_ramp(self) -> int:
        """The count at which `_ramp` must be called again."""
        return self._count + RELAXATION_PERIOD - self._count % RELAXATION_PERIOD

    def _balance(self) -> None:
        force, slack = self._gap_parts()
        if force > 0 and slack > 0:
            off = force / slack / float(np.clip(force / slack, *self._balanced))
            self._set_step(self.primal_step * float(np.clip(off**_BALANCE_POWER, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)))

    def answer(self) -> Array:
        if self._count % RELAXATION_PERIOD == 0 < self._count:
            return self.x
        np.copyto(self._sweeper.bar, self.x)
        clip(self._sweeper.bar, *self._box)
        return self._sweeper.bar

    def _feasible_duals(self) -> list[Array] | None:
        if self._count % RELAXATION_PERIOD == 0:
            return self.duals
        if self.x.size > LARGEST_COPY:
            return None
        copies = [y.copy() for y in self.duals]
        for block, y in zip(self.problem.blocks, copies, strict=True):
            block.term.prox_conjugate(y, 1)
        return copies

    def tightened(self, objective: float, lower: float) -> float:
        """Far longer primal steps soon make the dual point nearly feasible. They spoil x, so they are undone."""
        wanted, plain = self.goal * objective, objective - lower
        if self._count % RELAXATION_PERIOD or self.x.size > LARGEST_COPY or not wanted < plain <= self._gain * wanted:
            return lower
        if self._count < _AGAIN * self._tried_at or self.goal > _LOOSEST_GOAL:
            return lower
        self._tried_at = self._count
        kept, sigma = [(array, array.copy()) for array in self._state()], self.primal_step
        self._set_step(_LONG_STEP * sigma)
        periods, gap = max(self._count // (_ROUND_SHARE * RELAXATION_PERIOD), 1), plain
        for left in reversed(range(_ROUNDS)):
            lower = max(lower, self._aside(np.tile([self._relaxation] * (RELAXATION_PERIOD - 1) + [1.0], periods)))
            gained, gap = gap - (objective - lower), objective - lower
            if not 0 < gap - wanted < gained * left / 2:
                break
        for array, copy in kept:
            np.copyto(array, copy)
        self._set_step(sigma)
        self._gain = ratio(plain, gap)
        return lower

    def _state(self) -> list[Array]:
        """What `_aside` changes."""
        return [self.x, self.duals[0]]

    @abstractmethod
    def _aside(self, rho: Array) -> float:
        """Take iterations for the sake of the lower bound alone, and return that."""

    def promote(self) -> None:
        self._sweeper.promote()
        self.x, self.duals[0] = self._sweeper.x, self._sweeper.p
        widen(self)
