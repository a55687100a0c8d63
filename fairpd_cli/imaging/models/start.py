"""The first iterate of an image model."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.forward.blur import margins_of
from fairpd_cli.imaging.task import Task


def first_iterate(task: Task, settings: Settings) -> Array:
    """What `solver.init` asks for, in the shape of the unknown. It may be the observation itself."""
    init, x = settings.init, task.observed
    if not isinstance(init, str):
        if init.shape != task.restored_shape:
            raise InputError(f"solver.init has shape {init.shape[1:]}, but the result has {task.restored_shape[1:]}")
        x = init
    elif init == "zeros":
        x = np.zeros(task.restored_shape, x.dtype)
    else:
        if task.mask is not None:
            x = np.where(task.mask, 0, x) if init == "observed" else fill_holes(x, task.mask)
        for axis, step in enumerate(task.factor, 1):
            if step > 1:
                x = x.repeat(step, axis) if init == "observed" else _interpolate(x, step, axis)
    if reach := margins_of(task):
        x = np.pad(x, reach, "edge")
    return np.ascontiguousarray(x, task.observed.dtype)


def _interpolate(x: Array, step: int, axis: int) -> Array:
    """Enlarge one axis linearly, keeping the field of view."""
    places = ((np.arange(x.shape[axis] * step) + 0.5) / step - 0.5).clip(0, x.shape[axis] - 1)
    below, above = x.take(np.floor(places).astype(int), axis), x.take(np.ceil(places).astype(int), axis)
    above -= below
    above *= (places % 1).astype(x.dtype).reshape(-1, *[1] * (3 - axis))
    below += above
    return below


def halve(x: Array) -> Array:
    """The sums over blocks of two along each axis of the image that is longer than 1."""
    for axis in (1, 2, 3):
        if x.shape[axis] > 1:
            lines = x.swapaxes(0, axis)
            sums = lines[::2].copy(order="K")
            sums[: len(lines) // 2] += lines[1::2]
            x = sums.swapaxes(0, axis)
    return x


def double(x: Array, shape: tuple[int, ...]) -> Array:
    """Undo `halve`'s change of shape by linear interpolation."""
    for axis in (3, 2, 1):
        if shape[axis] > 1:
            x = _interpolate(x, 2, axis)
    return x[:, : shape[1], : shape[2], : shape[3]]


def fill_holes(x: Array, missing: Array) -> Array:
    """Fill what is missing with the mean of the nearest known values, from coarse to fine, in linear time."""
    if not missing.any() or x[0].size == 1:
        return np.where(missing, 0, x)
    counts = halve((~missing).astype(np.uint8))
    coarse = fill_holes(halve(np.where(missing, 0, x)) / np.maximum(counts, 1), counts == 0)
    return np.where(missing, double(coarse, x.shape), x)
