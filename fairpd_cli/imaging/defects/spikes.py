"""Hot and dead pixels and cosmic rays: whatever is sharper than the optics can draw.

Light through a Gaussian PSF of width σ obeys √(e₋e₊) ≥ exp(−1/2σ²)·e₀, for the excess e over the background of any
three pixels in a line. Stars, spots and their blends all keep to that bound, and a spike breaks it.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fairpd_cli._types import Array
from fairpd_cli.imaging.defects.windows import local_mean, local_rank, median_of_five

_SHARP, _SHARPEST = 1 / 3, 1 / 8  # The bound's factor for PSFs 1.6 and 1.15 pixels wide at half their height.
_SIGNIFICANT, _FRINGE = 5.0, 2.5  # Standard deviations: of a spike, and of what adjoins a track.
_BLOCK = 8
_REACH, _NEARBY = 14, 5  # How far a spike's replacement is sought, and how far the smoothest direction is judged.
_LINES = ((0, 1), (1, 0), (1, 1), (1, -1))
_BEND = (-0.5, 1.0, -0.5)  # A value less the mean of its two neighbours.
_OTHER_FRAMES = 4
_AT_ONCE = 5_000


def despike(frames: Array, known: Array | None = None) -> tuple[Array, Array]:
    """(frame, row, column) without its spikes, and where those were. Every other value is left as it is."""
    known = np.isfinite(frames) if known is None else known & np.isfinite(frames)
    clean, found = frames.astype(np.result_type(frames, np.float32)), np.zeros(frames.shape, bool)
    if min(frames.shape[1:]) < _BLOCK or not known.any():
        return clean, found
    step = _quantum(frames[0][known[0]])
    for plane, seen, marks in zip(clean, known, found, strict=True):
        plane[...] = _without_gaps(plane, seen)
        marks[...] = find_spikes(plane, step) & seen
    given = clean.copy() if len(frames) > 2 else clean
    for plane, marks in zip(clean, found, strict=True):
        plane[marks] = _interpolate(plane, marks)[0]
    if len(frames) > 2:
        clean = _with_other_frames(given, clean, found, step)
        found &= known
    np.copyto(clean, frames, where=~found)
    return clean, found


def find_spikes(plane: Array, step: float = 0.0) -> Array:
    """True at the spikes of one plane whose values are multiples of `step`."""
    background = _median(plane)
    excess = plane - background
    noise = _noise(excess, step)
    found = _isolated(plane, excess, noise)
    sure, tracks = _tracks(plane, background, noise)
    found |= sure | _on_slopes(plane, background, noise)
    for _ in range(3 if tracks.any() else 0):
        tracks = _with_fringe(plane, tracks, found | tracks, step)
    return np.asarray(found | tracks)


def spiked_share(plane: Array, sigmas: float) -> float:
    """The share of pixels in spikes that stand this many standard deviations from their surroundings."""
    excess = plane - (background := _median(plane))
    noise = _noise(excess, _quantum(plane.ravel())) * (sigmas / _SIGNIFICANT)
    return float(np.mean(_isolated(plane, excess, noise, pairs=False) | _tracks(plane, background, noise)[0]))


def _with_other_frames(given: Array, clean: Array, found: Array, step: float) -> Array:
    """Add the faint spikes that every frame shares, and the hits that stand out only from the other frames."""
    count, mean = len(given), clean.mean(0)
    excess = mean - _median(mean)
    shared = _isolated(mean, excess, _noise(excess, step / np.sqrt(count))) | (found.mean(0) > 0.5)
    result = given.copy()
    for index, (plane, marks) in enumerate(zip(result, found, strict=True)):
        first = min(max(index - _OTHER_FRAMES // 2, 0), max(count - _OTHER_FRAMES - 1, 0))
        others = clean[[other for other in range(first, min(first + _OTHER_FRAMES + 1, count)) if other != index]]
        expected = np.median(others, axis=0)
        change = plane - expected
        excess = change - _median(change)
        noise = np.maximum(_noise(excess, step), local_mean(others.std(0), 3))
        marks |= shared | _isolated(change, excess, noise, signs=(1,))
        # The other frames are the better guide where the scene stands still.
        alone, doubt = _interpolate(plane, marks)
        guided, guided_doubt = _interpolate(plane - expected, marks)
        plane[marks] = np.where((guided_doubt < doubt) & ~shared[marks], guided + expected[marks], alone)
    return result


def _quantum(values: Array) -> float:
    """The step between the values, so that one count on a flat ground is no spike."""
    levels = np.unique(values[:: len(values) // 20_000 + 1])
    return float(np.quantile(np.diff(levels), 0.25)) if len(levels) > 2 else min(float(np.ptp(levels)), 1.0)


def _without_gaps(plane: Array, known: Array) -> Array:
    from scipy import ndimage

    if known.all() or not known.any():
        return np.where(known, plane, 0)
    return plane[tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))]


def _median(plane: Array) -> Array:
    """The median of five along the rows, and then of five along the columns."""
    return median_of_five(median_of_five(plane).T).T


def _noise(excess: Array, step: float) -> Array:
    """The local standard deviation of noise and texture. A median of each block bounds what a spike can add to it."""
    size = np.abs(excess)
    wide = np.pad(size, [(0, -side % _BLOCK) for side in size.shape], "reflect")
    blocks = wide.reshape(len(wide) // _BLOCK, _BLOCK, -1, _BLOCK).swapaxes(1, 2)
    usual = np.sort(blocks.reshape(*blocks.shape[:2], -1))[..., _BLOCK**2 * 5 // 8]
    usual = np.maximum(usual, local_rank(usual, (3, 3), 4)).repeat(_BLOCK, 0).repeat(_BLOCK, 1)
    size = np.minimum(size, 3.5 * usual[: len(size), : size.shape[1]] + step)
    mean = np.maximum(local_mean(size, 7), local_mean(size, 21))
    return np.asarray(np.maximum(1.33 * mean, max(0.6 * step, 1e-6 * float(np.abs(excess).max()))))


def _around(plane: Array, rows: Array, columns: Array, reach: int) -> Array:
    """The square about each of some pixels, mirrored at the plane's edges."""
    span = np.arange(-reach, reach + 1)
    down, across = (
        (side - 1 - np.abs(side - 1 - np.abs(at[:, None] + span))).clip(0)
        for at, side in zip((rows, columns), plane.shape, strict=True)
    )
    return plane[down[:, :, None], across[:, None, :]]


