"""Convolution with a point-spread function, and down-sampling after it."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import flat
from fairpd_cli.core.operators.base import Operator, lanczos_norm
from fairpd_cli.core.operators.separable import AxisMap, Separable, source_indices

if TYPE_CHECKING:  # They import Numba, which a separable blur may never need.
    from fairpd_cli.core.kernels.fourier import Fourier
    from fairpd_cli.core.kernels.padding import Strip

# Deblurring is quicker with a separable filter than with the FFT up to about this many taps, summed over the axes.
# Down-sampling spares most of a filter's work, and none of the FFT's.
_MOST_TAPS, _MOST_TAPS_BEFORE_SAMPLING = 24, 100
# A scene is worth shortening if it has more voxels than this, and more than twice those of its frame.
_LARGE_SCENE = 1 << 18
# A short margin lets this share of the light wrap round from the far side of the frame, and is at least this long: in
# voxels, and as a share of the axis. On wide-field stacks that loses about 0.15 dB against four times the margin.
_WRAPPED_LIGHT, _LEAST_MARGIN, _LEAST_MARGIN_SHARE = 0.025, 16, 1 / 8

Margins = list[tuple[int, int]]
"""How far a scene reaches before and after its frame, along each of an image's four axes."""


def blur(
    shape: tuple[int, ...],
    psf: Array,
    boundary: str,
    factor: tuple[int, ...] = (1, 1, 1),
    reach: Margins | None = None,
) -> Operator:
    """Blur an image of `shape` (channel, depth, row, column), then take the mean of blocks of `factor`.

    With the `open` boundary the operator's domain is a larger scene: all that the frame sees, or less if `reach` says.
    """
    factors = separate(psf)
    most = _MOST_TAPS if max(factor) == 1 else _MOST_TAPS_BEFORE_SAMPLING
    if factors is None or sum(psf.shape) > most or reach not in (None, margins(psf)):
        fourier = FourierBlur(shape, psf, boundary, reach)
        return fourier if max(factor) == 1 else Chain(fourier, blur(shape, np.ones((1, 1, 1)), boundary, factor))
    maps = {
        axis: AxisMap(shape[axis], taps, boundary, step)
        for axis, (taps, step) in enumerate(zip(factors, factor, strict=True), 1)
        if len(taps) > 1 or step > 1
    }
    return Separable(tuple(maps[i].inputs if i in maps else n for i, n in enumerate(shape)), maps)


