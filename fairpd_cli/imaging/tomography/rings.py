"""Faults of single detector pixels, which are stripes in a sinogram and rings in its slice."""

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.constraints import Box
from fairpd_cli.core.terms.variation import TotalVariation
from fairpd_cli.imaging.defects.stripes.broken import SHORTEST_LINE, broken_columns
from fairpd_cli.imaging.defects.stripes.removal import destripe
from fairpd_cli.imaging.tomography.correction import fill
from fairpd_cli.imaging.tomography.geometry import Geometry, filtered_back_projection
from fairpd_cli.imaging.tomography.iteration import Filtered, contrast

# The outline's weight, in units of the contrast times the views. On phantoms with and without stripes and centred
# tubes, a fifth of it kept the rings and five times as much lost the tubes.
_OUTLINE_WEIGHT, _OUTLINE_ITERATIONS = 0.2, 20
_NEIGHBOURS = 9


def mark_broken(sinograms: Array, missing: Array) -> None:
    """Add dead and erratic pixels and zingers to the missing rays of a stack of sinograms, and bridge them."""
    if min(sinograms.shape[1:]) >= SHORTEST_LINE:
        for sinogram, gaps in zip(sinograms, missing, strict=True):
            if (broken := broken_columns(sinogram, ~gaps) | _zingers(sinogram)).any() and not broken.all():
                gaps |= broken
                fill(sinogram, gaps)


def _zingers(sinogram: Array) -> Array:
    """Where a stray photon hit the camera: one ray is brighter than its eight neighbours by twice their own range.

    Gaussian noise has a range of about 3σ in eight, so that is 6σ past the brightest.
    """
    around = np.arange(9).reshape(3, 3) != 4
    low = ndimage.minimum_filter(sinogram, footprint=around, mode="mirror")
    spread = ndimage.maximum_filter(sinogram, footprint=around, mode="mirror") - low
    return np.asarray(low - sinogram > 2 * np.maximum(spread, np.median(spread)))


def remove_rings(sinogram: Array, missing: Array, geometry: Geometry) -> None:
    """Take the stripes out of one sinogram, in place.

    A tube about the axis makes stripes too. So they are sought in what a strongly regularised outline of the object
    leaves unexplained, and those that have a twin on the other side of the axis stay.
    """
    observed = sinogram[None, None]
    start = filtered_back_projection(observed, geometry, geometry.grid(geometry.columns), smooth=True).clip(0)
    if not start.any() or min(sinogram.shape) < SHORTEST_LINE:
        return
    projector = geometry.projector(start.shape)
    tv = TotalVariation(start.shape, _OUTLINE_WEIGHT * contrast(start) * len(sinogram))
    outline = Filtered(Problem(start=start, h=Box(0), blocks=[tv]), projector, observed, np.ones_like(observed))
    outline.advance(_OUTLINE_ITERATIONS)
    rest = sinogram - projector(outline.x)[0, 0]
    stripes = rest - destripe(rest, "columns", ~missing, narrow=True)[0]
    own, columns = stripes.mean(axis=0), np.arange(geometry.columns)
    twin = np.interp(2 * geometry.centre - columns, columns, own, left=0, right=0)
    shared, power = (ndimage.uniform_filter1d(part, _NEIGHBOURS) for part in (2 * own * twin, own**2 + twin**2))
    sinogram -= stripes * (1 - np.clip(shared / (power + 1e-30), 0, 1) ** 2)
    fill(sinogram, missing)