def _isolated(plane: Array, excess: Array, noise: Array, signs: tuple[int, ...] = (1, -1), pairs: bool = True) -> Array:
    """Peaks and pits whose neighbours are flatter than the optics allow. With `pairs`, one neighbour may be a spike."""
    found, rank = np.zeros(plane.shape, bool), -2 if pairs else -1
    for sign in signs:
        at = np.nonzero(sign * excess > _SIGNIFICANT * noise)
        values, support = (
            np.delete(sign * _around(part, at[0], at[1], 1).reshape(-1, 9), 4, 1) for part in (plane, excess)
        )
        # Where only one sign is sought, the plane is a difference, in which a moved star has lobes of both.
        support, height = np.sort(support if len(signs) > 1 else np.abs(support)), sign * excess[at]
        bound = np.minimum(_SHARP * height, _SHARPEST * height + _FRINGE * noise[at])
        highest = sign * plane[at] > np.sort(values)[:, rank]
        found[at] = highest & (support[:, rank] < bound) & (_SHARP * support[:, -1] < height)
    return found


def _on_slopes(plane: Array, background: Array, noise: Array) -> Array:
    """Spikes on the flank of something wide. Once such a pixel is predicted from its neighbours, all is smooth."""
    from scipy import ndimage

    bend = ndimage.correlate1d(ndimage.correlate1d(plane, _BEND, 0, mode="mirror"), _BEND, 1, mode="mirror")
    found = np.abs(bend) > _SIGNIFICANT * noise
    at = np.nonzero(found)
    height, ground = bend[at], _around(background, at[0], at[1], 4)
    rest = _around(bend, at[0], at[1], 2) - height[:, None, None] * np.pad(np.outer(_BEND, _BEND), 1)
    sloping = ground[:, 4, 4] - ground.min((1, 2), initial=np.inf) > np.abs(height) / 4
    found[at] = sloping & (np.abs(height) > 1.5 * _SIGNIFICANT * np.sqrt(np.mean(rest**2, (1, 2))))
    return np.asarray(found)


