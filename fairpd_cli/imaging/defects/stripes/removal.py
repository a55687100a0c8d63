"""Take the stripes out of one plane."""

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.defects.stripes.broken import SHORTEST_LINE, bridge, broken_columns
from fairpd_cli.imaging.defects.stripes.direction import COLUMNS, ROWS, exact_slope, strongest_direction
from fairpd_cli.imaging.defects.stripes.partial import partial_offsets
from fairpd_cli.imaging.defects.stripes.whole import column_steps, whole_offsets

_MOST_ROWS = 512  # Taller pictures are averaged along their stripes, which loses nothing of those.
_RULED = 4.0  # The least power on a ray, over the usual, that is worth a fit. White noise reaches 2.
_DARKEST = 0.03  # Gains are fitted to the logarithm of the values plus this share of the range.
_NOTABLE = 0.1  # Stripes under this share of the mean step between pixels are not reported.
_PHASES = 8


def destripe(
    plane: Array, direction: str | float = "auto", known: Array | None = None, *, narrow: bool = False
) -> tuple[Array, list[float]]:
    """The plane without its stripes, and their directions in degrees.

    `direction` is `auto`, `rows`, `columns` or degrees. Pixels that are not `known` are ignored and come back as they
    were. `narrow` keeps to stripes of a few pixels, for a picture such as a sinogram whose own lines are alike.
    """
    known = np.isfinite(plane) if known is None else known & np.isfinite(plane)
    if min(plane.shape) < SHORTEST_LINE or not (known := known & ~_clipped(plane, known)).any():
        return plane, []
    scale = float(np.abs(plane[known]).max()) or 1.0
    clean, found = (np.where(known, plane, 0) / scale).astype(np.float32), list[float]()
    start, least = clean, _RULED
    if direction != "auto":
        named = {"rows": ROWS, "columns": COLUMNS}
        degrees = named[direction] if isinstance(direction, str) else direction
        clean, degrees = _along(clean, known, degrees, narrow, exact=isinstance(direction, str))
        found += [degrees] * bool(np.std(clean - start) > _NOTABLE * np.abs(np.diff(clean)).mean())
    while direction == "auto" and len(found) < 2:
        degrees, power = strongest_direction(clean, known)
        # Only a sensor's rows and columns come in pairs. Far fainter lines across the first are taken for the scene's.
        if power < least or (found and (found[0] % 90 or abs((degrees - found[0]) % 180 - 90) > 1)):
            break
        clean, degrees = _along(clean, known, degrees, narrow, exact=False)
        least = max(least, power / 2)
        found.append(degrees)
    return np.where(known, plane + (clean - start).astype(np.result_type(plane, np.float32)) * scale, plane), found


def _clipped(plane: Array, known: Array) -> Array:
    """Areas of full white or black, which show no stripes and must not be given their negative."""
    first = plane.flat[known.argmax()]
    ends = (plane == plane.min(where=known, initial=first)) | (plane == plane.max(where=known, initial=first))
    return ndimage.maximum_filter(ndimage.minimum_filter(ends, 7), 7) if ends.sum() >= 49 else np.zeros_like(ends)


def _along(plane: Array, known: Array, degrees: float, narrow: bool, exact: bool) -> tuple[Array, float]:
    if abs(degrees % 180 - COLUMNS) > 45:
        clean, degrees = _along(np.ascontiguousarray(plane.T), known.T.copy(), COLUMNS - degrees, narrow, exact)
        return clean.T, round(COLUMNS - degrees, 3) % 180
    slope = 0.0 if exact else exact_slope(plane, known, float(np.tan(np.radians(degrees - COLUMNS))))
    if slope:
        return _oblique(plane, known, slope, narrow), round(COLUMNS + float(np.degrees(np.arctan(slope))), 3)
    plane = bridge(plane, broken_columns(*_shortened(plane, known)))
    return plane - _stripes(plane, known, narrow), COLUMNS


def _shortened(plane: Array, known: Array) -> tuple[Array, Array]:
    if len(plane) <= _MOST_ROWS:
        return plane, known
    starts = np.arange(_MOST_ROWS) * len(plane) // _MOST_ROWS
    heights = np.diff(starts, append=len(plane)).astype(np.float32)[:, None]
    return np.add.reduceat(plane, starts) / heights, np.logical_and.reduceat(known, starts)


