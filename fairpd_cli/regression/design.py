"""The data of a Lasso, and the products that its solvers need."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fairpd_cli._types import Array

_RESIDUAL_FLOOR = 1e-4
"""Where Ax = b can be met, the `residual` rule is relative to this share of ‖b‖."""


@dataclass(frozen=True)
class Point:
    """A feasible x with its residual r = Ax − b and the gradient Aᵀr."""

    x: Array
    residual: Array
    gradient: Array


class Design:
    """A, dense or sparse, and b. Vectors are double precision whatever A is stored in.

    The products are NumPy's and SciPy's, which need nothing compiled. `Rows` and `Columns` have quicker ones.
    """

    by_columns = False
    """Whether one column can be read without the others."""
    rounding = float(np.finfo(float).eps)
    """The error of `curvature`, for unit columns and a step of unit length."""

    def __init__(self, A: Any, b: Array) -> None:
        self.A, self.b = A, b
        self.dense = isinstance(A, np.ndarray)
        self.applications = 0
        squares, self.correlations = self._survey()
        self.longest = float(np.sqrt(squares.max()))
        # A zero column has no length to scale by, and any will do.
        self.lengths = np.sqrt(np.where(squares == 0, squares.max() or 1.0, squares))
        self.least_residual = _RESIDUAL_FLOOR * inner(b, b) ** 0.5

    def _survey(self) -> tuple[Array, Array]:
        """The columns' squared lengths, and Aᵀb."""
        A = self.A
        squares = np.einsum("ij,ij->j", A, A) if self.dense else np.bincount(A.indices, np.square(A.data), A.shape[1])
        return squares, A.T @ self.b

    def use_exact(self) -> None:
        """Compute `curvature` in double precision, from A itself."""

    def use_rough(self) -> None:
        """Let `curvature` be less exact, where that is quicker."""

    def at(self, x: Array) -> Point:
        """The residual and gradient at x, in double precision."""
        if not x.any():
            return Point(x, -self.b, -self.correlations)
        return Point(x, *self.products(x, -self.b))

    def curvature(self, d: Array) -> tuple[Array, Array]:
        """Ad and AᵀAd, to within `rounding`."""
        return self.products(d, np.zeros(len(self.b)))

    def products(self, x: Array, r: Array) -> tuple[Array, Array]:
        """Add Ax to r, and return that with Aᵀ times it."""
        self.applications += 2
        r += self.A @ x
        return r, self.A.T @ r


def inner(u: Array, v: Array) -> float:
    """⟨u, v⟩. It is not BLAS's, whose rounding depends on the number of threads."""
    return float(np.einsum("i,i", u, v))


def assess(point: Point, weight: float, dual: tuple[Array, Array] | None = None) -> tuple[float, float]:
    """F(x), and an upper bound on F(x) − min F from a vector y and Aᵀy, by default the residual and the gradient.

    The dual problem maximises −½‖y‖² − ⟨b, y⟩ subject to Aᵀy + weight ≥ 0, and y is shrunk until it is feasible. The
    gap is then ½‖r − y‖² + ⟨x, Aᵀy + weight⟩, a sum in which no term is negative and so nothing cancels.
    """
    y, slope = dual or (point.residual, point.gradient)
    steepest, square = -float(slope.min()), inner(point.residual, point.residual)
    shrink = weight / steepest if steepest > weight else 1.0
    apart = inner(rest := point.residual - shrink * y, rest) if dual else (1 - shrink) ** 2 * square
    gap = apart / 2 + inner(point.x, np.maximum(shrink * slope + weight, 0))
    return square / 2 + weight * float(point.x.sum()), gap
