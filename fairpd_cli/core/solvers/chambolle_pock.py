"""`method: auto` for problems whose every term has a proximal map."""

from typing import cast

import numpy as np

from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.solvers.iteration import Iteration
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.relaxable import RelaxableBlock

# Any relaxation below 2 converges.
RELAXATION = 1.9
# Beyond this many values a stop test, which needs fresh memory, costs four iterations, and is taken half as often.
_LARGE = 1 << 22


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
        self.check_every *= 2 if problem.start.size > _LARGE else 1
        self.x, self._bar = problem.start.copy(), problem.start.copy()
        self.duals = [np.zeros(block.operator.codomain, self.x.dtype) for block in problem.blocks]
        self.details = {
            "algorithm": "over-relaxed Chambolle-Pock",
            "primal_step": self.primal_step,
            "relaxation": RELAXATION,
        }

    def advance(self, count: int) -> None:
        problem, x, bar, sigma, rho = self.problem, self.x, self._bar, self.primal_step, RELAXATION
        blocks = list(zip(cast(list[RelaxableBlock], problem.blocks), self.duals, strict=True))
        for _ in range(count):
            shared = blocks[0][0].descend(x, bar, self.duals[0], sigma, rho)
            for block, y in blocks[1:]:
                block.operator.add_adjoint(y, -sigma, x)
            if problem.h:
                problem.h.prox(x, sigma)
            combine(unfinished := bar[:shared], (-1, unfinished), (2, x[:shared]))
            for block, y in blocks:
                block.relax(y, bar, self.dual_step, rho)
            self._count_sweep(2)
