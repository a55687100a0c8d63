"""Convolution with a point-spread function, and down-sampling after it."""

import math
from functools import cached_property

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import threads_for
from fairpd_cli.core.operators.base import Operator, lanczos_norm
from fairpd_cli.core.operators.separable import AxisMap, Separable, source_indices

# On 512×512 and 2048×2048 images a separable filter beats the FFT up to about this many taps, summed over the axes.
_MOST_SEPARABLE_TAPS = 100


def blur(shape: tuple[int, ...], psf: Array, boundary: str, factor: tuple[int, ...] = (1, 1, 1)) -> Operator:
    """Blur an image of `shape` (channel, depth, row, column), then take the mean of blocks of `factor`.

    With the `open` boundary the operator's domain is the larger scene that the frame sees; see `frame`.
    """
    factors = separate(psf)
    if factors is None or sum(psf.shape) > _MOST_SEPARABLE_TAPS:
        fourier = FourierBlur(shape, psf, boundary)
        return fourier if max(factor) == 1 else Chain(fourier, blur(shape, np.ones((1, 1, 1)), boundary, factor))
    maps = {
        axis: AxisMap(shape[axis], taps, boundary, step)
        for axis, (taps, step) in enumerate(zip(factors, factor, strict=True), 1)
        if len(taps) > 1 or step > 1
    }
    return Separable(tuple(maps[i].inputs if i in maps else n for i, n in enumerate(shape)), maps)


def margins(psf: Array) -> list[tuple[int, int]]:
    """How far the scene reaches before and after the frame, along each of an image's four axes."""
    return [(0, 0), *((taps - 1 - taps // 2, taps // 2) for taps in psf.shape)]


def frame(scene: Array, psf: Array) -> Array:
    """The part of an `open` scene that lies inside the frame."""
    return scene[tuple(slice(a, n - b) for (a, b), n in zip(margins(psf), scene.shape, strict=True))]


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

    def __init__(self, shape: tuple[int, ...], psf: Array, boundary: str) -> None:
        from scipy import fft

        padded = (shape[0], *(n + taps - 1 for n, taps in zip(shape[1:], psf.shape, strict=True)))
        super().__init__(padded if boundary == "open" else shape, shape)
        self._psf, self._boundary = psf, boundary
        self._axes = tuple(axis for axis in (1, 2, 3) if psf.shape[axis - 1] > 1) or (3,)
        self._cyclic = boundary == "periodic" and all(
            fft.next_fast_len(shape[i]) == shape[i] >= psf.shape[i - 1] for i in self._axes
        )
        fast = tuple(fft.next_fast_len(n, real=True) if i in self._axes else n for i, n in enumerate(padded))
        self._canvas = shape if self._cyclic else fast
        self._start = [0 if self._cyclic else before for before, _ in margins(psf)]
        self._frame = tuple(slice(a, a + n) for a, n in zip(self._start, shape, strict=True))
        self._scene = tuple(slice(n) for n in padded)
        # Each padded place outside the frame, and the place inside that it repeats.
        self._repeats = [
            (axis, place, int(source) + self._start[axis])
            for axis in (self._axes if boundary != "open" and not self._cyclic else ())
            for place, source in enumerate(source_indices(shape[axis], psf.shape[axis - 1], boundary))
            if place != source + self._start[axis]
        ]
        self._spectra: dict[tuple[np.dtype, bool], Array] = {}

    def _convolve(self, x: Array, transposed: bool) -> Array:
        from scipy import fft

        key, workers = (x.dtype, transposed), threads_for(4 * x.size)
        if key not in self._spectra:
            kernel = np.zeros([n if i in self._axes else 1 for i, n in enumerate(self._canvas)])
            places = [
                (np.arange(taps) - taps // 2) % n for taps, n in zip(self._psf.shape, kernel.shape[1:], strict=True)
            ]
            kernel[0][np.ix_(*places)] = self._psf
            spectrum = fft.rfftn(kernel.astype(x.dtype), axes=self._axes, workers=workers)
            self._spectra[key] = spectrum.conj() if transposed else spectrum
        spectrum = fft.rfftn(x, axes=self._axes, workers=workers)
        spectrum *= self._spectra[key]
        *leading, last = self._axes
        if leading:  # in two calls, since irfftn copies its input even when it may overwrite it
            spectrum = fft.ifftn(spectrum, axes=leading, workers=workers, overwrite_x=True)
        return fft.irfft(spectrum, x.shape[last], axis=last, workers=workers)

    def forward(self, x: Array, out: Array) -> None:
        if not self._cyclic:
            canvas = self._work.get("scene", self._canvas, x.dtype)
            canvas[self._scene if self._boundary == "open" else self._frame] = x
            for axis, place, source in self._repeats:
                lines = canvas.swapaxes(0, axis)
                lines[place] = lines[source]
            x = canvas
        out[...] = self._convolve(x, False)[self._frame]

    def adjoint(self, y: Array, out: Array) -> None:
        if not self._cyclic:
            canvas = self._work.get("frame", self._canvas, y.dtype)
            canvas[self._frame] = y
            y = canvas
        scene = self._convolve(y, True)
        for axis, place, source in self._repeats:
            lines = scene.swapaxes(0, axis)
            lines[source] += lines[place]
        out[...] = scene[self._scene if self._boundary == "open" else self._frame]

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
