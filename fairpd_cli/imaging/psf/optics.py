"""A fluorescence microscope's PSF, by the scalar model of Gibson and Lanni (1992). Lengths are in micrometres."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from fairpd_cli._types import Array

# Radii are sampled at this share of λ/NA, and a pixel is averaged over points twice as far apart, or over this many.
_RADIAL_STEP, _MOST_POINTS = 1 / 24, 16
# The PSF is computed out to this many λ/NA, and this many depths of focus. It is then cut where it falls below the last
# share of its peak for good.
_WIDEST, _DEEPEST, _FAINT = 24, 24, 1e-4
_AIRY_UNIT = 1.22
_PINHOLE_POINTS = 400


@dataclass(frozen=True)
class Microscope:
    """An objective, used with the immersion and the cover glass that it was made for."""

    aperture: float
    emission: float
    immersion: float
    sample: float
    """The two refractive indices."""
    depth: float = 0.0
    """How far the point lies beyond the cover glass."""
    excitation: float | None = None
    """With this wavelength the microscope scans the sample with a focused beam."""
    pinhole: float | None = 1.0
    """Its diameter, in Airy units of the emission. Without one, all the emitted light is collected."""
    photons: int = 1
    """How many of the beam's photons excite a molecule. Fluorescence goes with this power of the intensity."""

    @property
    def depth_of_focus(self) -> float:
        """From the focus to the first dark point on the axis."""
        return self.emission / (self.immersion - math.sqrt(self.immersion**2 - self.aperture**2))


def microscope_psf(microscope: Microscope, voxel: Sequence[float], shape: Sequence[int]) -> Array:
    """The PSF for a (depth, row, column) stack of this voxel size, centred on its peak and no larger than the stack.

    Later slices are focused further from the cover glass.
    """
    unit = microscope.emission / microscope.aperture
    ends = _DEEPEST * microscope.depth_of_focus, _WIDEST * unit, _WIDEST * unit
    reach = [min((size - 1) // 2, int(end / step)) for size, end, step in zip(shape, ends, voxel, strict=True)]
    heights = _focus(microscope) + voxel[0] * np.arange(-reach[0], reach[0] + 1)
    step, pinhole = _RADIAL_STEP * unit, _AIRY_UNIT * unit * (microscope.pinhole or 0) / 2
    corner = min(math.hypot((reach[1] + 0.5) * voxel[1], (reach[2] + 0.5) * voxel[2]), 1.5 * _WIDEST * unit)
    radii = np.arange(0, corner + pinhole + 2 * step, step)
    profiles = intensity(microscope, microscope.emission, radii, heights)
    if microscope.excitation:
        seen = _averaging(_through_pinhole(radii, pinhole) / step, len(radii)) @ profiles if pinhole else 1
        profiles = seen * intensity(microscope, microscope.excitation, radii, heights) ** microscope.photons
    quarter = _averaging(_within_pixels(reach[1:], voxel[1:], 2 * step) / step, len(radii)) @ profiles
    quarter = quarter.T.reshape(len(heights), reach[1] + 1, reach[2] + 1)
    slices, rows, columns = (quarter >= _FAINT * quarter.max()).nonzero()
    deep = np.abs(slices - reach[0]).max()
    places = [np.abs(np.arange(-end, end + 1)) for end in (rows.max(), columns.max())]
    psf = quarter[np.ix_(np.arange(reach[0] - deep, reach[0] + deep + 1), *places)]
    return np.asarray(psf / psf.sum())


def intensity(microscope: Microscope, wavelength: float, radii: Array, heights: Array) -> Array:
    """|∫ J₀(k·NA·ρ·r) · exp(i·k·OPD(ρ, z)) · ρ dρ|², by radius r and by the height z to which the focus was moved."""
    wave, aperture = 2 * math.pi / wavelength, microscope.aperture
    phase = wave * (aperture * radii.max() + microscope.immersion * np.abs(heights).max() + microscope.depth)
    nodes, weights = special.roots_legendre(min(64 + int(phase), 4096))
    pupil = (nodes + 1) / 2
    # Past the critical angle the root is imaginary, and that light dies away within the sample.
    in_sample, in_immersion = (
        np.sqrt(index**2 - (aperture * pupil) ** 2 + 0j) for index in (microscope.sample, microscope.immersion)
    )
    path = (microscope.depth * in_sample)[:, None] - np.outer(in_immersion, heights)
    rings = special.j0(wave * aperture * np.outer(radii, pupil)) * (pupil * weights)
    return np.asarray(np.abs(rings @ np.exp(1j * wave * path)) ** 2)


def _focus(microscope: Microscope) -> float:
    """The height of the brightest point, which a mismatch of the indices moves."""
    paraxial = microscope.depth * microscope.immersion / microscope.sample
    span = 0.4 * paraxial + microscope.depth_of_focus
    for _ in range(2):
        heights = paraxial + span * np.linspace(-1, 1, 201)
        paraxial, span = heights[intensity(microscope, microscope.emission, np.zeros(1), heights).argmax()], span / 100
    return float(paraxial)


def _within_pixels(reach: Sequence[int], sides: Sequence[float], spacing: float) -> Array:
    """The radii of points spread over each pixel of one quarter, as (pixel, point)."""
    places = []
    for end, side in zip(reach, sides, strict=True):
        count = min(math.ceil(side / spacing), _MOST_POINTS) | 1
        places.append(side * (np.arange(end + 1)[:, None] + (np.arange(count) + 0.5) / count - 0.5))
    radii = np.hypot(places[0][:, None, :, None], places[1][None, :, None, :])
    return np.asarray(radii.reshape(len(places[0]) * len(places[1]), -1))


def _through_pinhole(radii: Array, radius: float) -> Array:
    """The distances from each radius to points that fill the pinhole evenly, as a sunflower's seeds do."""
    seeds = np.arange(_PINHOLE_POINTS) + 0.5
    points = radius * np.sqrt(seeds / _PINHOLE_POINTS) * np.exp(1j * math.pi * (3 - math.sqrt(5)) * seeds)
    return np.abs(radii[:, None] + points)


def _averaging(places: Array, samples: int) -> sparse.csr_array:
    """The matrix that takes a radial profile to its mean over each row of `places`, by linear interpolation."""
    places = np.minimum(places, samples - 1.001)
    below, rows = places.astype(int).ravel(), np.repeat(np.arange(len(places)), places.shape[1])
    above = places.ravel() - below
    entries = (
        np.concatenate([1 - above, above]) / places.shape[1],
        (np.tile(rows, 2), np.concatenate([below, below + 1])),
    )
    return sparse.csr_array(entries, shape=(len(places), samples))
