"""Mehrotra's predictor-corrector method, whose number of steps hardly depends on the conditioning."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas

from fairpd_cli._types import Array
from fairpd_cli.regression.design import Design, Point

_MAX_STEPS = 80
"""Twice what the hardest test problem takes."""
_INWARD = 0.5
"""The start is moved off the boundary by this share of its mean. Values from 0.02 to 0.5 did about as well."""
_TO_BOUNDARY = 0.995
_RIDGE = 1e-14
"""Added to the curvature of unit columns, so that repeated columns leave the systems definite."""
_SINGLE_ERROR = 1e-3
"""Factors are in single precision until their error adds this share to the gap. The next step removes what it adds."""


def interior_points(design: Design, weight: float, start: Point) -> Iterator[tuple[Point, tuple[Array, Array]]]:
    """Yield a feasible point and a dual pair (y, Aᵀy) after each step, until rounding ends the progress.

    The steps are Newton's on Ax − b = y, Aᵀy + weight = z and xz = μ, with x and z positive and μ falling to zero. They
    are taken with columns and b of unit length.
    """
    size = float(np.linalg.norm(design.b)) or 1.0
    A = _UnitColumns(design)
    b, w = design.b / size, weight / (size * design.lengths)
    (m, n), eps = design.A.shape, np.finfo(float).eps
    gram = A.column_gram() if n <= m else None
    x, y = start.x * design.lengths / size, start.residual / size
    z = np.abs(start.gradient + weight) / (size * design.lengths)
    x, z = (values + _INWARD * (values.mean() or n**-0.5) for values in (x, z))
    for _ in range(_MAX_STEPS):
        primal, dual = A.forward(x) - b - y, A.adjoint(y) + w - z
        try:
            newton = partial(_direction, A, _factor(A, gram, z / x + _RIDGE), x, z, primal, dual)
            dx, dy, dz = newton(-x * z)
            sound = not A.single or np.square(dy - A.forward(dx) - primal).sum() <= _SINGLE_ERROR * (x @ z)
        except linalg.LinAlgError:
            sound = False
        if not sound:
            if not A.single:
                return
            A.use_double()
            continue
        mu = x @ z / n
        reach = min(1.0, _room(x, dx), _room(z, dz))
        centring = ((x + reach * dx) @ (z + reach * dz) / n / mu) ** 3
        dx, dy, dz = newton(centring * mu - x * z - dx * dz)
        t = min(1.0, _TO_BOUNDARY * min(_room(x, dx), _room(z, dz)))
        lasting = 1 + t * dx / x > (1 + t * dz / z) / 2
        x, y, z = x + t * dx, y + t * dy, z + t * dz
        if not (np.isfinite(x @ z) and x @ z > eps * max(y @ y + w @ x, eps)):
            return
        design.applications += 9
        # In the limit one of each pair x, z is zero. Zeroing each x that is smaller, or falls faster, shows which.
        point = design.at(np.where(lasting & (x > z), x * size / design.lengths, 0))
        yield point, (size * y, size * design.lengths * A.adjoint(y))


_Solver = Callable[[Array, Array], tuple[Array, Array]]


def _direction(
    A: _UnitColumns, solve: _Solver, x: Array, z: Array, primal: Array, dual: Array, products: Array
) -> tuple[Array, Array, Array]:
    """The Newton step that removes the primal and dual residuals and changes xz by `products`."""
    dx, dy = solve(products / x - dual, primal)
    return dx, dy, dual + A.adjoint(dy)


def _factor(A: _UnitColumns, gram: Array | None, diagonal: Array) -> _Solver:
    """A solver of diagonal·dx + Aᵀdy = p and dy − A·dx = q, through a Cholesky factor on the shorter side of A."""
    if gram is not None:
        factor = _cholesky(gram.copy("F"), diagonal)

        def by_columns(p: Array, q: Array) -> tuple[Array, Array]:
            dx = _substitute(factor, p - A.adjoint(q))
            return dx, q + A.forward(dx)

        return by_columns

    factor = _cholesky(A.row_gram(1 / diagonal), 1.0)

    def by_rows(p: Array, q: Array) -> tuple[Array, Array]:
        dy = _substitute(factor, q + A.forward(p / diagonal))
        return (p - A.adjoint(dy)) / diagonal, dy

    return by_rows


class _UnitColumns:
    """A with its columns scaled to unit length.

    All dense work goes through SciPy's BLAS. NumPy may bring its own, whose idle threads would spin against SciPy's.
    """

    def __init__(self, design: Design) -> None:
        self._dense = design.dense
        A, lengths = design.A, design.lengths
        self._A = np.divide(A, lengths, order="C") if design.dense else A @ sparse.diags_array(1 / lengths)
        self.single = design.dense and self._A.shape[0] < self._A.shape[1]
        self._scaled = np.empty(self._A.shape if self.single else 0, np.float32)

    def use_double(self) -> None:
        self.single, self._scaled = False, np.empty_like(self._A)

    def forward(self, x: Array) -> Array:
        return np.asarray(blas.dgemv(1, self._A.T, x, trans=1) if self._dense else self._A @ x)

    def adjoint(self, y: Array) -> Array:
        return np.asarray(blas.dgemv(1, self._A.T, y) if self._dense else self._A.T @ y)

    def column_gram(self) -> Array:
        """The lower triangle of AᵀA."""
        return np.asarray(blas.dsyrk(1, self._A.T, lower=1) if self._dense else (self._A.T @ self._A).toarray("F"))

    def row_gram(self, weights: Array) -> Array:
        """The lower triangle of A·diag(weights)·Aᵀ."""
        if not self._dense:
            return np.asarray((self._A @ sparse.diags_array(weights) @ self._A.T).toarray("F"))
        np.multiply(self._A, np.sqrt(weights), out=self._scaled)
        return np.asarray((blas.ssyrk if self.single else blas.dsyrk)(1, self._scaled.T, trans=1, lower=1))


def _cholesky(matrix: Array, diagonal: Array | float) -> Array:
    entries = np.einsum("ii->i", matrix)
    entries += diagonal + _RIDGE * entries
    return np.asarray(linalg.cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)[0])


def _substitute(factor: Array, right: Array) -> Array:
    solve = blas.get_blas_funcs("trsv", [factor])
    return np.asarray(solve(factor, solve(factor, right, lower=1), lower=1, trans=1), float)


def _room(value: Array, change: Array) -> float:
    """The longest step that keeps `value` non-negative."""
    fastest = float((-change / value).max())
    return 1 / fastest if fastest > 0 else np.inf
