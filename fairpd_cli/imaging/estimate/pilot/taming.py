"""Bring a picture to the scale that the estimator was trained on, without what is no part of its scene or its noise."""

import itertools
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import threads
from fairpd_cli.imaging.crops import known_glance
from fairpd_cli.imaging.estimate.pilot.mirror import mirrored

_STEP = 0.02  # the median difference between neighbours that the estimator is shown
_SAMPLE = 1 << 17
# A wild value is three times as far from its neighbours as all but 0.5 % of values are. In white noise that is 12 σ.
_RARE, _WILD = 0.995, 3.0
_FURTHEST = 3000  # times that distance. Single precision would lose the noise beside anything further off
_ALIKE = 4.0


class Tamed(NamedTuple):
    """The picture is `values` · unit + a constant, except where it is `wild`."""

    values: Array
    unit: float
    wild: Array


def frame_of(image: Array) -> tuple[slice, slice]:
    """The rows and columns of a (channel, depth, row, column) image that lie within any constant bars."""
    rows, columns = slice(0, image.shape[2]), slice(0, image.shape[3])
    for _ in range(2):  # bars on one axis may hide those on the other
        rows = _within_bars(image[..., columns])
        columns = _within_bars(image[:, :, rows].swapaxes(2, 3))
    return rows, columns


def _within_bars(image: Array) -> slice:
    def bar(lines: Array) -> int:
        return next((n for n in range(lines.shape[2]) if (lines[:, :, n] != lines[:, :, 0, :1]).any()), 0)

    first, last = bar(image), image.shape[2] - bar(image[:, :, ::-1])
    return slice(first, last) if first < last else slice(0, image.shape[2])


def tame(image: Array, missing: Array | None = None) -> Tamed | None:
    """A (channel, depth, row, column) image in single precision, with hot pixels and fill values levelled.

    It is `None` if no two neighbours differ.
    """
    filled = _fill_values(image, missing)
    steps, centre = _steps(image, missing if filled is None else filled if missing is None else filled | missing)
    if not steps.size:
        return None
    step, rare = np.quantile(steps, (0.5, _RARE), method="lower").tolist()
    unit, far = step / _STEP, _WILD * min(rare / step, _FURTHEST) * _STEP
    values, wild = np.empty(image.shape, np.float32), np.zeros(image.shape, bool)
    furthest = _FURTHEST * far

    def scale(part: tuple[int, int, slice]) -> None:
        with np.errstate(over="ignore"):
            strip = values[part]
            np.divide(image[part] - centre, unit, out=strip)
        if not -furthest <= strip.min() <= strip.max() <= furthest:
            wild[part] = np.abs(strip) > furthest
            np.clip(strip, -furthest, furthest, out=strip)
        if filled is not None:
            strip[filled[part]], wild[part][filled[part]] = 0, True

    parts = list(itertools.product(range(len(image)), range(image.shape[1]), threads.strips(*image.shape[2:])))
    threads.each(scale, parts)
    lone = threads.each(lambda part: _lone_values(values[part[:2]], part[2], far), parts)
    for part, (places, medians) in zip(parts, lone, strict=True):
        values[part][places], wild[part][places] = medians, True
    return Tamed(values, unit, wild)


def are_alike(image: Array, missing: Array | None) -> bool:
    """Whether the channels have much the same contrast, as colours do. If not, one's errors would swamp another."""
    steps = [_steps(image[n, None], None if missing is None else missing[n, None])[0] for n in range(len(image))]
    typical = [np.median(part) if part.size else 0.0 for part in steps]
    return bool(max(typical) <= _ALIKE * min(typical))


def _fill_values(image: Array, missing: Array | None) -> Array | None:
    """Where the least or the greatest value stands, if that is far outside the range of all the others."""
    some = known_glance(image, missing, _SAMPLE).astype(np.float64)
    others = some[(some > some.min()) & (some < some.max())] if some.size else some
    if not others.size or not (reach := _WILD**2 * np.ptp(others)):
        return None
    fills = [end for end in (some.min(), some.max()) if not others.min() - reach <= end <= others.max() + reach]
    return np.isin(image, fills) if fills else None


def _steps(image: Array, missing: Array | None) -> tuple[Array, float]:
    """The differences between neighbours that are not 0, and the median value, from evenly spread lines."""
    known = np.broadcast_to(True if missing is None else ~missing, image.shape)
    steps, values = [], []
    for lines, seen in ((image, known), (image.swapaxes(2, 3), known.swapaxes(2, 3))):
        chosen = np.unravel_index(np.arange(0, lines[..., 0].size, image.size // _SAMPLE | 1), lines.shape[:3])
        some, seen = lines[chosen].astype(np.float64), seen[chosen]
        steps.append(np.abs(np.diff(some))[seen[:, 1:] & seen[:, :-1]])
        values.append(some[seen])
    found = np.concatenate(steps)
    found = found[found > 0]
    return found, float(np.quantile(np.concatenate(values), 0.5, method="lower")) if found.size else 0.0


def _lone_values(plane: Array, rows: slice, far: float) -> tuple[tuple[Array, Array], Array]:
    """The places in these rows that are far from their median of 5 × 5, here and for this picture; and the medians."""
    around = mirrored(plane, (slice(rows.start - 2, rows.stop + 2), slice(-2, plane.shape[1] + 2)), "reflect")
    across, down = np.abs(np.diff(around[2:-2, 1:-1])) > far, np.abs(np.diff(around[1:-1, 2:-2], axis=0)) > far
    jumps = across[:, 1:] | across[:, :-1] | down[1:] | down[:-1]
    lines, columns = np.divmod(np.flatnonzero(jumps), jumps.shape[1])
    windows = np.lib.stride_tricks.sliding_window_view(around, (5, 5))[lines, columns]
    low, median, high = np.sort(windows.reshape(-1, 25))[:, (4, 12, 20)].T
    lone = np.abs(windows[:, 2, 2] - median) > np.maximum(far, 2 * _WILD * (high - low))
    return (lines[lone], columns[lone]), median[lone]