def margins(psf: Array) -> Margins:
    """Those of the whole scene that a frame sees."""
    return [(0, 0), *((taps - 1 - taps // 2, taps // 2) for taps in psf.shape)]


def short_margins(psf: Array, shape: tuple[int, ...]) -> Margins:
    """Those of a scene that repeats soon after the frame, if a wide 3-D PSF would make the whole one much larger."""
    from fairpd_cli.core.kernels.fourier import fast_size

    whole = math.prod(n + taps - 1 for n, taps in zip(shape[1:], psf.shape, strict=True))
    if len(psf) == 1 or whole <= max(_LARGE_SCENE, 2 * math.prod(shape[1:])):
        return margins(psf)
    found, magnitudes = [(0, 0)], psf if psf.min() >= 0 else np.abs(psf)
    for n, taps, others in zip(shape[1:], psf.shape, ((1, 2), (0, 2), (0, 1)), strict=True):
        light, away = magnitudes.sum(axis=others), np.abs(np.arange(taps) - taps // 2)
        length = max(_LEAST_MARGIN, int(_LEAST_MARGIN_SHARE * n))
        while light @ (away - length).clip(0, n) > _WRAPPED_LIGHT * n:
            length += 1
        length = min(fast_size(n + length) - n, taps - 1)
        found.append((length // 2, length - length // 2))
    return found


def frame(scene: Array, reach: Margins) -> Array:
    """The part of a scene that lies inside the frame."""
    return scene[tuple(slice(a, n - b) for (a, b), n in zip(reach, scene.shape, strict=True))]


def separate(psf: Array) -> list[Array] | None:
    """The three filters whose outer product is the PSF (which sums to 1), if there are such."""
    factors = [psf.sum(axis=others, dtype=np.float64) for others in ((1, 2), (0, 2), (0, 1))]
    if np.abs(np.einsum("i,j,k", *factors) - psf).max() > 1e-7 * np.abs(psf).max():
        return None
    return [taps / taps.sum() for taps in factors]


def is_symmetric(psf: Array) -> bool:
    """Whether the PSF is its own mirror image, about its centre, along every axis."""
    return all(taps % 2 and np.allclose(psf, np.flip(psf, axis)) for axis, taps in enumerate(psf.shape))


class FourierBlur(Operator):
    """Convolution by FFT: pad as the boundary says, convolve, and keep the part that did not wrap round."""

    def __init__(self, shape: tuple[int, ...], psf: Array, boundary: str, reach: Margins | None = None) -> None:
        from fairpd_cli.core.kernels.fourier import Fourier, fast_size, is_fast

        cyclic = boundary == "periodic" and all(map(is_fast, shape[1:]))
        reach = [(0, 0)] * 4 if cyclic else reach or margins(psf)
        self._padded = tuple(n + sum(ends) for n, ends in zip(shape, reach, strict=True))
        super().__init__(self._padded if boundary == "open" else shape, shape)
        self._psf, self._boundary, self._reach = psf, boundary, reach
        # Under a flat PSF, slices count as channels.
        self._depth = self._padded[1] if len(psf) > 1 else 1
        self.fourier = Fourier(tuple(fast_size(n) for n in (self._depth, *self._padded[2:])))
        # Each padded place outside the frame, and the place inside that it repeats.
        self._repeats = [
            (axis, place, int(source) + reach[axis][0])
            for axis in ((1, 2, 3) if self._padded != self.domain else ())
            for place, source in enumerate(source_indices(shape[axis], psf.shape[axis - 1], boundary))
            if place != source + reach[axis][0]
        ]
        self.is_convolution = cyclic or boundary == "open"
        """Whether it is a part of one convolution on the canvas, with no padding before."""
        self._arrays: tuple[Array, Array] | None = None

    def response(self, fourier: "Fourier", dtype: np.dtype) -> Array:
        """The PSF's spectrum, for a scene and a frame that both lie in the canvas's first corner."""
        centre = tuple(taps // 2 + before for taps, (before, _) in zip(self._psf.shape, self._reach[1:], strict=True))
        return fourier.response(self._psf, centre, dtype)

    def padding(self, fourier: "Fourier", dtype: np.dtype) -> "list[Strip] | None":
        """The strips of the canvas outside the frame, or `None` for a volume or a scene that wraps round."""
        from fairpd_cli.core.kernels.padding import strips

        if self.codomain[1:] == fourier.sizes:
            return []
        if self.domain[1] > 1 or self._boundary != "open" or self._reach != margins(self._psf):
            return None
        return strips(self._psf[0].astype(dtype), self.codomain[2:], fourier.sizes[1:])

    def spectra(self, dtype: np.dtype) -> tuple[Array, Array]:
        """The response, and a scratch spectrum that others may use between convolutions."""
        if self._arrays is None or self._arrays[0].dtype != dtype:
            channels = self.domain[0] * self._padded[1] // self._depth
            self._arrays = self.response(self.fourier, dtype), self.fourier.empty(channels, dtype)
        return self._arrays

    def _convolve(self, x: Array, out: Array, transposed: bool) -> None:
        response, scratch = self.spectra(out.dtype)
        x = np.ascontiguousarray(x, out.dtype)
        x, out = (flat(a).reshape(len(scratch), -1, *a.shape[2:]) for a in (x, out))
        self.fourier.convolve(x, response, out, scratch, transposed)

    def forward(self, x: Array, out: Array) -> None:
        if self._repeats:
            scene = self._work.get("scene", self._padded, x.dtype)
            frame(scene, self._reach)[...] = x
            for axis, place, source in self._repeats:
                lines = scene.swapaxes(0, axis)
                lines[place] = lines[source]
            x = scene
        self._convolve(x, out, False)

    def adjoint(self, y: Array, out: Array) -> None:
        scene = self._work.get("scene", self._padded, y.dtype) if self._repeats else out
        self._convolve(y, scene, True)
        if self._repeats:
            for axis, place, source in self._repeats:
                lines = scene.swapaxes(0, axis)
                lines[source] += lines[place]
            out[...] = frame(scene, self._reach)

    @cached_property
    def norm(self) -> float:
        """1 for a non-negative PSF, unless reflection piles a lopsided one up at an edge."""
        if self._psf.min() >= 0 and (self._boundary != "reflect" or is_symmetric(self._psf)):
            return float(self._psf.sum())
        return lanczos_norm(self, np.float32)


class Chain(Operator):
    """`second` after `first`."""

    def __init__(self, first: Operator, second: Operator) -> None:
        super().__init__(first.domain, second.codomain)
        self._first, self._second = first, second

    def forward(self, x: Array, out: Array) -> None:
        between = self._work.get("between", self._first.codomain, x.dtype)
        self._first.forward(x, between)
        self._second.forward(between, out)

    def adjoint(self, y: Array, out: Array) -> None:
        between = self._work.get("between", self._first.codomain, y.dtype)
        self._second.adjoint(y, between)
        self._first.adjoint(between, out)

    @cached_property
    def norm(self) -> float:
        """The product of the two norms."""
        return math.prod((self._first.norm, self._second.norm))
