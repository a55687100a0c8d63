"""Mehrotra's predictor-corrector method, whose number of steps hardly depends on the conditioning."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg, sparse

from fairpd_cli._types import Array
from fairpd_cli.solvers.lasso.design import Design, Point

_MAX_STEPS = 80
"""Twice what the hardest test problem takes."""
_TO_BOUNDARY = 0.995
_RIDGE = 1e-14
"""Added to the curvature of unit columns, so that repeated columns leave the systems definite."""


def interior_points(design: Design, weight: float) -> Iterator[tuple[Point, tuple[Array, Array]]]:
    """Yield a feasible point and a dual pair (y, Aᵀy) after each step, until rounding ends the progress.

    The steps are Newton's on Ax − b = y, Aᵀy + weight = z and xz = μ, with x and z positive and μ falling to zero. They
    are taken with columns and b of unit length.
    """
    size = float(np.linalg.norm(design.b)) or 1.0
    A = design.A / design.lengths if design.dense else design.A @ sparse.diags_array(1 / design.lengths)
    b, w = design.b / size, weight / (size * design.lengths)
    (m, n), eps = A.shape, np.finfo(float).eps
    gram = _gram(A) if n <= m else None
    x, y = np.full(n, n**-0.5), np.zeros(m)
    z = w + n**-0.5
    for _ in range(_MAX_STEPS):
        try:
            solve = _factor(A, gram, z / x + _RIDGE)
        except linalg.LinAlgError:
            return
        newton = partial(_direction, A, solve, x, z, A @ x - b - y, A.T @ y + w - z)
        dx, dy, dz = newton(-x * z)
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
        yield point, (size * y, size * design.lengths * (A.T @ y))


_Solver = Callable[[Array, Array], tuple[Array, Array]]


def _direction(
    A: Any, solve: _Solver, x: Array, z: Array, primal: Array, dual: Array, products: Array
) -> tuple[Array, Array, Array]:
    """The Newton step that removes the primal and dual residuals and changes xz by `products`."""
    dx, dy = solve(products / x - dual, primal)
    return dx, dy, dual + A.T @ dy


def _factor(A: Any, gram: Array | None, diagonal: Array) -> _Solver:
    """A solver of diagonal·dx + Aᵀdy = p and dy − A·dx = q, through a Cholesky factor on the shorter side of A."""
    if gram is not None:
        factor = _cholesky(gram.copy(), diagonal)

        def by_columns(p: Array, q: Array) -> tuple[Array, Array]:
            dx = linalg.cho_solve(factor, p - A.T @ q, check_finite=False)
            return dx, q + A @ dx

        return by_columns

    root = diagonal**-0.5
    factor = _cholesky(_gram((A @ sparse.diags_array(root) if sparse.issparse(A) else A * root).T), 1.0)

    def by_rows(p: Array, q: Array) -> tuple[Array, Array]:
        dy = linalg.cho_solve(factor, q + A @ (p / diagonal), check_finite=False)
        return (p - A.T @ dy) / diagonal, dy

    return by_rows


def _gram(A: Any) -> Array:
    product = A.T @ A
    return np.asarray(product.toarray() if sparse.issparse(product) else product)


def _cholesky(matrix: Array, diagonal: Array | float) -> Any:
    entries = np.einsum("ii->i", matrix)
    entries += diagonal + _RIDGE * entries
    return linalg.cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)


def _room(value: Array, change: Array) -> float:
    """The longest step that keeps `value` non-negative."""
    fastest = float((-change / value).max())
    return 1 / fastest if fastest > 0 else np.inf
