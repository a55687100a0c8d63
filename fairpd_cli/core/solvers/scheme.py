"""The eight methods, as one scheme with four variants and two dual steps."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.solvers.dual_steps import OriginalStep, fair_step
from fairpd_cli.core.solvers.iteration import Iteration, widen
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.registry import Method
from fairpd_cli.core.solvers.steps import Steps


class Scheme(Iteration):
    """With primal step σ and dual step τ, from y = 0:

        x̂  = prox_σh(x − σ(Kᵀy + ∇f(x)))
        x̄  = 2x̂ − x (cv),  x̂ (pdfp, afba),  2x̂ − x + σ(∇f(x) − ∇f(x̂)) (pd3o)
        y⁺ = prox_τg*(y + τKx̄)
        x⁺ = x̂ (cv, pd3o),  prox_σh(x − σ(Kᵀy⁺ + ∇f(x))) (pdfp),  x̂ − σKᵀ(y⁺ − y) (afba)

    A fair method has δf for f, the identity for K and g∘K + (1 − δ)f for g. Only its dual step differs.
    """

    def __init__(self, problem: Problem, method: Method, steps: Steps) -> None:
        super().__init__(problem)
        self._variant, self._delta = method.variant, steps.delta
        self.x, self._hat = problem.start.copy(), problem.start.copy()
        self._bar, self._slope = np.empty_like(self.x), np.zeros_like(self.x)
        self._dual = fair_step(problem, steps) if method.fair else OriginalStep(problem, steps.dual)
        self.primal_step, self.dual_step = steps.primal, self._dual.block_step
        if steps.inner == "accelerated":
            self.check_every = 2
        self._gradient(self.x)

    @property
    def duals(self) -> list[Array]:  # type: ignore[override]
        return self._dual.duals

    def advance(self, count: int) -> None:
        for _ in range(count):
            self._step()
        self.applications += self._dual.take_applications()
        self.details |= self._dual.details()

    def _step(self) -> None:
        x, hat, bar, slope, dual = self.x, self._hat, self._bar, self._slope, self._dual
        sigma, delta = self.primal_step, self._delta
        self._descend(hat)
        if self._variant == "cv":
            dual.step(combine(bar, (2, hat), (-1, x)))
            self._gradient(hat)
        elif self._variant == "pdfp":
            dual.step(hat)
            self._descend(hat)
            self._gradient(hat)
        elif self._variant == "pd3o":
            combine(bar, (2, hat), (-1, x), (sigma * delta, slope))
            self._gradient(hat)
            dual.step(combine(bar, (1, bar), (-sigma * delta, slope)))
        else:
            combine(x, (1, hat), (sigma, dual.pull))
            dual.step(hat)
            self._gradient(combine(x, (1, x), (-sigma, dual.pull)))
            return
        self.x, self._hat = hat, x

    def _descend(self, out: Array) -> None:
        """out = prox_σh(x − σ(Kᵀy + ∇f(x)))."""
        sigma = self.primal_step
        combine(out, (1, self.x), (-sigma, self._dual.pull), (-sigma * self._delta, self._slope))
        if self.problem.h:
            self.problem.h.prox(out, sigma)

    def _gradient(self, x: Array) -> None:
        if self.problem.f:
            self.problem.f.gradient(x, self._slope)
            self.applications += self.problem.f.applications

    def answer(self) -> Array:
        # AFBA's x⁺ can leave the domain of h.
        return self._projected(self._hat if self._variant == "afba" else self.x)

    def bounds(self) -> tuple[float, float]:
        self._count_sweep(1)
        return self.objective(), self._dual.lower_bound(self.answer())

    def promote(self) -> None:
        widen(self)
        self._dual.promote()
