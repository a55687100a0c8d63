"""Linear resampling over the same field of view, one axis at a time."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.banded import Band


class Filter(NamedTuple):
    """A kernel as a function of the distance, and how far it reaches."""

    weight: Callable[[Array], Array]
    radius: int


CUBIC = Filter(lambda t: np.where(t < 1, (1.5 * t - 2.5) * t**2 + 1, (((2.5 - 0.5 * t) * t - 4) * t + 2) * (t < 2)), 2)
"""Catmull-Rom, which is what "bicubic" means in most programs."""
LANCZOS = Filter(lambda t: np.sinc(t) * np.sinc(t / 3) * (t < 3), 3)


@lru_cache(maxsize=8)
def band(old: int, new: int, kernel: Filter, wraps: bool = False) -> Band:
    """The map from `old` pixels to `new` ones. In shrinking, the kernel widens to keep out aliasing."""
    width, centres = max(old / new, 1), (np.arange(new) + 0.5) * old / new - 0.5
    reach = int(np.ceil(kernel.radius * width))
    taps = np.floor(centres).astype(int)[:, None] + np.arange(1 - reach, reach + 1)
    values = kernel.weight(np.abs(taps - centres[:, None]) / width) * (wraps | ((taps >= 0) & (taps < old)))
    values /= values.sum(axis=1, keepdims=True)
    return Band(taps % old, values * (np.abs(values) > 1e-12))


@lru_cache(maxsize=8)
def _gaussian(size: int, width: float) -> Band:
    reach = int(4 * width + 0.5)
    offsets = np.arange(-reach, reach + 1)
    bell = np.exp(-0.5 * (offsets / width) ** 2)
    sources = np.pad(np.arange(size), reach, "symmetric")[np.arange(size)[:, None] + reach + offsets]
    return Band(sources, np.broadcast_to(bell / bell.sum(), sources.shape))


def smoothed(x: Array, widths: list[float]) -> Array:
    """Under a Gaussian with these deviations along the last axes, mirrored at their ends."""
    for axis, width in enumerate(widths, -len(widths)):
        x = _gaussian(x.shape[axis], width).product(x, axis) if width else x
    return x


def weights(old: int, new: int, kernel: Filter) -> Any:
    """The `band` as SciPy's sparse matrix, which can be cut into parts, and spreads NaN only as far as it reaches."""
    from scipy import sparse

    whole = band(old, new, kernel)
    rows, slots = np.nonzero(whole.weights)
    return sparse.csr_array((whole.weights[rows, slots], (rows, whole.sources[rows, slots])), (new, old))


def along(matrix: Any, x: Array, axis: int) -> Array:
    """Apply a matrix of `weights` to one axis."""
    lines = np.moveaxis(x, axis, 0)
    product = matrix.astype(x.dtype) @ lines.reshape(len(lines), -1)
    return np.moveaxis(product.reshape(-1, *lines.shape[1:]), 0, axis)


def resample(x: Array, sizes: tuple[int, ...], kernel: Filter, wraps: tuple[bool, ...] = (False,) * 3) -> Array:
    """An array whose last three axes have these sizes."""
    for axis, size, wrapped in reversed(list(zip((-3, -2, -1), sizes, wraps, strict=True))):
        if size != x.shape[axis]:
            x = band(x.shape[axis], size, kernel, wrapped).product(x, axis)
    return np.ascontiguousarray(x)


@lru_cache(maxsize=4)
def _there_and_back(coarse: int, fine: int) -> Band:
    up, down = band(coarse, fine, CUBIC), band(fine, coarse, LANCZOS)
    products = down.weights[..., None] * up.weights[down.sources]
    offsets = (up.sources[down.sources] - np.arange(coarse)[:, None, None]) * (products != 0)
    reach = int(np.abs(offsets).max())
    summed = np.zeros((coarse, 2 * reach + 1))
    np.add.at(summed, (np.arange(coarse)[:, None, None], offsets + reach), products)
    return Band((np.arange(coarse)[:, None] + np.arange(-reach, reach + 1)) % coarse, summed)


def there_and_back(x: Array, sizes: tuple[int, ...]) -> Array:
    """x enlarged to these sizes by `CUBIC` and shrunk again by `LANCZOS`, with no large array between."""
    for axis, size in enumerate(sizes, -len(sizes)):
        x = x if size == x.shape[axis] else _there_and_back(x.shape[axis], size).product(x, axis)
    return x


def nearest(old: int, new: int) -> Array:
    """The old pixel in which each new one's centre lies."""
    return (2 * np.arange(new) + 1) * old // (2 * new)
