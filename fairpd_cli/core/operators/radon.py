"""The Radon transform of slices, for parallel beams."""

from functools import lru_cache

import numpy as np
from scipy import fft

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import radon
from fairpd_cli.core.kernels.radon import GROUP, RIM, TAPS, WIDTH
from fairpd_cli.core.kernels.simd import aligned
from fairpd_cli.core.kernels.threads import spread
from fairpd_cli.core.operators.base import Operator, lanczos_norm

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

    @property
    def gram_bound(self) -> Array:
        """A gain for each view and cosine wave along the detector. Together they make a filter G ⪰ AAᵀ."""
        return _gram_bound(self.domain[-1], self.angles.tobytes(), self.codomain[-1], self.centre)

    def _prepared(self, dtype: np.dtype) -> tuple["_Shears", "_Shears"]:
        if dtype not in self._shears:
            cos, sin = np.cos(self.angles), np.sin(self.angles)
            upright = abs(cos) >= abs(sin)
            rest = self.domain[-1], self.codomain[-1], self.centre, dtype
            self._shears = {dtype: (_Shears(upright, cos, -sin, *rest), _Shears(~upright, -sin, cos, *rest))}
        return self._shears[dtype]


def shares(angles: Array, period: float = np.pi) -> Array:
    """The angle that each view stands for. A missing wedge is not handed to the views beside it."""
    order = np.argsort(angles % period)
    gaps = np.diff(angles[order] % period, append=angles[order[0]] % period + period)
    if len(gaps) > 2:
        gaps = np.minimum(gaps, 2 * np.partition(gaps, -2)[-2] + 1e-6)
    out = np.empty(len(angles))
    out[order] = (gaps + np.roll(gaps, 1)) / 2
    # Views in the same direction share alike.
    groups = np.unique(np.round(angles % period, 5) % round(period, 5), return_inverse=True)[1]
    return (np.bincount(groups, out) / np.bincount(groups))[groups]


@lru_cache(maxsize=2)
def _gram_bound(size: int, angles: bytes, columns: int, centre: float) -> Array:
    """A view that stands for an angle Δ gains 1/(Δ·f) from its neighbours at f cycles a pixel, and the length of a ray
    from itself. Lanczos steps find the factor, near 1, that makes this a bound."""
    projector = Radon((size, size), np.frombuffer(angles), columns, centre)
    frequencies = np.hypot(np.arange(columns) / (2 * columns), 1 / (3 * size))
    gains = (1 / np.outer(shares(projector.angles), frequencies) + size).astype(np.float32)
    return np.asarray(gains * lanczos_norm(_Whitened(projector, gains**-0.5), np.float32) ** 2)


class _Whitened(Operator):
    """A projector, and then the cosine waves of each view, each times a factor."""

    def __init__(self, projector: Radon, factors: Array) -> None:
        super().__init__(projector.domain, projector.codomain)
        self._projector, self._factors = projector, factors

    def forward(self, x: Array, out: Array) -> None:
        np.multiply(fft.dct(self._projector(x), norm="ortho"), self._factors, out=out)

    def adjoint(self, y: Array, out: Array) -> None:
        self._projector.adjoint(fft.idct(y * self._factors, norm="ortho"), out)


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
        self._detector = np.empty((count, columns), np.uint32), np.empty((count, columns, TAPS), dtype)
        radon.tabulate(steps, RIM + 2 * middle, float(centre), self._profiles.shape[1], *self._detector)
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
