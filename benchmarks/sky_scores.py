"""What a stack of star fields must keep and lose, measured with plain apertures."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array

_APERTURE, _SKY, _EDGE = 5, 9, 30


def _stars(frame: Array) -> list[tuple[int, int]]:
    """Isolated stars that are bright and not saturated."""
    smooth = ndimage.median_filter(frame, 3) - np.median(frame)
    peaks = (smooth == ndimage.maximum_filter(smooth, 2 * _SKY + 1)) & (smooth > 30)
    peaks &= ndimage.maximum_filter(frame, 5) < 0.9 * frame.max()
    labels, count = ndimage.label(peaks)
    places = np.array(ndimage.center_of_mass(peaks, labels, range(1, count + 1)), int)
    return [tuple(at) for at in places if (at >= _EDGE).all() and (at < np.array(frame.shape) - _EDGE).all()]


def _photometry(frame: Array, places: Sequence[Sequence[float]]) -> Array:
    """The flux and the RMS radius of each star."""
    found, offsets = [], np.mgrid[-_SKY : _SKY + 1, -_SKY : _SKY + 1]
    for row, column in np.rint(places).astype(int):
        patch = frame[row - _SKY : row + _SKY + 1, column - _SKY : column + _SKY + 1]
        light, middle = patch - np.median(patch[np.hypot(*offsets) > _APERTURE + 2]), np.zeros(2)
        for _ in range(3):
            radii = np.hypot(*(offsets - middle[:, None, None]))
            core = light * np.exp(-(radii**2) / 8)
            middle = (core * offsets).sum((1, 2)) / core.sum()
        width = np.sqrt(abs(np.sum(core * radii**2) / core.sum()))
        found.append((np.sum(light * np.clip(_APERTURE + 0.5 - radii, 0, 1)), width))
    return np.array(found)


def _noise(frame: Array, dark: Array) -> float:
    """The spread about the local mean, without the 1 % of wildest values."""
    left = (frame - ndimage.uniform_filter(ndimage.median_filter(frame, 3), 5))[dark]
    return float(left[np.abs(left) <= np.quantile(np.abs(left), 0.99)].std())


def _hot(frame: Array, dark: Array) -> int:
    return int(np.count_nonzero((frame - ndimage.median_filter(frame, 3) > 8)[dark]))


def sky_scores(frames: Sequence[Array], stacked: Array, shifts: Array) -> dict[str, float]:
    """`shifts` are (row, column). Flux is against the first frame, and width against the mean over the frames."""
    first, places = frames[0], np.array(_stars(frames[0]))
    level = ndimage.gaussian_filter(ndimage.median_filter(first, 3), 1)
    dark = ndimage.binary_erosion(level - ndimage.percentile_filter(level, 30, 15) < 1, iterations=2)
    dark[:_EDGE] = dark[-_EDGE:] = dark[:, :_EDGE] = dark[:, -_EDGE:] = False
    own, each = _photometry(stacked, places), [_photometry(f, places + s) for f, s in zip(frames, shifts, strict=True)]
    flux = own[:, 0] / each[0][:, 0]
    return {
        "stars": len(places),
        "noise falls by": _noise(first, dark) / _noise(stacked, dark),
        "hot pixels before": _hot(first, dark),
        "hot pixels after": _hot(stacked, dark),
        "flux against the first frame": 100 * float(np.median(flux)),
        "flux against the mean frame": 100 * float(np.median(own[:, 0] / np.mean(each, 0)[:, 0])),
        "flux of the fainter half": 100 * float(np.median(flux[each[0][:, 0] < np.median(each[0][:, 0])])),
        "width": 100 * float(np.median(own[:, 1] / np.mean(each, 0)[:, 1])),
    }
