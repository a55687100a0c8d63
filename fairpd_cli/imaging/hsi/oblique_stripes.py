"""Stripes in any direction, as rectified airborne scenes have them. Their power lies in one wedge of the spectrum."""

from itertools import pairwise

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.defects.stripes.broken import SHORTEST_LINE

_DIRECTIONS = 90
# A band is striped if a 6° wedge holds this share of its residual's power, and this many times the usual share. White
# noise gives 0.03 and 1, and the diagonal stripes of a rectified AVIRIS scene up to 0.66 and 16.
_STRIPED_SHARE, _STRIPED_EXCESS = 0.15, 5.0
# Lines with less than this share of the scene's power in their direction do not show, and may well be scene.
_VISIBLE = 0.25
_FAINT = 0.42  # In a direction known to have stripes, this share of the two limits is enough.
_LONGEST_GAP = 3  # So few bands between striped ones share their stripes, and would pass them on to the rest.


class ObliqueStripes:
    """The directions in which a cube is striped, and the bands that are."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        bands, rows, columns = shape
        self.bands = np.zeros(bands, bool)
        self._oblique = np.zeros(_DIRECTIONS, bool)
        self._size = rows, columns
        down, across = np.fft.fftfreq(rows)[:, None], np.fft.rfftfreq(columns)
        self._direction = np.round(np.arctan2(down, across) / np.pi * _DIRECTIONS).astype(int) % _DIRECTIONS
        # The taper keeps the frame's edges from counting as stripes; the emphasis, the scene's large shapes.
        self._taper = np.sqrt(np.outer(np.hanning(rows), np.hanning(columns))).astype(np.float32)
        self._emphasis = np.minimum(np.hypot(down, across), 0.25) ** 2

    def search(self, residual: Array, fit: Array) -> None:
        """Add the bands whose residual is striped in a direction that is neither the scene's nor most bands'."""
        if min(self._size) < SHORTEST_LINE:
            return
        powers = np.array([self._wedges(band) for band in (*residual, fit.mean(0))])
        shares = 3 * powers / powers.sum(1, keepdims=True)
        limits = np.maximum(_STRIPED_SHARE, _STRIPED_EXCESS * np.maximum(np.median(shares[:-1], axis=0), shares[-1]))
        striped = shares[:-1] > limits
        for band in np.flatnonzero(striped.any(1)):
            striped[band] &= powers[band] > _VISIBLE * self._wedges(fit[band])
        oblique = self._oblique | striped.any(0)
        oblique[np.add.outer((0, _DIRECTIONS // 2), (-1, 0, 1))] = False  # rows and columns have their own offsets
        bands = self.bands | (striped | (oblique & (shares[:-1] > _FAINT * limits))).any(1)
        if oblique.any():
            for first, last in pairwise(np.flatnonzero(bands)):
                bands[first:last] |= last - first <= _LONGEST_GAP + 1
        if bands.mean() < 0.5:
            self.bands, self._oblique = bands, oblique

    def _wedges(self, image: Array) -> Array:
        """The power within 3° of each direction."""
        from scipy.fft import rfft2

        spectrum = np.abs(rfft2(image * self._taper)) ** 2 * self._emphasis
        power = np.bincount(self._direction.ravel(), spectrum.ravel(), _DIRECTIONS)
        return np.asarray(power + np.roll(power, 1) + np.roll(power, -1) + 1e-30)
