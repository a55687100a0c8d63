"""A dense matrix stored by rows, for the methods whose every iteration needs both Ad and AᵀAd."""

from __future__ import annotations

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.matrix import quantise, survey, there_and_back
from fairpd_cli.core.kernels.threads import spread
from fairpd_cli.regression.design import Design

# The matrix is summed in at most this many slabs of rows, which is also the most threads that can share it.
_SLABS = 8
_LEVELS = 32767
# With fewer entries, a product takes less time than the rest of an iteration.
_WORTH_ROUNDING = 200_000
# A single-precision matrix of this size stays in a common last-level cache, and a smaller copy saves nothing.
_CACHE_BYTES = 16_000_000
# Columns with lengths between this and its inverse can be multiplied twice in single precision.
_SINGLE_RANGE = 1e15


class Rows(Design):
    """Both products read A once."""

    _rough: Array | None = None

    def __init__(self, A: Array, b: Array) -> None:
        self._slabs = min(_SLABS, 1 + len(A) // 64)
        super().__init__(np.ascontiguousarray(A), b)

    def _survey(self) -> tuple[Array, Array]:
        sums = np.zeros((3, self._slabs, self.A.shape[1]))
        spread(survey, self._slabs, self.A.size, self.A, self.b, *sums)
        self._peaks = np.sqrt(sums[2].max(0))
        return sums[0].sum(0), sums[1].sum(0)

    def use_exact(self) -> None:
        self._rough, self.rounding = None, Design.rounding

    def use_rough(self) -> None:
        """Compute `curvature` in single precision, from a 16-bit copy of A if that saves much memory traffic."""
        if self.A.size < _WORTH_ROUNDING:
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

    def curvature(self, d: Array) -> tuple[Array, Array]:
        if self._rough is None:
            return super().curvature(d)
        d = d * self._units
        size = np.abs(d).max() or 1.0
        there, back = self._both(self._rough, (d / size).astype(np.float32), np.zeros(len(self.b), np.float32))
        return np.multiply(there, size, dtype=float), back * size * self._units

    def products(self, x: Array, r: Array) -> tuple[Array, Array]:
        return self._both(self.A, x, r)

    def _both(self, A: Array, x: Array, r: Array) -> tuple[Array, Array]:
        self.applications += 2
        sums = np.zeros((self._slabs, len(x)), x.dtype)
        spread(there_and_back, self._slabs, A.size / 2, A, x, r, sums)
        return r, sums.sum(0, dtype=float)
