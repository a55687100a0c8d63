"""SNR, PSNR, SSIM and the spectral angle, on arrays of shape (..., channel, depth, row, column)."""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import scores as sums
from fairpd_cli.core.kernels.threads import spread

_RADIUS, _SIGMA = 5, 1.5
"""The window of Wang et al. 2004."""


def score(
    x: Array, reference: Array, peak: float = 1.0, *, bands: bool = False, ignore: Array | None = None
) -> dict[str, float]:
    """`snr` and `psnr` in dB, and `ssim`. Equal arrays score an infinite SNR.

    SSIM is scikit-image's with Gaussian weights and the population covariance, averaged over channels; along an axis
    shorter than 11 the window is cut to fit. With `bands`, SNR and PSNR are means over the channels too.
    Where `ignore` is true, `x` is taken to be right, and PSNR does not count the value.
    """
    dtype = np.result_type(x.dtype, reference.dtype, np.float32)
    counts = np.full(math.prod(x.shape[:-3]), math.prod(x.shape[-3:]))
    if ignore is not None:
        x = np.where(ignore, reference, x)
        counts -= np.broadcast_to(ignore, x.shape).sum(axis=(-3, -2, -1)).ravel()
    x, reference = (np.ascontiguousarray(array, dtype).reshape(-1, *x.shape[-3:]) for array in (x, reference))

    width = x.shape[-1]
    rows = np.empty((x.size // width, 2))
    spread(sums.squared_errors, len(rows), x.size, x.reshape(-1, width), reference.reshape(-1, width), rows)
    errors, energies = rows.reshape(len(x), -1, 2).sum(axis=1).T
    if not bands:
        errors, energies, counts = (array.sum(keepdims=True) for array in (errors, energies, counts))
    return {
        "snr": decibels(energies, errors),
        "psnr": decibels(counts * peak * peak, errors),
        "ssim": _ssim(x, reference, peak),
    }


def spectral_angle(x: Array, reference: Array) -> float:
    """The mean angle between spectra, in degrees, over the pixels where neither is zero."""
    angles = spectral_angles(x, reference)
    return float(angles.mean()) if angles.size else math.nan


def spectral_angles(x: Array, reference: Array) -> Array:
    """Each of those angles."""

    def dot(a: Array, b: Array) -> Array:
        return np.einsum("...czyx,...czyx->...zyx", a, b, dtype=np.float64)

    lengths = np.sqrt(dot(x, x)) * np.sqrt(dot(reference, reference))
    lit = lengths > 0
    return np.degrees(np.arccos(np.clip(dot(x, reference)[lit] / lengths[lit], -1, 1)))


def decibels(signals: Array, errors: Array) -> float:
    """The mean ratio in dB. A dead or faultless band has no finite ratio, and is left out of the mean."""
    usable = (signals > 0) & (errors > 0)
    if usable.any():
        return float(10 * np.mean(np.log10(signals[usable]) - np.log10(errors[usable])))
    return -math.inf if errors.any() else math.inf


def _ssim(x: Array, reference: Array, peak: float) -> float:
    windows = [_window(size) for size in x.shape[1:]]
    depth, rows, columns = (size - len(window) + 1 for size, window in zip(x.shape[1:], windows, strict=True))
    parts = np.empty((len(x), depth, -(-rows // sums.STRIP)))
    spread(sums.similarity, parts.size, 20 * x.size, x, reference, *windows, float(peak), parts)
    return float(parts.sum() / (len(x) * depth * rows * columns))


def _window(size: int) -> Array:
    radius = min(_RADIUS, (size - 1) // 2)
    weights = np.exp(-0.5 * (np.arange(-radius, radius + 1) / _SIGMA) ** 2)
    return weights / weights.sum()
