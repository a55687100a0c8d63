"""The data of a Lasso, and the products that its solvers need."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.lasso import objective_and_gap
from fairpd_cli.core.kernels.matrix import quantise, survey, there_and_back
from fairpd_cli.core.kernels.threads import spread

# A dense matrix is summed in at most this many slabs of rows, which is also the most threads that can share it.
_SLABS = 8
_LEVELS = 32767
# With fewer entries, a product takes less time than the rest of an iteration.
_WORTH_ROUNDING = 200_000
# A single-precision matrix of this size stays in a common last-level cache, and a smaller copy saves nothing.
_CACHE_BYTES = 16_000_000
# Columns with lengths between this and its inverse can be multiplied twice in single precision.
_SINGLE_RANGE = 1e15


@dataclass(frozen=True)
class Point:
    """A feasible x with its residual r = Ax − b and the gradient Aᵀr."""

    x: Array
    residual: Array
    gradient: Array


class Design:
    """A (row-major floats, or CSR) and b. Vectors are double precision whatever A is stored in."""

    def __init__(self, A: Any, b: Array) -> None:
        self.A, self.b = A, b
        self.dense = isinstance(A, np.ndarray)
        self.applications = 0
        m, n = A.shape
        if self.dense:
            self._slabs = min(_SLABS, 1 + m // 64)
            sums = np.zeros((3, self._slabs, n))
            spread(survey, self._slabs, A.size, A, b, *sums)
            squares, self.correlations, self._peaks = sums[0].sum(0), sums[1].sum(0), np.sqrt(sums[2].max(0))
        else:
            squares, self.correlations = np.bincount(A.indices, np.square(A.data), n), A.T @ b
        self.longest = float(np.sqrt(squares.max()))
        # A zero column has no length to scale by, and any will do.
        self.squares = np.where(squares == 0, squares.max() or 1.0, squares)
        self.lengths = np.sqrt(self.squares)
        self.use_exact()

    def use_exact(self) -> None:
        """Compute `curvature` in double precision, from A itself."""
        self._rough: Array | None = None
        self.rounding = float(np.finfo(float).eps)
        """The error of `curvature`, for unit columns and a step of unit length."""

    def use_rough(self) -> None:
        """Compute `curvature` in single precision, from a 16-bit copy of A if that saves much memory traffic."""
        if not self.dense or self.A.size < _WORTH_ROUNDING:
            return
        if not _SINGLE_RANGE**-1 < self.lengths.min() <= self.lengths.max() < _SINGLE_RANGE:
            return
        if self.A.dtype == np.float32 and self.A.nbytes <= _CACHE_BYTES:
            self._rough, self._units, self.rounding = self.A, np.ones_like(self.lengths), float(np.finfo("f").eps)
            return
        used = self._peaks > 0
        self._units = self._peaks / _LEVELS
        gains = np.divide(1, self._units, out=np.zeros_like(self._units), where=used).astype(self.A.dtype)
        self._rough = np.empty(self.A.shape, np.int16)
        spread(quantise, len(self.A), self.A.size, self.A, gains, self._rough)
        self.rounding = float((self._units / self.lengths).max() * (len(self.b) / 12) ** 0.5)

    def at(self, x: Array) -> Point:
        """The residual and gradient at x, in double precision."""
        if not x.any():
            return Point(x, -self.b, -self.correlations)
        return Point(x, *self.products(x, -self.b))

    def curvature(self, d: Array) -> tuple[Array, Array]:
        """Ad and AᵀAd, to within `rounding`."""
        if self._rough is None:
            return self.products(d, np.zeros(len(self.b)))
        d = d * self._units
        size = np.abs(d).max() or 1.0
        there, back = self._both(self._rough, (d / size).astype(np.float32), np.zeros(len(self.b), np.float32))
        return np.multiply(there, size, dtype=float), back * size * self._units

    def products(self, x: Array, r: Array) -> tuple[Array, Array]:
        """Add Ax to r, and return that with Aᵀ times it."""
        return self._both(self.A, x, r)

    def _both(self, A: Any, x: Array, r: Array) -> tuple[Array, Array]:
        self.applications += 2
        if not self.dense:
            r += A @ x
            return r, A.T @ r
        sums = np.zeros((self._slabs, len(x)), x.dtype)
        spread(there_and_back, self._slabs, A.size / 2, A, x, r, sums)
        return r, sums.sum(0, dtype=float)


def assess(point: Point, weight: float, dual: tuple[Array, Array] | None = None) -> tuple[float, float]:
    """F(x), and an upper bound on F(x) − min F from a vector y and Aᵀy, by default the residual and the gradient.

    The dual problem maximises −½‖y‖² − ⟨b, y⟩ subject to Aᵀy + weight ≥ 0, and y is shrunk until it is feasible. The
    gap is then ½‖r − y‖² + ⟨x, Aᵀy + weight⟩, a sum in which no term is negative and so nothing cancels.
    """
    y, slope = dual or (point.residual, point.gradient)
    return objective_and_gap(point.x, point.residual, y, slope, weight)
