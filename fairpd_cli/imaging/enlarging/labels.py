"""Enlarge a segmentation: each new pixel takes the class whose smoothed indicator is highest there."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.enlarging import resampling

# An indicator is smoothed by a Gaussian this wide, in old pixels, and each old pixel is then put back on its own side
# of one half, as in Lempitsky (2010). More smoothing starts to move straight borders and to thicken lines.
_WIDTH, _MARGIN = 0.6, 0.05
_REACH = 6
"""The old pixels over which a border is felt."""
_MOST_CLASSES = 100_000


def enlarge_values(values: Array, sizes: tuple[int, ...]) -> Array:
    """A (channel, depth, row, column) array in these sizes. A class is one combination of the channels' values."""
    flat, classes = values.reshape(len(values), -1), np.zeros(values[0].size, np.intp)
    for channel in flat:
        _, first, classes = np.unique(classes * len(classes) + np.unique_inverse(channel)[1], True, True)
    if len(first) > _MOST_CLASSES:
        raise InputError(f"The image has {len(first):,} different values, so they are no classes. Leave out --labels.")
    return flat[:, first][:, _enlarge(classes.reshape(values.shape[1:]), sizes)]


def _enlarge(classes: Array, sizes: tuple[int, ...]) -> Array:
    from scipy import ndimage

    matrices = [resampling.weights(old, new, resampling.CUBIC) for old, new in zip(classes.shape, sizes, strict=True)]
    result = classes[np.ix_(*map(resampling.nearest, classes.shape, sizes))]
    best = np.zeros(sizes, np.float32)
    widths = [_WIDTH * (new > old) for old, new in zip(classes.shape, sizes, strict=True)]
    for number, box in enumerate(ndimage.find_objects(classes.astype(np.int32) + 1)):
        old = [
            slice(max(part.start - _REACH, 0), min(part.stop + _REACH, size))
            for part, size in zip(box, classes.shape, strict=True)
        ]
        new = [
            slice(part.start * size // before, -(-part.stop * size // before))
            for part, before, size in zip(old, classes.shape, sizes, strict=True)
        ]
        score = _smoothed(classes[*old] == number, widths)
        for axis, matrix in enumerate(matrices):
            score = resampling.along(matrix[new[axis], old[axis]], score, axis)
        wins = score > best[*new]
        best[*new][wins], result[*new][wins] = score[wins], number
    return result


def _smoothed(inside: Array, widths: list[float]) -> Array:
    """The indicator. A part too thin to have a smooth border, such as a line or a dot, keeps its full height."""
    from scipy import ndimage

    size = [2 if width else 1 for width in widths]
    thin_in, thin_out = (side & ~ndimage.grey_opening(side, size, mode="nearest") for side in (inside, ~inside))
    lows = np.where(thin_in, 1, np.where(inside, 0.5 + _MARGIN, 0)).astype(np.float32)
    highs = np.where(thin_out, 0, np.where(inside, 1, 0.5 - _MARGIN)).astype(np.float32)
    return np.asarray(ndimage.gaussian_filter(inside.astype(np.float32), widths, mode="nearest").clip(lows, highs))
