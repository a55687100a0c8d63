"""Least squares near a given point, solved among the data and not among the unknowns."""

import math
from collections.abc import Callable

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import combine, dot
from fairpd_cli.core.solvers.iteration import Iteration, ratio
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.core.terms.proximal_term import ProximalTerm

Map = Callable[[Array, Array], None]
"""A symmetric, positive definite map of the data, which writes to its second argument."""


class DualConjugateGradients(Iteration):
    """Minimises ½(Φx − b)ᵀN⁻¹(Φx − b) + (μ/2)‖x − z‖², for errors of covariance N:

        x = z + Φᵀλ,    (ΦΦᵀ + μN)λ = b − Φz

    Under a blur that matrix is nearly a convolution, so its `inverse` as one is a good preconditioner. ΦᵀΦ is far from
    one, since it has the scene past the frame too. The residual is relative to the first one.
    """

    check_every = 1

    def __init__(self, problem: Problem, covariance: Map, inverse: Map) -> None:
        super().__init__(problem)
        data, anchor = problem.f, problem.h
        assert isinstance(data, LeastSquares) and data.operator and isinstance(anchor, ProximalTerm)
        self._phi, self._missing, self._coupling = data.operator, data.missing, anchor.strength
        self._covariance, self._inverse = covariance, inverse
        self.x, self.duals, self._move = anchor.centre.copy(), [], np.empty_like(anchor.centre)
        self._residual, self._direction, self._product, self._spare = np.zeros((4, *data.observed.shape), self.x.dtype)
        data.residual(self.x, self._residual)
        self._first, self._squared, self._value = dot(self._residual, self._residual), math.inf, 0.0
        self.applications, self.details = 1, {"algorithm": "preconditioned conjugate gradients"}

    def advance(self, count: int) -> None:
        r, p, q = self._residual, self._direction, self._product
        for _ in range(count):
            self._inverse(r, q)
            before, self._squared = self._squared, dot(r, self._known(q))
            combine(p, (ratio(self._squared, before), p), (1, q))
            self._phi.adjoint(p, self._move)
            self._phi.forward(self._move, q)
            self._covariance(p, self._spare)
            curvature = dot(p, self._known(combine(q, (1, q), (self._coupling, self._spare))))
            self.applications += 2
            if curvature <= 0:
                return
            length = self._squared / curvature
            combine(self.x, (1, self.x), (-length, self._move))
            combine(r, (1, r), (-length, q))
            self._value += self._coupling * length * self._squared / 2

    def _known(self, values: Array) -> Array:
        if self._missing is not None:
            np.copyto(values, 0, where=self._missing)
        return values

    def objective(self) -> float:
        """That of the dual problem, which rises to the minimum."""
        return self._value

    def residual(self) -> float:
        return math.sqrt(ratio(dot(self._residual, self._residual), self._first))