def _stripes(plane: Array, known: Array, narrow: bool) -> Array:
    """What upright stripes add to each pixel. They are gains if that explains the steps better than offsets do."""
    short, seen = _shortened(plane, known)
    if not seen.any():
        return np.zeros_like(plane)
    floor = _DARKEST * float(short.max())
    logs = np.log(short.clip(0) + floor) if floor > 0 else short
    gains = floor > 0 and _are_gains(short, seen)
    values = logs if gains else short
    field = whole_offsets(values, seen, narrow)[None].astype(np.float32)
    field = field + partial_offsets(values - field, seen).astype(np.float32)
    place = ((np.arange(len(plane)) + 0.5) * len(field) / len(plane) - 0.5).clip(0, len(field) - 1)
    share = (place % 1).astype(np.float32)[:, None]
    field = field[place.astype(int)] * (1 - share) + field[np.ceil(place).astype(int)] * share
    return np.asarray(-(plane.clip(0) + floor) * np.expm1(-field) if gains else field)


def _are_gains(plane: Array, known: Array) -> bool:
    """Regress what is left of the steps on what gains would leave. The slope is 1 for gains, and 0 for offsets."""
    steps, rest, trust = column_steps(plane, known)
    level, support = ndimage.uniform_filter(plane, (3, 6))[:, 1:], trust.sum(0) + 1e-20
    mean = (trust * level).sum(0) / support
    expected = steps * (level - mean) * mean / (mean**2 + _DARKEST**2)
    # Each column has one vote, so that a few upright edges of the scene do not decide.
    agreement, size = (trust * expected * rest).sum(0), (trust * expected**2).sum(0)
    votes = 1 / (size + np.quantile(size, 0.75) + 1e-30)
    return bool(votes @ agreement > votes @ size / 2)


def _oblique(plane: Array, known: Array, slope: float, narrow: bool) -> Array:
    """Shear the stripes upright to fit them. Only the stripes are sheared back, so the picture is never resampled."""
    rows, columns = plane.shape
    shifts = slope * np.arange(rows)
    shifts = shifts.max() - shifts
    width = columns + int(shifts.max()) + 2
    upright, seen = _sheared(plane, -shifts, width), _sheared(known.astype(np.float32), -shifts, width) > 0.99
    place = np.arange(width) - shifts[:, None]
    seen &= (place >= 0) & (place <= columns - 1)
    plane = plane - _sheared(_stripes(upright, seen, narrow), shifts, columns)
    # Interpolation misses what is sharper than a pixel. Pixels at the same distance across the stripes share that.
    line = ((np.arange(columns) + shifts[:, None]) * _PHASES + 0.5).astype(np.intp).ravel()
    for _ in range(2):
        detail = plane - ndimage.uniform_filter(plane, 3)
        trust = (known / (ndimage.uniform_filter(detail**2, 7).clip(0) + np.median(detail**2) + 1e-12)).ravel()
        support = np.bincount(line, trust) + 1e-12
        means = np.bincount(line, trust * detail.ravel()) / support
        signal = (ndimage.uniform_filter1d(means**2 * support, 2 * _PHASES + 1) - 1).clip(0)
        plane = plane - (means * signal / (signal + 1)).astype(np.float32)[line].reshape(rows, columns)
    return plane


def _sheared(plane: Array, shifts: Array, width: int) -> Array:
    """Row i sampled at `arange(width) + shifts[i]`, by Catmull-Rom interpolation."""
    whole, t = np.floor(shifts).astype(np.intp)[:, None], (shifts % 1).astype(np.float32)[:, None]
    taps = (-t * (1 - t) ** 2 / 2, 1 + t**2 * (1.5 * t - 2.5), t * (0.5 + t * (2 - 1.5 * t)), -(t**2) * (1 - t) / 2)
    moved = np.take_along_axis(plane, (np.arange(-1, width + 2) + whole).clip(0, plane.shape[1] - 1), 1)
    return np.asarray(sum(tap * moved[:, at : at + width] for at, tap in enumerate(taps)))
