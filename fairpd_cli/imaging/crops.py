"""A small sample of an image that stands for the whole, so that tuning costs the same at any size."""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.task import Task

# With this many crops of these sizes, the weight for a 512×512 picture is within 0.02 dB of the one from all of it.
_CROPS = 16
_FLAT_CROP = (1, 40, 56)
_VOLUME_CROP = (12, 12, 32)
_CANDIDATES = 8 * _CROPS
# The variance of a candidate is judged from every fourth pixel along each axis.
_GLANCE = 4


def sample(task: Task, flat_crop: tuple[int, int, int] = _FLAT_CROP, crops: int = _CROPS) -> Task:
    """The task on crops of its image, set side by side along the columns. They span the range from flat to busy.

    Constant and missing areas have no say in a weight, and are left out. A small image is its own sample.
    """
    image, mask, sizes = task.observed, task.mask, task.observed.shape[1:]
    crop = np.minimum(sizes, _VOLUME_CROP if sizes[0] > 1 else flat_crop)
    for axis in (2, 1, 0):  # What a thin image lacks along one axis, it makes up along another.
        crop[axis] = min(sizes[axis], crop[axis] * max(1, math.prod(flat_crop) // crop.prod()))
    if math.prod(sizes) <= crops * crop.prod() or not task.forward.on_grid:
        return task
    # Corners are drawn past the ends and pushed back, or else the border would hardly be seen.
    corners = np.random.default_rng(0).integers(-(crop // 2), sizes - crop // 2, (_CANDIDATES, 3)).clip(0, sizes - crop)
    spread = variances(
        _cut(image, corners, crop, _GLANCE), None if mask is None else _cut(mask, corners, crop, _GLANCE)
    )
    ranked = np.argsort(spread, kind="stable")
    if spread.any():
        ranked = ranked[spread[ranked] > 0]
    count = min(crops, len(ranked))
    corners = corners[np.sort(ranked[(2 * np.arange(count) + 1) * len(ranked) // (2 * count)])]
    mask = None if mask is None else _joined(mask, corners, crop)
    return task.with_data(values=_joined(image, corners, crop), mask=mask)


def _cut(image: Array, corners: Array, crop: Array, step: int = 1) -> Array:
    """Shape (channel, crop, depth, row, column)."""
    windows = np.lib.stride_tricks.sliding_window_view(image, tuple(crop), axis=(1, 2, 3))
    return np.asarray(windows[..., ::step, ::step, ::step][:, corners[:, 0], corners[:, 1], corners[:, 2]])


def _joined(image: Array, corners: Array, crop: Array) -> Array:
    return np.ascontiguousarray(np.concatenate(list(_cut(image, corners, crop).swapaxes(0, 1)), axis=-1))


def glance(values: Array, count: int) -> Array:
    """About `count` evenly spaced values. The step is odd, so that it does not keep to the same columns."""
    step = values.size // count | 1
    return np.array(values.ravel()[::step]) if values.flags.c_contiguous else np.asarray(values.flat[::step])


def known_glance(image: Array, mask: Array | None, count: int) -> Array:
    """Those of a `glance` that are not missing."""
    values = glance(image, count)
    return values if mask is None else values[~glance(np.broadcast_to(mask, image.shape), count)]


def known_values(task: Task) -> Array:
    """The values of a sample that are not missing, in double precision."""
    values = task.observed.astype(np.float64)
    return values.ravel() if task.mask is None else values[~np.broadcast_to(task.mask, values.shape)]


def blocks(image: Array, side: int) -> Array:
    """The image's planes cut into squares, as (channel, square, row, column). What is left over is dropped."""
    channels, depth, rows, columns = image.shape
    high, wide = min(side, rows), min(side, columns)
    whole = image[:, :, : rows - rows % high, : columns - columns % wide]
    squares = whole.reshape(channels, depth, rows // high, high, columns // wide, wide).swapaxes(3, 4)
    return squares.reshape(channels, -1, high, wide)


def variances(crops: Array, missing: Array | None) -> Array:
    """The variance of each crop's known values, as a mean over the channels. Crops run along the second axis."""
    values = crops.reshape(*crops.shape[:2], -1).astype(np.float64)
    known = np.ones_like(values[:1]) if missing is None else ~missing.reshape(*missing.shape[:2], -1)
    counts = known.sum(axis=2, keepdims=True)
    values -= (values * known).sum(axis=2, keepdims=True) / np.maximum(counts, 1)
    return np.asarray(((values**2 * known).sum(axis=2) / np.maximum(counts[..., 0] - 1, 1)).mean(axis=0))


def coarsest_axis(image: Array) -> int:
    """The axis of a volume's thick slices, where the scene passes for noise: depth, unless another is far rougher."""
    if min(image.shape[1:]) < 2:
        return 1
    middle = image[:1, *(slice(max(size // 2 - 32, 0), size // 2 + 32) for size in image.shape[1:])].astype(np.float64)
    steps = [np.median(np.abs(np.diff(middle, axis=axis))) for axis in (1, 2, 3)]
    return 1 + int(np.argmax(np.multiply(steps, (1.2, 1, 1))))