def _tracks(plane: Array, background: Array, noise: Array) -> tuple[Array, Array]:
    """Bright pixels that break the bound along a row or a column, and the tracks that several of them form."""
    found = plane - background > _SIGNIFICANT * noise
    rows, columns = np.nonzero(found)
    sky = _around(background, rows, columns, 4).min((1, 2), initial=np.inf)
    near = (_around(plane, rows, columns, 1) - sky[:, None, None]).clip(0)
    margin = noise[rows, columns]
    sides = [(near[:, 1 - y, 1 - x] + margin) * (near[:, 1 + y, 1 + x] + margin) for y, x in _LINES[:2]]
    for product, at, length in zip(sides, (columns, rows), plane.shape[::-1], strict=True):
        product[(at == 0) | (at == length - 1)] = np.inf  # the edge cuts stars short
    factor, sure = np.sqrt(np.minimum(*sides)) / near[:, 1, 1], found.copy()
    # A saturated star has cliffs too, but beside a solid body.
    squares = sliding_window_view(_around(plane, rows, columns, 4), (3, 3), (1, 2))
    body = squares.min((3, 4), initial=np.inf).max((1, 2), initial=-np.inf)
    factor[body - sky > near[:, 1, 1] / 2] = 1
    sure[rows, columns], found[rows, columns] = factor < _SHARPEST, factor < _SHARP
    if sure.sum() < 3:
        return sure, np.zeros_like(sure)
    from scipy import ndimage

    # A track that is sure in several places is followed through its blunter parts.
    parts, count = ndimage.label(ndimage.maximum_filter(found, 2), np.ones((3, 3)))
    return sure, found & (np.bincount(parts[sure], minlength=count + 1) > 2)[parts]


def _with_fringe(plane: Array, spreading: Array, tracks: Array, step: float) -> Array:
    """Charge spreads from a track into the pixels beside it."""
    from scipy import ndimage

    near = ndimage.maximum_filter(spreading, 3) | tracks
    without = plane.copy()
    without[near] = _interpolate(plane, near)[0]
    raised = tracks | (plane - without > _FRINGE * _noise(without - _median(without), step))
    return np.asarray(ndimage.binary_dilation(spreading, np.ones((3, 3), bool), 1, raised))


def _interpolate(plane: Array, lost: Array) -> tuple[Array, Array]:
    """Values for the lost pixels, and their variances. Of four lines through each, the smoothest counts most."""
    rows, columns = np.nonzero(lost)
    values, doubts = np.zeros((2, len(rows)))
    steps, middle = np.arange(1, _REACH + 1), slice(_REACH - _NEARBY, _REACH + _NEARBY + 1)
    for first in range(0, len(rows), _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        near, sound = (_around(part, rows[some], columns[some], _REACH) for part in (plane, lost))
        sound, each = ~sound, np.arange(len(near))
        close, usable = near[:, middle, middle].astype(float), sound[:, middle, middle]
        guesses, variances = [], []
        for y, x in _LINES:
            ends, distances, ended = [], [], np.ones(len(near), bool)
            for way in (steps, -steps):
                ray = (slice(None), _REACH + y * way, _REACH + x * way)
                nearest = sound[ray].argmax(1)
                ends.append(near[ray][each, nearest])
                distances.append(nearest + 1)
                ended &= sound[ray].any(1)
            pairs = (usable & np.roll(usable, (y, x), (1, 2)))[:, 1:-1, 1:-1]
            rough = (np.abs(close - np.roll(close, (y, x), (1, 2)))[:, 1:-1, 1:-1] * pairs).sum((1, 2))
            gap = distances[0] + distances[1]
            guesses.append((ends[0] * distances[1] + ends[1] * distances[0]) / gap)
            variances.append(np.where(ended, (rough / (pairs.sum((1, 2)) + 1e-9)) ** 2 * gap + 1e-100, np.inf))
        doubts[some] = np.min(variances, axis=0)
        weights = np.nan_to_num(np.minimum(doubts[some], 1e300) / np.array(variances)) ** 4
        total = weights.sum(0)
        values[some] = np.where(total > 0, (weights * guesses).sum(0) / total.clip(1e-9), near[:, _REACH, _REACH])
    return values, doubts
