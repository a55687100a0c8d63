"""`method: auto` for problems whose every term has a proximal map."""

from typing import cast

import numpy as np

from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.solvers.iteration import Iteration
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.relaxable import RelaxableBlock

# Any relaxation below 2 converges.
_RELAXATION = 1.9


class ChambollePock(Iteration):
    """The Chambolle-Pock method, over-relaxed by ρ, at the problem's natural step σ and with στ‖K‖² = 1:

        x  = prox_σh(z − σKᵀy)
        y⁺ = y + ρ(prox_τg*(y + τK(2x − z)) − y),    z⁺ = z + ρ(x − z)

    The problem has no f, and its blocks are relaxable. It keeps half the arrays that `Relaxed` does.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.f is None and problem.natural_step
        self.primal_step = problem.natural_step
        self.dual_step = 1 / (self.primal_step * problem.squared_norm)
        self.x, self._z = problem.start.copy(), problem.start.copy()
        self.duals = [np.zeros(block.operator.codomain, self.x.dtype) for block in problem.blocks]
        self.details = {
            "algorithm": "over-relaxed Chambolle-Pock",
            "primal_step": self.primal_step,
            "relaxation": _RELAXATION,
        }

    def advance(self, count: int) -> None:
        problem, x, z, sigma, rho = self.problem, self.x, self._z, self.primal_step, _RELAXATION
        for _ in range(count):
            np.copyto(x, z)
            for block, y in zip(problem.blocks, self.duals, strict=True):
                block.operator.add_adjoint(y, -sigma, x)
            if problem.h:
                problem.h.prox(x, sigma)
            combine(z, (2, x), (-1, z))
            for block, y in zip(problem.blocks, self.duals, strict=True):
                cast(RelaxableBlock, block).relax(y, z, self.dual_step, rho)
            combine(z, (rho - 1, z), (2 - rho, x))
            self._count_sweep(2)
