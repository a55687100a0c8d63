"""`method: auto` for least squares under any operator, with any blocks."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.solvers.iteration import InnerProblem, InnerSolver
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.data import LeastSquares

# Any relaxation below 2 converges.
_RELAXATION = 1.9


class DualData(InnerSolver):
    """Over-relaxed Chambolle-Pock in which ½‖Φx − b‖² has a dual variable u, so that L_f does not limit σ:

        x = prox_σh(z − σ(Kᵀy + Φᵀu))
        ŷ = prox_τg*(y + τK(2x − z)),    û = (u + υ(Φ(2x − z) − b)) / (1 + υ)

    Then (z, y, u) moves ρ times the way to (x, ŷ, û). σ is the problem's natural step, and the two dual steps share
    what that leaves: στ‖K‖² = συL_f = ½. On a fair method's inner problem, its quadratic joins h.
    """

    def __init__(self, problem: Problem, inner: InnerProblem | None = None) -> None:
        super().__init__(problem)
        assert isinstance(problem.f, LeastSquares) and problem.natural_step
        self._data, self._inner = problem.f, inner
        self.primal_step = problem.natural_step
        self.dual_step = 1 / (2 * self.primal_step * problem.squared_norm)
        self.x, self._z, self._bar = problem.start.copy(), problem.start.copy(), np.empty_like(problem.start)
        self.duals = [np.zeros(block.operator.codomain, self.x.dtype) for block in problem.blocks]
        self._relaxed = [np.zeros_like(y) for y in self.duals]
        self._u = np.zeros(self._data.observed.shape, self.x.dtype)
        self.details = {
            "algorithm": "over-relaxed Chambolle-Pock, data term in the dual",
            "primal_step": self.primal_step,
            "relaxation": _RELAXATION,
        }

    def advance(self, count: int) -> None:
        problem, inner, sigma, rho = self.problem, self._inner, self.primal_step, _RELAXATION
        x, z, bar, u = self.x, self._z, self._bar, self._u
        share, pull = (inner.share, sigma * inner.tau) if inner else (1.0, 0.0)
        step = 1 / (2 * sigma * self._data.lipschitz)
        gain = rho * step / (share + step)
        for _ in range(count):
            self._pull(self._relaxed, x)
            combine(x, (-sigma, x), (1, z))
            if inner:
                combine(x, (1 / (1 + pull), x), (pull / (1 + pull), inner.centre))
            if problem.h:
                problem.h.prox(x, sigma / (1 + pull))
            combine(bar, (2, x), (-1, z))
            combine(z, (1 - rho, z), (rho, x))
            combine(u, (1 - gain, u), (gain * share, self._data.residual(bar)))
            for block, y, relaxed in zip(problem.blocks, self.duals, self._relaxed, strict=True):
                block.operator.forward(bar, y)
                block.term.prox_conjugate(combine(y, (self.dual_step, y), (1, relaxed)), self.dual_step)
                combine(relaxed, (1 - rho, relaxed), (rho, y))
            self._count_sweep(2)

    def force(self, out: Array) -> None:
        self._pull(self.duals, out)
        self.applications += len(self.duals) + self._data.applications // 2

    def _pull(self, duals: list[Array], out: Array) -> None:
        """out = Kᵀy + Φᵀu."""
        if self._data.operator:
            self._data.operator.adjoint(self._u, out)
        else:
            np.copyto(out, self._u)
        for block, y in zip(self.problem.blocks, duals, strict=True):
            block.operator.add_adjoint(y, 1, out)
