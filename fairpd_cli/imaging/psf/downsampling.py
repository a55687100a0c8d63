"""The filters that pictures are shrunk with, as PSFs."""

from collections.abc import Sequence

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.psf.shapes import bell

FACTORS = (2, 3, 4)
"""Those that the networks for enlarging were trained on."""
# The shares of `filters` where it is only known that the picture was not softened. On the tuning pictures, less of the
# box gains in the mean, but leaves the worst behind bicubic.
SHARP = (0.15, 0.85, 0.0, 0.0)
# A PSF is a mix of `filters` if it differs from one by less than this share of its peak.
_MATCH = 2e-3


def catmull_rom(t: Array) -> Array:
    """The bicubic filter, at these distances."""
    return np.where(t < 1, (1.5 * t - 2.5) * t**2 + 1, np.where(t < 2, ((2.5 - 0.5 * t) * t - 4) * t + 2, 0))


def filters(step: int) -> Array:
    """What box, bicubic and Lanczos shrinking add to the block mean, and then `degrade`'s Gaussian, one to a row."""
    count = 6 * step + step % 2
    t = np.abs(np.arange(count) - (count - 1) / 2) / step
    size = count - step + 1
    means = np.tri(count, size) - np.tri(count, size, -step)  # The matrix of convolution with `step` ones.
    ordinary = np.linalg.lstsq(means, np.column_stack([catmull_rom(t), np.sinc(t) * np.sinc(t / 3) * (t < 3)]))[0].T
    rows = np.array([_centred(taps, size) for taps in (np.ones(1), *ordinary.round(12), bell(step / 2))])
    return np.asarray((rows + rows[:, ::-1]) / (2 * rows.sum(axis=1, keepdims=True)))


def mixed_psf(shares: Sequence[float] | Array, factor: tuple[int, ...]) -> Array:
    """The mean of `filters` along each enlarged axis. It may have small negative lobes."""
    return np.einsum("i,j,k", *(np.trim_zeros(shares @ filters(step)) if step > 1 else np.ones(1) for step in factor))


def gaussian_psf(factor: tuple[int, ...]) -> Array:
    """A Gaussian of σ = factor/2 fine pixels along each enlarged axis, cut where SciPy's is."""
    return np.einsum("i,j,k", *(bell(step / 2) if step > 1 else np.ones(1) for step in factor))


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
