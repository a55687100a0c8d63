"""The dual step of the original methods, and the inner solvers of the fair ones."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import combine, distance, norm
from fairpd_cli.core.solvers.iteration import InnerProblem, widen
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.steps import Steps

# `adaptive` asks for errors below ε₁/k^p. Any p > 1 is summable, and the smallest asks least of the inner solver.
_SUMMABLE_POWER = 1.1
# `exact` solves to this many rounding errors of the inner problem's terms.
_ROUNDING_ERRORS = 16
# A guard against an inner solve that never ends. The summary counts the outer iterations that it cut short.
_MOST_INNER_STEPS = 2000
# The accelerated inner solver takes one more period after each this many outer steps, so that its error dies away.
_OUTER_STEPS_PER_PERIOD, _MOST_PERIODS = 100, 10
# The inner Condat-Vũ dual step, as a share of its strict bound.
_INNER_SAFETY = 0.99


class DualStep(ABC):
    """Updates y from x̄, and keeps `pull`, which is Kᵀy."""

    block_step: float
    """The step taken on the blocks' own dual variables."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.pull = np.zeros_like(problem.start)
        self.duals = [np.zeros(block.operator.codomain, self.pull.dtype) for block in problem.blocks]
        self._applications = 0

    @abstractmethod
    def step(self, bar: Array) -> None:
        """One dual step at x̄."""

    def _ascend(self, at: Array) -> None:
        """Step every block's dual variable p, and add Kᵀp to `pull`."""
        for block, p in zip(self.problem.blocks, self.duals, strict=True):
            block.ascend(p, at, self.block_step)
            block.operator.add_adjoint(p, 1, self.pull)
        self._applications += 2 * len(self.duals)

    def take_applications(self) -> int:
        """The operator applications since the last call."""
        count, self._applications = self._applications, 0
        return count

    def lower_bound(self, x: Array) -> float:
        """A lower bound on min F, for a problem that has one."""
        assert self.problem.lower_bound
        return self.problem.lower_bound(x, self.duals)

    def promote(self) -> None:
        """Go on in double precision."""
        widen(self)

    def details(self) -> dict[str, Any]:
        """Counts for the summary."""
        return {}


class OriginalStep(DualStep):
    """y⁺ = prox_τg*(y + τKx̄)."""

    def __init__(self, problem: Problem, tau: float) -> None:
        super().__init__(problem)
        self.block_step = tau

    def step(self, bar: Array) -> None:
        self.pull.fill(0)
        self._ascend(bar)


class FairStep(DualStep):
    """y⁺ = τ(z̄ − z) + d, where z̄ = y/τ + x̄ and z roughly minimises

        g(Kz) + f₂(z) + (τ/2)‖z − z̄‖²,    f₂ = (1 − δ)f,

    with the subgradient d there. Without d, the fair methods gain almost nothing. z and p carry over from one outer
    iteration to the next; restarting them can fail to converge.
    """

    def __init__(self, problem: Problem, steps: Steps) -> None:
        super().__init__(problem)
        self._tau, self._share, self._inner = steps.dual, 1 - steps.delta, steps.inner
        self._curvature = self._share * steps.lipschitz  # L₂
        self._z = problem.start.copy()
        self._target, self._slope = np.empty_like(self._z), np.zeros_like(self._z)  # τz̄ and ∇f(z)
        self._spare = np.empty_like(self._z)
        self._outer_steps = self._inner_steps = self._cut_short = 0
        self._first_error = 0.0
        self._gradient()

    @abstractmethod
    def _inner_step(self, measure: bool) -> float:
        """Move z and set `pull` to y⁺. If asked to measure, return any error that d does not show."""

    def _gradient(self) -> None:
        if self.problem.f and self._share:
            self.problem.f.gradient(self._z, self._slope)
            self._applications += self.problem.f.applications

    def step(self, bar: Array) -> None:
        combine(self._target, (1, self.pull), (self._tau, bar))
        self._outer_steps += 1
        if isinstance(self._inner, int):
            for _ in range(self._inner):
                self._inner_step(False)
            self._inner_steps += self._inner
            return
        for _ in range(_MOST_INNER_STEPS):
            self._inner_steps += 1
            unseen = self._inner_step(True)
            d = norm(combine(self._spare, (1, self.pull), (-1, self._target), (self._tau, self._z)))
            if self._accurate(math.hypot(d, unseen)):
                return
        self._cut_short += 1

    def _accurate(self, error: float) -> bool:
        terms = norm(self._target) + (self._tau + self._curvature) * norm(self._z)
        if not error > _ROUNDING_ERRORS * np.finfo(self._z.dtype).eps * terms:  # NaN ends the loop too
            return True
        if self._inner == "exact":
            return False
        weighted = error * max(1.0, norm(self.pull))
        self._first_error = self._first_error or weighted
        return bool(weighted <= self._first_error / self._outer_steps**_SUMMABLE_POWER)

    def details(self) -> dict[str, Any]:
        return {"inner_steps": self._inner_steps} | ({"inner_cut_short": self._cut_short} if self._cut_short else {})


