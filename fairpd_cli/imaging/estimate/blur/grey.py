"""The part of an image that can tell of its blur: its brightness, without padding or missing values."""

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur.padding import padding

_GLANCED_ROWS = 512
_MEDIAN_DEVIATION = 0.6745


def brightness(image: Array, mask: Array | None) -> tuple[Array, Array]:
    """The mean of the channels on a scale of 0 to 1, and where it is known. Each is (depth, row, column).

    What is missing takes the nearest known value, so that it makes no edge.
    """
    missing = np.zeros(image.shape[1:], bool) if mask is None else np.asarray(mask.any(axis=0))
    if (padded := padding(image)) is not None:
        missing = missing | padded
    grey = image.mean(axis=0)
    if missing.any() and not missing.all():
        grey = grey[nearest_known(missing)]
    grey -= grey.min()
    grey /= grey.max() or 1
    return grey.astype(np.float32), ~missing


def nearest_known(missing: Array) -> tuple[Array, ...]:
    """The index of the nearest place that is not missing, for each place."""
    return tuple(ndimage.distance_transform_edt(missing, return_distances=False, return_indices=True))


def finest_noise(grey: Array, known: Array) -> float:
    """The level of white noise that the finest diagonal detail shows. Blur leaves nothing else there."""
    middle = len(grey) // 2, slice(max(grey.shape[1] - _GLANCED_ROWS, 0) // 2, (grey.shape[1] + _GLANCED_ROWS) // 2)
    detail = np.diff(np.diff(grey[middle], 2, axis=0), 2, axis=1)[known[middle][1:-1, 1:-1]]
    return float(np.median(np.abs(detail))) / (6 * _MEDIAN_DEVIATION) if detail.size else 0.0
