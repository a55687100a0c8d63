"""Weights in closed form, from the noise level, the image's contrast and the blur."""

import math

import numpy as np

from fairpd_cli.imaging.crops import blocks, known_values, variances
from fairpd_cli.imaging.task import Task

# The constants of `gaussian_weight` minimise the PSNR lost against the best weight, over 166 deblurring and upscaling
# tasks on Set12, the BrainWeb slices, and a few colour and volume crops. The mean loss there is 0.1 dB.
_GAIN = 0.76
# The best denoising weight levels off near these multiples of σ as the noise grows.
_MOST, _MOST_FOR_VOLUME = 0.85, 0.55
# The nuclear norm's force as a share of TV's. This gains 1.4 dB on BrainWeb slices and 0.1 dB on Set12; more of it
# gains more on the first and loses on the second. On more pixels it would take most of the time, and is left out.
_RANK_FORCE, _LARGEST_LOW_RANK = 0.2, 1 << 21
# Texture that passes for noise, as a share of the contrast, and the share of an estimate that is kept in any case. They
# halve the loss on Set12 at σ = 0.01 and 0.02.
_TEXTURE, _LEAST_KEPT = 0.1, 0.75
_BLOCK = 8
# Pure noise shows about this much contrast, as a share of its level, after its variance is taken off.
_LEAST_CONTRAST = 0.25
# A blur is never known exactly, so an inverse problem has at least this much noise, as a share of the contrast.
_LEAST_NOISE = 0.005


def contrast(sample: Task, sigma: float) -> float:
    """The mean standard deviation of the image within small squares, without the noise."""
    missing = None if sample.mask is None else blocks(sample.mask, _BLOCK)
    spread = variances(blocks(sample.observed, _BLOCK), missing)
    if missing is not None:
        spread = spread[(~missing).sum(axis=(2, 3)).min(axis=0) > 1]
    if not spread.any():  # The squares are too small, or in step with a pattern.
        values = known_values(sample)
        spread = np.array([values.var() if values.size and np.ptp(values) else 0.0])
    return max(float(np.sqrt(np.maximum(spread - sigma**2, 0)).mean()), _LEAST_CONTRAST * sigma)


def without_texture(sample: Task, sigma: float) -> float:
    """An estimate of the noise, less the fine texture that a picture of this contrast usually adds to it."""
    return math.sqrt(max(sigma**2 - (_TEXTURE * contrast(sample, sigma)) ** 2, (_LEAST_KEPT * sigma) ** 2))


def sharpness(task: Task) -> float:
    """The Euclidean norm of the PSF: 1 without blur, and the smaller the wider it is."""
    psf = task.forward.kernel
    return 1.0 if psf is None else float(np.linalg.norm(psf))


def gaussian_weight(sample: Task, sigma: float) -> float:
    """0.76 · σ · √(σ/contrast) · √channels · the forward model's sensitivity."""
    spread = contrast(sample, sigma)
    if not spread:
        return 0.0
    channels = math.sqrt(len(sample.observed))
    if sample.forward.is_diagonal:
        most = _MOST_FOR_VOLUME if sample.observed.shape[1] > 1 else _MOST
        return channels * sigma * min(_GAIN * math.sqrt(sigma / spread), most)
    sigma = max(sigma, _LEAST_NOISE * spread)
    return _GAIN * channels * sigma * math.sqrt(sigma / spread) * sample.forward.sensitivity(sample)


def rank_weight(task: Task) -> float:
    """The weight of the nuclear norm beside that of TV. Its force on a value falls with the root of the longer side."""
    channels, *sizes = task.shape
    pixels = math.prod(sizes)
    if pixels > _LARGEST_LOW_RANK:
        return 0.0
    longer = pixels / max(sizes) if min(sizes) > 1 else max(sizes)
    return _RANK_FORCE * (task.model.weight or 0.0) * math.sqrt(longer / channels)
