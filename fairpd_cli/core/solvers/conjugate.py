"""`method: auto` for a least-squares term plus an anchor, whose minimiser solves a linear system."""

import math

import numpy as np

from fairpd_cli.core.kernels.vector import combine, dot
from fairpd_cli.core.solvers.iteration import Iteration, ratio
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.anchor import Anchor
from fairpd_cli.core.terms.data import LeastSquares


class ConjugateGradients(Iteration):
    """Conjugate gradients on (ΦᵀΦ + μI)x = Φᵀb + μz. The residual is relative to the first one."""

    check_every = 1

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        data, anchor = problem.f, problem.h
        assert isinstance(data, LeastSquares) and isinstance(anchor, Anchor) and not problem.blocks
        self.x, self.duals, self._strength = problem.start.copy(), [], anchor.strength
        self._normal = LeastSquares(np.zeros(data.observed.shape, self.x.dtype), data.operator, data.missing)
        self._residual, self._product = np.empty_like(self.x), np.empty_like(self.x)
        data.gradient(self.x, self._residual)
        self._count_sweep(0)
        combine(self._residual, (-1, self._residual), (-anchor.strength, self.x), (anchor.strength, anchor.centre))
        self._direction = self._residual.copy()
        self._first = self._squared = dot(self._residual, self._residual)
        self.details = {"algorithm": "conjugate gradients"}

    def advance(self, count: int) -> None:
        x, r, p, q = self.x, self._residual, self._direction, self._product
        for _ in range(count):
            self._normal.gradient(p, q)
            self._count_sweep(0)
            curvature = dot(p, combine(q, (1, q), (self._strength, p)))
            if curvature <= 0 or self._squared == 0:
                return
            length = self._squared / curvature
            combine(x, (1, x), (length, p))
            combine(r, (1, r), (-length, q))
            before, self._squared = self._squared, dot(r, r)
            combine(p, (self._squared / before, p), (1, r))

    def residual(self) -> float:
        return math.sqrt(ratio(self._squared, self._first))
