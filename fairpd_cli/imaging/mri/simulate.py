"""The k-space that a ring of coils would measure of a picture."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.mri.kspace import root_sum_of_squares, to_kspace

CALIBRATION_LINES = 24
# The ring's radius, in half fields of view, and the phase at the edge of the field, in radians.
_RADIUS, _PHASE = 1.5, 1.0


def ring_maps(coils: int, shape: tuple[int, ...]) -> Array:
    """The fields of straight wires around the object, scaled to a root sum of squares of 1, times a smooth phase."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape[1:]), indexing="ij")
    wires = _RADIUS * np.exp(2j * np.pi * np.arange(coils) / coils)
    maps = 1 / (x + 1j * y - wires[:, None, None])
    maps *= np.exp(1j * _PHASE * (x * y + y**2)) / root_sum_of_squares(maps)
    return np.broadcast_to(maps[:, None].astype(np.complex64), (coils, *shape))


def lines_taken(count: int, acceleration: int) -> Array:
    """Every so many lines, counted from the centre, and the calibration lines around it."""
    offsets = np.arange(count) - count // 2
    return (offsets % acceleration == 0) | (np.abs(offsets + 0.5) < CALIBRATION_LINES / 2)


def measured(image: Array, coils: int, acceleration: int, sigma: float, rng: np.random.Generator) -> Array:
    """The k-space of a (depth, row, column) picture, with noise `sigma` in each part. Columns are skipped."""
    kspace = to_kspace(ring_maps(coils, image.shape) * image.astype(np.float32))
    kspace += sigma * rng.standard_normal((*kspace.shape, 2), np.float32).view(np.complex64)[..., 0]
    return kspace * lines_taken(image.shape[-1], acceleration)
