"""Whether a picture seems striped or spiked, from a glance at its middle."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.defects.spikes import spiked_share
from fairpd_cli.imaging.defects.stripes.broken import broken_columns
from fairpd_cli.imaging.defects.stripes.direction import COLUMNS, exact_slope, ripple, strongest_direction

_SMALLEST, _STRIPE_GLANCE, _SPIKE_GLANCE = 64, 256, 512
_REGIONS = 4
_RULED = 6.0  # The power on the stripes' ray of the spectrum, over the usual.
_SHARED = 0.3  # The correlation between neighbouring stretches of the same lines.
_SIGMAS, _FEWEST_SPIKES, _LEAST_SHARE = 12.0, 4, 1e-4


def _middle(plane: Array, side: int) -> Array:
    part = plane[tuple(slice(max(length - side, 0) // 2, (length + side) // 2) for length in plane.shape)]
    return np.asarray(part / (np.abs(part).max() or 1), np.float32)


def seems_spiked(plane: Array) -> bool:
    """Whether single pixels stand far out of the noise, and out of the picture's own texture."""
    if min(plane.shape) < _SMALLEST:
        return False
    part = _middle(plane, _SPIKE_GLANCE)
    return spiked_share(part, _SIGMAS) >= max(_LEAST_SHARE, _FEWEST_SPIKES / part.size)


def seems_striped(plane: Array) -> bool:
    """Whether lines of one direction run through nearly every region. Those of a building fill only some."""
    if min(plane.shape) < _SMALLEST:
        return False
    part = _middle(plane, _STRIPE_GLANCE)
    if any(broken_columns(lines, np.ones(lines.shape, bool))[2:-2].any() for lines in (part, part.T)):
        return True
    degrees, power = strongest_direction(part, np.ones(part.shape, bool))
    if power < _RULED:
        return False
    if abs(degrees - COLUMNS) > 45:
        part, degrees = part.T, (COLUMNS - degrees) % 180
    known = np.ones(part.shape, bool)
    slope = exact_slope(part, known, float(np.tan(np.radians(degrees - COLUMNS))))
    shifts = np.rint(slope * np.arange(len(part))).astype(int)[:, None]
    lines = (np.arange(part.shape[1]) + shifts) % part.shape[1]
    steps = np.diff(np.take_along_axis(ripple(part, known), lines, 1))
    profiles = np.array([stretch.mean(0) for stretch in np.array_split(steps, 2 * _REGIONS)])
    shared = [
        2 * (across[1:] * across[:-1]).sum(1) / ((across[1:] ** 2 + across[:-1] ** 2).sum(1) + 1e-9)
        for across in np.array_split(profiles, _REGIONS, axis=1)
    ]
    return bool(np.quantile(shared, 0.2) > _SHARED)
