"""The width of a picture's strongest edges, in each direction.

The derivative of a step that is blurred by a Gaussian of σ, taken through a Gaussian of s, has a fourth moment in
proportion to (σ² + s²)^(−3/2). The ratio of two such moments gives σ whatever the contrast, and the fourth power lets
the strongest and sharpest edges decide: a sharp subject before a soft background is a sharp picture.
"""

import math

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array

SHARP = 0.75
"""The edges of a sharp photograph are up to this wide in every direction (56 of 58 were). Blurred ones are wider."""
_FINE, _COARSE = 0.7, 3.0
_RIM = 8
SMALLEST = 2 * _RIM + 8
"""The shortest side that has edges to measure."""
ANGLES = np.arange(12) * math.pi / 12
WIDEST = 12.0
# A large picture is measured on this many of its busiest squares, of this side.
_TILES, _TILE = 64, 128
# Edges count only where they stand this far above the noise, in the fourth moment at the coarse scale.
_LEAST_SIGNAL = 3.0


def widths(planes: Array, known: Array, noise: float = 0.0) -> Array | None:
    """σ across the edges of (plane, row, column), along each of `ANGLES`; `None` if there are no edges to measure."""
    planes, known = _busiest(planes, known)
    counted = ndimage.minimum_filter(known, (1, 2 * _RIM + 1, 2 * _RIM + 1), mode="constant")
    if not counted.any():
        return None
    (fine, _), (coarse, floor) = (_moments(planes, counted, scale, noise) for scale in (_FINE, _COARSE))
    if coarse.max() <= _LEAST_SIGNAL * floor:
        return None
    # A direction with next to no edges says nothing of itself, and takes after the others.
    fine, coarse = (np.maximum(moment, 0) + 1e-3 * max(moment.max(), 0) for moment in (fine, coarse))
    ratio = np.maximum((fine / coarse) ** (2 / 3), 1 + 1e-6)
    return np.asarray(np.sqrt(np.clip((_COARSE**2 - ratio * _FINE**2) / (ratio - 1), 0, WIDEST**2)))


def _moments(planes: Array, counted: Array, scale: float, noise: float) -> tuple[Array, float]:
    """The fourth moment of the derivative along each angle, without white noise's part, and that of the noise alone."""
    down, along = (
        ndimage.gaussian_filter(planes, scale, order, axes=(1, 2))[counted].astype(np.float64)
        for order in ((1, 0), (0, 1))
    )
    cos, sin = np.cos(ANGLES), -np.sin(ANGLES)
    products = [along * along, along * down, down * down]
    second = sum(math.comb(2, i) * cos ** (2 - i) * sin**i * products[i].mean() for i in range(3))
    fourth = sum(
        math.comb(4, i) * cos ** (4 - i) * sin**i * (products[i // 2] @ products[i - i // 2]) / len(down)
        for i in range(5)
    )
    variance = noise**2 / (8 * math.pi * scale**4)
    return np.asarray(fourth - 6 * second * variance + 3 * variance**2), 3 * variance**2


def _busiest(planes: Array, known: Array) -> tuple[Array, Array]:
    if planes.size <= _TILES * _TILE**2:
        return planes, known
    high, wide = (min(_TILE, side) for side in planes.shape[1:])
    rows, columns = planes.shape[1] // high, planes.shape[2] // wide
    tiles, clear = (
        array[:, : rows * high, : columns * wide].reshape(-1, rows, high, columns, wide).swapaxes(2, 3)
        for array in (planes, known)
    )
    glance = tiles[..., ::2, ::2]
    steps = np.diff(glance, axis=3)[..., 1:] ** 2 + np.diff(glance, axis=4)[..., 1:, :] ** 2
    busy = (steps**2).sum((3, 4)) * clear.mean((3, 4)) ** 8
    chosen = np.unravel_index(np.argsort(busy, axis=None)[-(_TILES * _TILE**2 // (high * wide)) :], busy.shape)
    return tiles[chosen], clear[chosen]
