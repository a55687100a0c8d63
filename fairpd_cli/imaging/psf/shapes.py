"""Flat PSFs of a simple shape. Each has odd sides and sums to 1."""

import math

import numpy as np

from fairpd_cli._types import Array

_SAMPLES = 16
"""Points per pixel along a disk's chords or a line of motion."""


def disk_reach(radius: float) -> int:
    """How many pixels a disk covers on each side of its centre."""
    return math.ceil(radius - 0.5)


def disk(radius: float) -> Array:
    """The area of each pixel that the disk covers."""
    reach = disk_reach(radius)
    if reach == 0:
        return np.ones((1, 1))
    centres = np.arange(-reach, reach + 1)
    area = np.zeros((len(centres), len(centres)))
    for offset in (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5:
        half = np.sqrt(np.maximum(radius**2 - (centres + offset) ** 2, 0))[:, None]
        area += np.maximum(np.minimum(centres + 0.5, half) - np.maximum(centres - 0.5, -half), 0)
    area = area + area.T
    return area / area.sum()


def line_reach(length: float, angle: float) -> list[int]:
    """How many rows and columns a line covers on each side of its centre."""
    return [max(math.ceil(abs(part) * length / 2 - 0.5 - 1e-9), 0) for part in (math.sin(angle), math.cos(angle))]


def line(length: float, angle: float) -> Array:
    """The length of a line within each pixel. The angle, in radians, runs anticlockwise from the rows' direction."""
    rows, columns = line_reach(length, angle)
    count = 2 * _SAMPLES * math.ceil(length)
    along = ((np.arange(count) + 0.5) / count - 0.5) * length
    psf = np.zeros((2 * rows + 1, 2 * columns + 1))
    places = np.rint([-along * math.sin(angle), along * math.cos(angle)]).astype(int)
    np.add.at(psf, (places[0] + rows, places[1] + columns), 1)
    return psf / psf.sum()


def bell(sigma: float, reach: float = 4.0) -> Array:
    """The taps of a Gaussian along one axis, cut at `reach` standard deviations."""
    radius = int(reach * sigma + 0.5)
    taps = np.exp(-0.5 * (np.arange(-radius, radius + 1) / sigma) ** 2) if radius else np.ones(1)
    return np.asarray(taps / taps.sum())


def ellipse(along: float, across: float, angle: float) -> Array:
    """A Gaussian with these standard deviations along and across a direction, whose angle runs as a line's does."""
    radius = math.ceil(3.5 * max(along, across))
    rows, columns = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    u, v = columns * math.cos(angle) - rows * math.sin(angle), columns * math.sin(angle) + rows * math.cos(angle)
    psf = np.exp(-0.5 * ((u / along) ** 2 + (v / across) ** 2))
    return np.asarray(psf / psf.sum())
