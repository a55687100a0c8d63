"""The Radon transform of slices, for parallel beams."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import radon
from fairpd_cli.core.kernels.lanes import aligned
from fairpd_cli.core.kernels.radon import GROUP, RIM, TAPS, WIDTH
from fairpd_cli.core.kernels.threads import spread
from fairpd_cli.core.operators.base import Operator

# A pixel's share in one view takes about this part of the time of a pass over it.
_WORK = 1 / 4


class Radon(Operator):
    """From square slices (..., size, size) to sinograms (..., view, column), in pixels of the detector's width.

    The axis goes through the middle of a slice and falls on the column `centre`. A point that lies x to its right and
    y above it falls x cos θ + y sin θ further on, as in scikit-image and ASTRA. Angles are in radians.
    """

    def __init__(self, shape: tuple[int, ...], angles: Array, columns: int, centre: float) -> None:
        super().__init__(shape, (*shape[:-2], len(angles), columns))
        self.angles, self.centre = np.asarray(angles, np.float64), centre
        self._shears: dict[np.dtype, tuple[_Shears, _Shears]] = {}

    def forward(self, x: Array, out: Array) -> None:
        rows, columns = self._prepared(x.dtype)
        for index in np.ndindex(self.domain[:-2]):
            rows.project(x[index], out[index])
            columns.project(x[index].T, out[index])

    def adjoint(self, y: Array, out: Array) -> None:
        rows, columns = self._prepared(y.dtype)
        for index in np.ndindex(self.domain[:-2]):
            np.copyto(out[index], columns.back_project(y[index]).T)
            out[index] += rows.back_project(y[index])

    def _prepared(self, dtype: np.dtype) -> tuple["_Shears", "_Shears"]:
        if dtype not in self._shears:
            cos, sin = np.cos(self.angles), np.sin(self.angles)
            upright = abs(cos) >= abs(sin)
            rest = self.domain[-1], self.codomain[-1], self.centre, dtype
            self._shears = {dtype: (_Shears(upright, cos, -sin, *rest), _Shears(~upright, -sin, cos, *rest))}
        return self._shears[dtype]


class _Shears:
    """The tables and buffers of the `chosen` views, in which a pixel falls `along` further on the detector than the
    one before it in its line, and `across` further than the one in the line before."""

    def __init__(
        self, chosen: Array, along: Array, across: Array, size: int, columns: int, centre: float, dtype: np.dtype
    ) -> None:
        self._views, self._size = np.flatnonzero(chosen), size
        steps, slopes = along[chosen], across[chosen] / along[chosen]
        count, middle = len(steps), (size - 1) / 2
        self._lines = aligned((_whole(size, GROUP), _whole(size, WIDTH) + 2 * RIM), dtype)
        self._profiles = aligned((_whole(count, GROUP), 2 * _whole(size, WIDTH) + 3 * RIM), dtype)
        self._spare = aligned(self._profiles.shape, dtype)
        moves = np.zeros((len(self._profiles), len(self._lines)))
        moves[:count] = RIM + middle + np.outer(slopes, np.arange(len(self._lines)) - middle)
        self._moves = moves.astype(np.int32), (moves % 1).astype(dtype)
        # The two linear interpolations each add step²/6 to the variance of a pixel's shadow, and the column's width
        # adds 1/12. This much sharpening leaves the 1/6 of a square pixel seen through a strip.
        amounts = (1 / 6 - 1 / (24 * steps**2)).astype(dtype)
        self._detector = amounts, np.empty((count, columns), np.uint32), np.empty((count, columns, TAPS), dtype)
        radon.tabulate(steps, RIM + 2 * middle, float(centre), self._profiles.shape[1], *self._detector[1:])
        self._work = _WORK * count * size**2

    def project(self, x: Array, sinogram: Array) -> None:
        self._lines[: self._size, RIM : RIM + self._size] = x
        self._lines[:, RIM + self._size :] = 0
        buffers = sinogram, self._lines, self._profiles, self._spare, self._views
        spread(radon.project, len(self._views), self._work, *buffers, *self._moves, *self._detector)

    def back_project(self, sinogram: Array) -> Array:
        buffers = np.ascontiguousarray(sinogram), self._profiles, self._spare, self._views
        spread(radon.to_profiles, len(self._views), self._work, *buffers, *self._detector)
        spread(radon.back_project, self._size, self._work, self._lines, self._profiles, *self._moves)
        return self._lines[: self._size, RIM : RIM + self._size]


def _whole(count: int, unit: int) -> int:
    return -(-count // unit) * unit