class ProximalFairStep(FairStep):
    """Where K is the identity, the inner step is a proximal-gradient step:

        v  = (L₂z − ∇f₂(z) + τz̄) / (L₂ + τ)
        z⁺ = prox_{g/(L₂+τ)}(v)
        y⁺ = (L₂ + τ)(v − z⁺) + ∇f₂(z⁺)

    If f₂ is zero or (L₂/2)‖z − b‖², one step is the exact solution.
    """

    def __init__(self, problem: Problem, steps: Steps) -> None:
        super().__init__(problem, steps)
        self.block_step = self._curvature + self._tau

    def _inner_step(self, measure: bool) -> float:
        z, p, total = self._z, self.duals[0], self.block_step
        combine(p, (self._curvature, z), (-self._share, self._slope), (1, self._target))
        self.problem.blocks[0].term.prox(combine(z, (1 / total, p)), 1 / total)
        combine(p, (1, p), (-total, z))
        self._applications += 2
        self._gradient()
        combine(self.pull, (1, p), (self._share, self._slope))
        return 0.0


class PrimalDualFairStep(FairStep):
    """Otherwise it is a Condat-Vũ step, with s = 1/(L₂ + τ) and 1/s − t‖K‖² > L₂/2:

    z⁺ = (z − s(Kᵀp + ∇f₂(z)) + sτz̄) / (1 + sτ)
    p⁺ = prox_tg*(p + tK(2z⁺ − z))
    y⁺ = Kᵀp⁺ + ∇f₂(z⁺)
    """

    def __init__(self, problem: Problem, steps: Steps) -> None:
        super().__init__(problem, steps)
        self._s = 1 / (self._curvature + self._tau)
        self.block_step = _INNER_SAFETY * (1 / self._s - self._curvature / 2) / problem.squared_norm
        self._started = False
        self._before = [] if isinstance(self._inner, int) else [np.empty_like(p) for p in self.duals]

    def _inner_step(self, measure: bool) -> float:
        z, new, s = self._z, self._spare, self._s
        shrink = 1 / (1 + s * self._tau)
        # Kᵀp + ∇f₂(z) is the last y⁺, except before the first step, when y = 0 and p = 0.
        force, scale = (self.pull, 1.0) if self._started else (self._slope, self._share)
        combine(new, (shrink, z), (-shrink * s * scale, force), (shrink * s, self._target))
        self._z, self._spare, self._started = new, z, True
        self._gradient()
        combine(self.pull, (self._share, self._slope))
        for before, p in zip(self._before, self.duals, strict=False):
            np.copyto(before, p)
        self._ascend(combine(z, (2, new), (-1, z)))
        return self._dual_residual(combine(z, (1, z), (-1, new))) if measure else 0.0

    def _dual_residual(self, move: Array) -> float:
        """p⁺ is a subgradient of g at Kz⁺ + r, with r = (p − p⁺)/t + K(z⁺ − z). This is ‖r‖ in the units of d."""
        t, squares = self.block_step, 0.0
        for block, before, p in zip(self.problem.blocks, self._before, self.duals, strict=True):
            block.operator.add_forward(move, t, before)
            squares += (distance(before, p) / t) ** 2
        self._applications += len(self.duals)
        return math.sqrt(squares / self.problem.squared_norm) * self._tau


class AcceleratedFairStep(DualStep):
    """The same y⁺ = Kᵀp⁺ + ∇f₂(z⁺), after a period or more of the model's own solver on the inner problem.

    The paper's inner step takes f₂ by its gradient, so it is no longer than 1/L₂ however small δ is. This one is free
    of that limit, which is what makes a small δ pay in time as well as in outer iterations.
    """

    def __init__(self, problem: Problem, steps: Steps) -> None:
        assert problem.inner_solver
        self.problem, self.pull = problem, np.zeros_like(problem.start)
        self._applications = self._outer_steps = self._inner_steps = 0
        self._anchor = InnerProblem(1 - steps.delta, steps.dual, np.empty_like(self.pull), self.pull)
        self._solver = problem.inner_solver(problem, self._anchor)
        self.duals, self.block_step = self._solver.duals, self._solver.dual_step

    def step(self, bar: Array) -> None:
        solver = self._solver
        combine(self._anchor.centre, (1 / self._anchor.tau, self.pull), (1, bar))
        count = solver.check_every * min(1 + self._outer_steps // _OUTER_STEPS_PER_PERIOD, _MOST_PERIODS)
        solver.advance(count)
        solver.force(self.pull)
        self._outer_steps, self._inner_steps = self._outer_steps + 1, self._inner_steps + count
        self._applications, solver.applications = self._applications + solver.applications, 0

    def lower_bound(self, x: Array) -> float:
        return self._solver.outer_bound(x)

    def promote(self) -> None:
        widen(self._anchor)
        self._solver.promote()
        self.pull, self.duals = self._anchor.spare, self._solver.duals

    def details(self) -> dict[str, Any]:
        return {"inner_steps": self._inner_steps}


def fair_step(problem: Problem, steps: Steps) -> DualStep:
    """The fair dual step that suits the settings and the problem's blocks."""
    if steps.inner == "accelerated":
        return AcceleratedFairStep(problem, steps)
    if problem.has_proximal_block:
        return ProximalFairStep(problem, steps)
    return PrimalDualFairStep(problem, steps)
