"""`method: auto` for a problem that brings no iteration of its own."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.solvers.iteration import Iteration
from fairpd_cli.core.solvers.problem import Problem

# Convergence needs ρ < 2 − σL_f/2; this is the share of that bound which is used.
_RELAXATION_SHARE = 0.95


class Relaxed(Iteration):
    """PD3O in its fixed-point form, over-relaxed by ρ, at the problem's natural step if L_f allows it:

        x  = prox_σh(z)
        v  = x − σ∇f(x)
        ŷ  = prox_τg*(y + τK(x + v − z − σKᵀy))
        z⁺ = z + ρ(v − σKᵀŷ − z),    y⁺ = y + ρ(ŷ − y)

    with στ‖K‖² = 1. Without f it is the over-relaxed Chambolle-Pock method.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        lipschitz = problem.f.lipschitz if problem.f else 0.0
        sigma = problem.natural_step or (1 / lipschitz if lipschitz else problem.squared_norm**-0.5)
        self.primal_step = min(sigma, 1 / lipschitz) if lipschitz else sigma
        self.dual_step = 1 / (self.primal_step * problem.squared_norm)
        self._rho = _RELAXATION_SHARE * (2 - self.primal_step * lipschitz / 2)
        self.x, self._z = problem.start.copy(), problem.start.copy()
        self._v, self._bar, self._pull = (np.zeros_like(self.x) for _ in range(3))
        self.duals = [np.zeros(block.operator.codomain, self.x.dtype) for block in problem.blocks]
        self._relaxed: list[Array] = [np.zeros_like(y) for y in self.duals]
        self._prox()
        self.details = {"algorithm": "over-relaxed PD3O", "primal_step": self.primal_step, "relaxation": self._rho}

    def advance(self, count: int) -> None:
        problem, sigma, rho = self.problem, self.primal_step, self._rho
        x, z, bar, pull = self.x, self._z, self._bar, self._pull
        for _ in range(count):
            v = x
            if problem.f:
                problem.f.gradient(x, self._v)
                v = combine(self._v, (1, x), (-sigma, self._v))
            combine(bar, (1, x), (1, v), (-1, z), (-sigma, pull))
            for block, y, relaxed in zip(problem.blocks, self.duals, self._relaxed, strict=True):
                np.copyto(y, relaxed)
                block.ascend(y, bar, self.dual_step)
                combine(relaxed, (1 - rho, relaxed), (rho, y))
            bar.fill(0)
            for block, y in zip(problem.blocks, self.duals, strict=True):
                block.operator.add_adjoint(y, 1, bar)
            combine(z, (1 - rho, z), (rho, v), (-rho * sigma, bar))
            combine(pull, (1 - rho, pull), (rho, bar))
            self._prox()
            self._count_sweep(2)

    def _prox(self) -> None:
        np.copyto(self.x, self._z)
        if self.problem.h:
            self.problem.h.prox(self.x, self.primal_step)
