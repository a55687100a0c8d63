"""Linear resampling over the same field of view, one axis at a time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fairpd_cli._types import Array


class Filter(NamedTuple):
    """A kernel as a function of the distance, and how far it reaches."""

    weight: Callable[[Array], Array]
    radius: int


CUBIC = Filter(lambda t: np.where(t < 1, (1.5 * t - 2.5) * t**2 + 1, (((2.5 - 0.5 * t) * t - 4) * t + 2) * (t < 2)), 2)
"""Catmull-Rom, which is what "bicubic" means in most programs."""
LANCZOS = Filter(lambda t: np.sinc(t) * np.sinc(t / 3) * (t < 3), 3)


def weights(old: int, new: int, kernel: Filter, wraps: bool = False) -> sparse.csr_array:
    """The matrix from `old` pixels to `new` ones. In shrinking, the kernel widens to keep out aliasing."""
    width, centres = max(old / new, 1), (np.arange(new) + 0.5) * old / new - 0.5
    reach = int(np.ceil(kernel.radius * width))
    taps = np.floor(centres).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
    values = kernel.weight(np.abs(taps - centres[:, None]) / width) * (wraps | ((taps >= 0) & (taps < old)))
    values /= values.sum(axis=1, keepdims=True)
    rows, used = np.indices(taps.shape)[0], np.abs(values) > 1e-12
    return sparse.csr_array((values[used], (rows[used], taps[used] % old)), (new, old))


def along(matrix: sparse.csr_array, x: Array, axis: int) -> Array:
    """Apply a matrix of `weights` to one axis."""
    lines = np.moveaxis(x, axis, 0)
    product = matrix.astype(x.dtype) @ lines.reshape(len(lines), -1)
    return np.moveaxis(product.reshape(-1, *lines.shape[1:]), 0, axis)


def resample(x: Array, sizes: tuple[int, ...], kernel: Filter, wraps: tuple[bool, ...] = (False,) * 3) -> Array:
    """An array whose last three axes have these sizes."""
    for axis, size, wrapped in reversed(list(zip((-3, -2, -1), sizes, wraps, strict=True))):
        if size != x.shape[axis]:
            x = along(weights(x.shape[axis], size, kernel, wrapped), x, axis)
    return np.ascontiguousarray(x)


def nearest(old: int, new: int) -> Array:
    """The old pixel in which each new one's centre lies."""
    return (2 * np.arange(new) + 1) * old // (2 * new)
