"""The blur of a picture that is to be enlarged: was it shrunk by an ordinary filter, or softened first?"""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from fairpd_cli._types import Array
from fairpd_cli.imaging.forward.grey import brightness
from fairpd_cli.imaging.forward.shapes import bell

# Logistic regression on `features`, with the constant last. `python -m training.shrinking` fits it.
_COEFFICIENTS = (29.41, 10.1, -25.96, 33.55, -56.97, 7.73, -5.72, -19.61, 12.14)
FACTORS = (2, 3, 4)
"""Those that the networks for enlarging were trained on."""
# The shares of `filters` where it is only known that the picture was not softened. On the tuning pictures, less of the
# box gains in the mean, but leaves the worst behind bicubic.
SHARP = (0.15, 0.85, 0.0, 0.0)
# A PSF is a mix of `filters` if it differs from one by less than this share of its peak.
_MATCH = 2e-3
_SHORTEST, _MOST_VALUES = 12, 1 << 20


def was_softened(image: Array, mask: Array | None, factor: tuple[int, ...]) -> bool:
    """Whether the enlarged axes look as if a Gaussian of σ = factor/2 had come before the block mean."""
    grey, known = brightness(image, mask)
    found = features(grey, known, [axis for axis in range(3) if factor[axis] > 1])
    return found is not None and bool(found @ _COEFFICIENTS[:-1] + _COEFFICIENTS[-1] > 0)


def features(grey: Array, known: Array, axes: list[int]) -> Array | None:
    """How fast five ever finer differences along these axes fall off, in the second and in the fourth moment.

    The second moment follows texture, and the fourth the strongest edges. `None` if there is nothing to measure.
    """
    moments = np.zeros((2, 5))
    for axis in axes:
        if (size := grey.shape[axis]) < _SHORTEST:
            continue
        lines, clear = (np.moveaxis(array, axis, 0).reshape(size, -1) for array in (grey, known))
        chosen = slice(None, None, -(-grey.size // _MOST_VALUES) | 1)
        lines, clear = lines[:, chosen].astype(np.float64), clear[:, chosen]
        first = np.diff(lines, axis=0)
        bands = [(first[:-2] + 2 * first[1:-1] + first[2:]) / 4, first]
        bands += [np.diff(lines, order, axis=0) / 2 ** (order - 1) for order in (2, 4, 8)]
        for index, band in enumerate(bands):
            whole = np.lib.stride_tricks.sliding_window_view(clear, size - len(band) + 1, axis=0).all(axis=-1)
            squares = np.square(band[whole])
            moments[:, index] += np.array([squares.sum(), squares @ squares]) / max(squares.size, 1)
    return np.diff(np.log(moments) / [[2], [4]], axis=1).ravel() if moments.all() else None


def catmull_rom(t: Array) -> Array:
    """The bicubic filter, at these distances."""
    return np.where(t < 1, (1.5 * t - 2.5) * t**2 + 1, np.where(t < 2, ((2.5 - 0.5 * t) * t - 4) * t + 2, 0))


def filters(step: int) -> Array:
    """What box, bicubic and Lanczos shrinking add to the block mean, and then `degrade`'s Gaussian, one to a row."""
    count = 6 * step + step % 2
    t = np.abs(np.arange(count) - (count - 1) / 2) / step
    means = linalg.convolution_matrix(np.ones(step), size := count - step + 1)
    ordinary = np.linalg.lstsq(means, np.column_stack([catmull_rom(t), np.sinc(t) * np.sinc(t / 3) * (t < 3)]))[0].T
    rows = np.array([_centred(taps, size) for taps in (np.ones(1), *ordinary.round(12), bell(step / 2))])
    return np.asarray((rows + rows[:, ::-1]) / (2 * rows.sum(axis=1, keepdims=True)))


def mixed_psf(shares: Sequence[float] | Array, factor: tuple[int, ...]) -> Array:
    """The mean of `filters` along each enlarged axis. It may have small negative lobes."""
    return np.einsum("i,j,k", *(np.trim_zeros(shares @ filters(step)) if step > 1 else np.ones(1) for step in factor))


def sharp_psf(factor: tuple[int, ...]) -> Array:
    """One PSF for any ordinary shrinking filter, and for thick slices."""
    return mixed_psf(SHARP, factor)


def is_sharp(psf: Array | None, factor: tuple[int, ...]) -> bool:
    """Whether this is the `sharp_psf`."""
    sharp = sharp_psf(factor)
    return psf is not None and psf.shape == sharp.shape and np.allclose(psf, sharp, atol=1e-6)


def shares_of(psf: Array, step: int) -> Array | None:
    """Undo `mixed_psf` for a flat picture, or `None` if the PSF is no such mix."""
    basis = filters(step)
    size = max(len(basis.T), *psf.shape)
    if len(psf) > 1 or not all(taps % 2 for taps in psf.shape):
        return None
    basis, plane = _centred(basis, size), _centred(_centred(psf[0], size).T, size)
    shares = np.linalg.lstsq(basis.T, plane.sum(axis=0))[0].clip(0)
    taps = shares @ basis
    return shares / shares.sum() if np.abs(np.outer(taps, taps) - plane).max() < _MATCH * plane.max() else None


def _centred(taps: Array, size: int) -> Array:
    return np.pad(taps, [(0, 0)] * (taps.ndim - 1) + [((size - taps.shape[-1]) // 2,) * 2])
