"""The discrete gradient of an image."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import DTypeLike

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.differences import add_adjoint, add_gradient
from fairpd_cli.core.operators.base import Operator, clear


class Gradient(Operator):
    """Forward differences of a (channel, depth, row, column) image: along columns, rows and, in a volume, depth.

    Each is divided by the spacing of its axis relative to the finest one. Axes of length 1 do not count.
    """

    def __init__(self, shape: tuple[int, ...], spacing: tuple[float, ...] = (1.0, 1.0, 1.0)) -> None:
        super().__init__(shape, (3 if shape[1] > 1 else 2, *shape))
        axes = list(zip(shape[:0:-1], spacing[::-1], strict=True))
        finest = min((step for size, step in axes if size > 1), default=1.0)
        self.weights = np.array([finest / step if size > 1 else 0.0 for size, step in axes])
        self.norm = 2 * max(float(np.linalg.norm(self.weights)), 1.0)

    def eigenvalues(self, counts: Sequence[int], periods: Sequence[int], dtype: DTypeLike = np.float64) -> Array:
        """Those of ∇ᵀ∇ for the first `counts` waves on a grid that repeats after `periods` (depth, row, column)."""
        axes = zip(counts, periods, self.weights[::-1], strict=True)
        waves = [((2 * w * np.sin(np.pi * np.arange(count) / period)) ** 2).astype(dtype) for count, period, w in axes]
        along_depth, along_rows, along_columns = np.ix_(*waves)
        return along_depth + along_rows + along_columns

    def forward(self, x: Array, out: Array) -> None:
        clear(out)
        self.add_forward(x, 1, out)

    def adjoint(self, y: Array, out: Array) -> None:
        clear(out)
        self.add_adjoint(y, 1, out)

    def add_forward(self, x: Array, scale: float, out: Array) -> None:
        add_gradient(out, x, scale * self.weights)

    def add_adjoint(self, y: Array, scale: float, out: Array) -> None:
        add_adjoint(out, y, scale * self.weights)
