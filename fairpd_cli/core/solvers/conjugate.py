"""`method: auto` for a least-squares term plus other squares, whose minimiser solves a linear system."""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import combine, dot, norm
from fairpd_cli.core.solvers.iteration import RESIDUAL_FLOOR, Iteration, ratio
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.core.terms.proximal_term import ProximalTerm
from fairpd_cli.core.terms.squares import HalfSquare


class ConjugateGradients(Iteration):
    """Conjugate gradients on (ΦᵀΦ + μI + Σ wKᵀK)x = Φᵀb + μz, where h may be an anchor and the blocks are squares.

    With an anchor the residual is relative to the first one, and otherwise to the data term's force.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        data, anchor = problem.f, problem.h
        self._squares = [(one.term.weight, one.operator) for one in problem.blocks if isinstance(one.term, HalfSquare)]
        assert isinstance(data, LeastSquares) and isinstance(anchor, ProximalTerm | None)
        assert len(self._squares) == len(problem.blocks)
        self.x, self.duals, self._data = problem.start.copy(), [], data
        self._strength, self.check_every = (anchor.strength, 1) if anchor else (0.0, 5)
        self._normal = LeastSquares(np.zeros(data.observed.shape, self.x.dtype), data.operator, data.missing)
        self._residual, self._product = np.empty_like(self.x), np.empty_like(self.x)
        self._room = np.empty(max((math.prod(one.codomain) for _, one in self._squares), default=0), self.x.dtype)
        self._apply(data, self.x, self._residual)
        combine(self._residual, (-1, self._residual), *[(anchor.strength, anchor.centre)] if anchor else [])
        self._direction = self._residual.copy()
        self._first = self._squared = dot(self._residual, self._residual)
        self.details = {"algorithm": "conjugate gradients"}

    def _apply(self, data: LeastSquares, x: Array, out: Array) -> None:
        data.gradient(x, out)
        if self._strength:
            combine(out, (1, out), (self._strength, x))
        for weight, operator in self._squares:
            operator.add_normal(x, weight, out, self._room[: math.prod(operator.codomain)].reshape(operator.codomain))
        self._count_sweep(2)

    def advance(self, count: int) -> None:
        x, r, p, q = self.x, self._residual, self._direction, self._product
        for _ in range(count):
            self._apply(self._normal, p, q)
            curvature = dot(p, q)
            if curvature <= 0 or self._squared == 0:
                return
            length = self._squared / curvature
            combine(x, (1, x), (length, p))
            combine(r, (1, r), (-length, q))
            before, self._squared = self._squared, dot(r, r)
            combine(p, (self._squared / before, p), (1, r))

    def residual(self) -> float:
        if self.problem.h:
            return math.sqrt(ratio(self._squared, self._first))
        self._data.gradient(self.x, self._product)
        floor = RESIDUAL_FLOOR * self._data.lipschitz * norm(self.x)
        return ratio(math.sqrt(self._squared), max(norm(self._product), floor))
