"""The weight for the impulse noise model. The weight of an L1 data term has no unit."""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging import crops, weights
from fairpd_cli.imaging.noise.base import InitialWeight
from fairpd_cli.imaging.task import Task

# Levels are shares of the image's range. All constants were read off sweeps of the weight on Set12 crops and a BrainWeb
# slice, with 1 to 60 % of impulses and Gaussian noise up to 0.1.
_FAR, _VERY_FAR = 0.15, 0.25
# Filling the salt and pepper and keeping all else is best up to this much other noise and this share of other spikes.
_QUIET, _FEW_SPIKES = 0.03, 0.01
# A weight is a base, plus multiples of the share of outliers and of the noise level, up to a cap.
_SHARP = (0.42, 1.6, 1.2, 0.75)
_BLURRED = (0.05, 0.5, 13.0, 0.7)
_SHARPNESS_POWER, _CHANNELS_POWER = 0.6, 0.3
# A lone voxel has more TV than a lone pixel, so a volume needs less weight.
_VOLUME = 0.9
# The lower quartile of the absolute value of a standard normal variable.
_QUARTILE = 0.3186


def initial_weight(task: Task) -> InitialWeight:
    """The weight and the other noise. The weight is 0 where filling the salt and pepper is all that is needed."""
    given = crops.sample(task)
    sample = task.model.noise.prepared(given)
    values = crops.known_values(sample)
    found = 1 - values.size / max(crops.known_values(given).size, 1)
    span = (float(np.ptp(values)) if values.size else 0.0) or 1.0
    image = np.where(sample.mask, np.nan, sample.observed.astype(np.float64))  # type: ignore[arg-type]
    sigma = span * _robust_sigma(image / span) if task.model.sigma is None else task.model.sigma
    nearest, second = _distances(image) / span
    spikes, outliers = (np.count_nonzero(far) / max(far.size, 1) for far in (nearest > _VERY_FAR, second > _FAR))

    blurred = not task.forward.is_diagonal
    if not blurred and nearest.size and sigma < _QUIET * span and spikes < min(found / 4, _FEW_SPIKES):
        return InitialWeight(0.0, sigma)
    base, per_outlier, per_noise, cap = _BLURRED if blurred else _SHARP
    weight = base + per_outlier * outliers + per_noise * sigma / span
    if blurred:  # A slight blur does little to set spikes apart from detail, so it needs the weight of none.
        weight += _SHARP[0] * weights.sharpness(task) ** 2
    weight = min(weight, cap) * weights.sharpness(task) ** _SHARPNESS_POWER * len(image) ** _CHANNELS_POWER
    return InitialWeight(weight * (_VOLUME if image.shape[1] > 1 else 1), sigma)


def _distances(image: Array) -> Array:
    """How far each value lies from the closest and the next closest of its eight neighbours, where most are known."""
    padded = np.pad(image, ((0, 0), (0, 0), (1, 1), (1, 1)), constant_values=math.nan)
    around = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), axis=(2, 3)).reshape(-1, 9)
    distances = np.sort(np.abs(around - image.reshape(-1, 1)))  # The value itself comes first, and NaN last.
    return np.asarray(distances[np.isfinite(distances[:, 5]), 1:3].T)


def _robust_sigma(image: Array) -> float:
    """The level of the noise between the impulses, in an image of range 1, from the small mixed differences."""
    checks = np.abs(np.diff(np.diff(image, axis=2), axis=3)).ravel() / 2
    checks = checks[(checks > 1e-6) & (checks < 0.4)]  # Neither constant areas nor full jumps show any noise.
    return float(np.quantile(checks, 0.25)) / _QUARTILE if checks.size else 0.0
