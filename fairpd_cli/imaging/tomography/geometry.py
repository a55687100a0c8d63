"""The geometry of a scan, and filtered back projection in it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from fairpd_cli._types import Array
from fairpd_cli.core.operators.radon import Radon, shares
from fairpd_cli.imaging.tomography.axis import is_full_turn


@dataclass(frozen=True, eq=False)
class Geometry:
    """Views at `angles` on a detector of `columns` pixels, with the axis at the column `centre`."""

    angles: Array
    columns: int
    centre: float
    overhang: int = 0
    """How many pixels the object is taken to reach past the detector's farther edge."""

    @property
    def sides(self) -> tuple[float, float]:
        """The distances from the axis to the detector's nearer and farther edges."""
        left, right = self.centre + 0.5, self.columns - 0.5 - self.centre
        return min(left, right), max(left, right)

    @property
    def is_offset(self) -> bool:
        """Whether the axis was put off the middle, by over an eighth of the detector, to see more in a full turn."""
        return self.sides[1] > self.columns * 5 / 8 and is_full_turn(self.angles)

    def grid(self, size: int) -> int:
        """The width of a square that holds the whole object, and has a slice of this size in its middle."""
        radius = self.sides[1] + self.overhang if self.overhang or self.is_offset else self.columns / 2
        return size + 2 * max(math.ceil(radius - size / 2), 0)

    def projector(self, shape: tuple[int, ...]) -> Radon:
        """For slices of this shape."""
        return Radon(shape, self.angles, self.columns, self.centre)


def filtered_back_projection(sinograms: Array, geometry: Geometry, size: int, smooth: bool = False) -> Array:
    """Slices of this size, by the ramp filter of Ramachandran and Lakshminarayanan, under a Hann window if `smooth`.

    Past the detector the views fall to zero as those of a cylinder do, so that a wide object gets no bright rim.
    """
    near, far = geometry.sides
    margin = math.ceil(max(size / math.sqrt(2), far + geometry.overhang) - near) + 2
    width = geometry.columns + 2 * margin
    places = np.arange(width) - margin - geometry.centre
    if geometry.is_offset:
        # Rays on the narrow side are measured twice. Their weight passes smoothly to the wide side (Wang 2002).
        towards, ramp = places * np.sign(geometry.columns / 2 - geometry.centre), max(min(near, far - near), 1)
        twice = np.sin(np.pi / 2 * np.clip((near - abs(places)) / ramp, 0, 1)) ** 2
        weights = np.outer(shares(geometry.angles, 2 * np.pi), np.where(towards > 0, 1 - twice / 2, twice / 2))
    else:
        weights = shares(geometry.angles)[:, None]
    beyond = np.maximum(abs(np.arange(width) - (width - 1) / 2) - (geometry.columns - 1) / 2, 0)
    end = far + geometry.overhang if geometry.overhang else abs(places) - beyond + 1
    fall = np.sqrt(np.clip((end**2 - places**2) / np.maximum(end**2 - (abs(places) - beyond) ** 2, 1e-9), 0, 1))
    weights = (weights * np.where(beyond > 0, fall, 1)).astype(sinograms.dtype)
    length = fft.next_fast_len(2 * width, real=True)
    apart = np.minimum(np.arange(length), length - np.arange(length))
    response = fft.rfft(np.where(apart, -(apart % 2) / (np.pi * np.maximum(apart, 1)) ** 2, 0.25)).real
    if smooth:
        response *= np.cos(np.pi * fft.rfftfreq(length)) ** 2
    projector = Radon((size, size), geometry.angles, width, geometry.centre + margin)
    slices = np.empty((*sinograms.shape[:-2], size, size), sinograms.dtype)
    for index in np.ndindex(sinograms.shape[:-2]):
        views = np.pad(sinograms[index], ((0, 0), (margin, margin)), mode="edge") * weights
        filtered = fft.irfft(fft.rfft(views, length) * response.astype(views.dtype), length)
        projector.adjoint(np.ascontiguousarray(filtered[:, :width]), slices[index])
    return slices
