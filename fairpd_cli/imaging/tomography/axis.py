"""Where the axis of rotation is, and how far the scan turned.

Both come from one fact: the view at θ + π is the view at θ, mirrored about the axis.
"""

import numpy as np
from scipy import fft, ndimage

from fairpd_cli._types import Array

# More pairs of opposite views, or more harmonics, than this add time and no accuracy.
_MOST_PAIRS, _MOST_HARMONICS = 256, 256
# A view and its mirror image must share this part of the detector.
_LEAST_OVERLAP = 1 / 16
# Noise alone moves the misfit of a few views by less than this factor.
_PLAUSIBLE = 1.3
_WORST = 2.0
_STEPS_PER_PIXEL = 200
_TRIALS = np.array([-3.0, -1.0, 1.0, 3.0])


def steps(angles: Array, period: float) -> Array:
    """The angles between neighbouring views, on a circle of this period."""
    around = np.sort(angles % period)
    return np.diff(around, append=around[0] + period)


def is_full_turn(angles: Array) -> bool:
    """Whether every view has one nearly opposite to it."""
    gaps = steps(angles, 2 * np.pi)
    return bool(gaps.max() < min(np.pi / 2, max(4 * np.pi / len(angles), np.pi / 18)))


def find_centre(sinograms: Array, angles: Array, whole: bool) -> float:
    """The column of the axis in sinograms of attenuation (slice, view, column).

    A `whole` object stays within the detector.
    """
    if whole and not is_full_turn(angles):
        return _most_consistent(sinograms, angles)
    misfits = _mirror_misfits(*_opposites(sinograms, angles))
    rough = _lowest(misfits)
    columns = sinograms.shape[-1]
    reach = min(rough, columns - 1 - rough) - _TRIALS[-1]
    if is_full_turn(angles) or reach < _TRIALS[-1]:
        return rough
    # Over half a turn only the first and last views met their opposites. A window about the true axis leaves the
    # views consistent, so that they can all count. Any other draws the answer towards its own middle, but not as far.
    errors = []
    for trial in rough + _TRIALS:
        window = np.sin(np.pi / 2 * np.clip(3 - 3 * abs(np.arange(columns) - trial) / reach, 0, 1)) ** 2
        level = np.mean(sinograms * window, axis=(1, 2), keepdims=True) / window.mean()
        errors.append(_most_consistent((sinograms - level) * window, angles) - trial)
    slope, error = np.polyfit(_TRIALS, errors, 1)
    refined = rough + float(np.clip(-error / slope, *2 * _TRIALS[[0, -1]])) if slope < 0 else rough
    # What passes outside the window is not consistent, so the two ends overrule it where they are the surer.
    return refined if np.interp(2 * refined, np.arange(len(misfits)), misfits) < _PLAUSIBLE * misfits.min() else rough


def _closing_turns(sinograms: Array) -> tuple[dict[float, Array], Array]:
    """Those of π and 2π that lead from the last view back to the first, best first, each with the differences between
    the first three views and the last three. Also the first view's slope where it meets its mirror image."""
    if sinograms.shape[1] < 8:
        return {}, np.zeros(0)
    smooth = ndimage.gaussian_filter1d(sinograms, 2.0, axis=-1, mode="nearest")
    start, end = smooth[:, :3], smooth[:, :-4:-1]
    mirrored, shared = _mirrored(end, _lowest(_mirror_misfits(start[:, 0], -end[:, 0])))
    leaps = {np.pi: (start - mirrored)[..., shared], 2 * np.pi: start - end}
    # Over a part of the detector, views are alike more easily.
    misfits = {turn: np.mean(leap[:, 0] ** 2) / leap.shape[-1] * len(shared) for turn, leap in leaps.items()}
    # A sample moves a little in a scan, so the ends need only be far more alike than two views taken at random.
    most = max(smooth.var(axis=1).mean() / 4, 4 * np.mean(np.diff(smooth, axis=1) ** 2))
    closing = {turn: leaps[turn] for turn in sorted(leaps, key=lambda turn: misfits[turn]) if misfits[turn] <= most}
    return closing, np.gradient(start[:, 0], axis=-1)[..., shared]


def other_turn(sinograms: Array, angles: Array) -> float | None:
    """A half or a whole turn that the views make, if the angles step evenly through one that they do not."""
    turns, strides = _closing_turns(sinograms)[0], abs(np.diff(angles))
    stated = [turn for turn in (np.pi, 2 * np.pi) if abs(strides.sum() - turn) < 2 * strides.mean()]
    doubtful = stated and stated[0] not in turns and np.ptp(strides) < strides.mean() / 2
    return next(iter(turns), None) if doubtful else None


def guess_angles(sinograms: Array) -> Array | None:
    """Even steps over a half or a whole turn, with or without its end, whichever leads from the last view back to the
    first. `None` if neither does."""
    leaps, slope = _closing_turns(sinograms)
    if not leaps:
        return None
    turn, views = next(iter(leaps)), sinograms.shape[1]
    # The leap from the last view to the first is none of the next wider one if the end is there, and else a third.
    # A third leap, with noise of its own, measures both. What a move of the axis would explain does not count.
    narrow, wide, probe = np.moveaxis(leaps[turn], 1, 0)
    if turn == np.pi:
        probe = probe - slope * np.vdot(slope, probe) / (np.vdot(slope, slope) + 1e-30)
    return np.linspace(0, turn, views, endpoint=bool(np.vdot(narrow, probe) < np.vdot(wide, probe) / 6))


def fan_angle(sinograms: Array, angles: Array, centre: float) -> float:
    """The angle between the middle ray and that at the detector's edge, or 0 if parallel rays explain a full turn.

    A ray at γ to the middle one is met again at θ + π + 2γ. So the difference between opposite views is 2γ times the
    rate at which they change.
    """
    if not is_full_turn(angles):
        return 0.0
    count, columns = sinograms.shape[1:]
    # Smoothed over a twentieth of a turn, the views change linearly over the widest fans.
    order = np.argsort(angles % (2 * np.pi))
    places = np.interp(np.arange(360), np.degrees(angles[order]) % 360, np.arange(count))
    even = sinograms[:, order[np.rint(places).astype(int)]]
    smooth = ndimage.gaussian_filter(even, (0, 9, columns / 64), mode=("nearest", "wrap", "nearest"))
    opposite, shared = _mirrored(np.roll(smooth, 180, axis=1), centre)
    rate = np.gradient(smooth + opposite, np.radians(1), axis=1) * (np.arange(columns) - centre) / (columns / 2)
    rate, difference = rate[..., shared], (smooth - opposite)[..., shared]
    product, power = float(np.vdot(rate, difference)), float(np.vdot(rate, rate))
    return abs(product) / power if product**2 > power * np.vdot(difference, difference) / 2 else 0.0


def _mirrored(views: Array, centre: float) -> tuple[Array, Array]:
    """The views mirrored about the centre, and the columns where they are known."""
    columns = views.shape[-1]
    shift = (0,) * (views.ndim - 1) + (2 * centre - (columns - 1),)
    places = 2 * centre - np.arange(columns)
    return ndimage.shift(views[..., ::-1], shift, order=1, mode="nearest"), (places >= 0) & (places <= columns - 1)


def _opposites(sinograms: Array, angles: Array) -> tuple[Array, Array]:
    """Rows a and b for which a(t) + b(2c − t) vanishes at the centre c.

    Among the views and their mirror images, each view is the interpolation of its two neighbours.
    """
    count = len(angles)
    around = np.concatenate([angles, angles + np.pi + 1e-9]) % (2 * np.pi)
    order = np.argsort(around)
    trios = np.stack([np.roll(order, 1), order, np.roll(order, -1)], axis=1)
    trios = trios[(order < count) & (trios >= count).any(axis=1)]
    trios = trios[:: -(-len(trios) // _MOST_PAIRS)]
    before, after = (np.diff(around[trios], axis=1) % (2 * np.pi) + 1e-12).T
    shares = np.stack([-after, before + after, -before], axis=1) / (before + after)[:, None]
    views = sinograms[:, trios % count]
    a, b = (np.einsum("stkc,tk->stc", views, shares * side) for side in (trios < count, trios >= count))
    return a.reshape(-1, a.shape[-1]), b.reshape(-1, b.shape[-1])


def _mirror_misfits(a: Array, b: Array) -> Array:
    """For each whole 2c, how much a(t) + b(2c − t) varies over the columns that they share, as a part of how much each
    varies there."""
    columns = a.shape[-1]
    a, b = (ndimage.gaussian_filter1d(rows.astype(float), 1.0, mode="nearest") for rows in (a, b))
    twice = np.arange(2 * columns - 1)
    low, high = np.maximum(twice - columns + 1, 0), np.minimum(twice, columns - 1) + 1

    def shared_sums(rows: Array) -> Array:
        sums = np.pad(rows.cumsum(axis=-1), ((0, 0), (1, 0)))
        return sums[:, high] - sums[:, low]

    sum_a, sum_b = shared_sums(a), shared_sums(b)
    spread = (shared_sums(a**2 + b**2) - (sum_a**2 + sum_b**2) / (high - low)).sum(axis=0)
    products = fft.irfft((fft.rfft(a, 2 * columns) * fft.rfft(b, 2 * columns)).sum(axis=0))[:-1]
    products -= (sum_a * sum_b).sum(axis=0) / (high - low)
    # The floor keeps a stretch of plain air, which matches itself anywhere, from winning.
    floor = 1e-3 * spread.max() * (high - low) / columns + 1e-30
    misfit = (spread + 2 * products + floor) / (spread + floor)
    allowed = high - low >= max(_LEAST_OVERLAP * columns, 2)
    return np.where(allowed, misfit, _WORST)


def _lowest(misfits: Array) -> float:
    """The centre at the foot of the parabola through the lowest three."""
    best = 1 + int(np.argmin(misfits[1:-1]))
    left, here, right = misfits[best - 1 : best + 2]
    nudge = np.clip((left - right) / (2 * (left - 2 * here + right) + 1e-30), -0.5, 0.5)
    return float(best + nudge) / 2


def _most_consistent(sinograms: Array, angles: Array) -> float:
    """The centre that best meets the Helgason-Ludwig conditions, as in Vo et al. (2014) but for any angles.

    About the true axis, the views' spectrum at the frequency ω has only even harmonics of θ in its real part and only
    odd ones in its imaginary part, and none past ω times the object's radius. The energy that breaks this is a sum of
    cosines of 2ωc, so one transform gives it for every centre c.
    """
    count, columns = sinograms.shape[1:]
    most = min(np.count_nonzero(steps(angles, np.pi) > 1e-6) - 2, _MOST_HARMONICS)
    spectra = fft.rfft(sinograms.astype(float), 2 * columns)[..., 1:]
    limits = np.ceil(np.pi * np.arange(1, columns + 1) / 2).astype(int) + 1
    usable = max(int(np.count_nonzero(limits <= most)), 1)
    spectra, limits = spectra[..., :usable], limits[:usable]
    terms, energy = np.zeros(usable, complex), 2 * (abs(spectra) ** 2).sum(axis=(0, 1))
    for parity, sign in ((0, 1), (1, -1)):
        orders = np.repeat(np.arange(parity, limits[-1] + 1, 2), 2)[1 - parity :][:count]
        sines = (np.arange(len(orders)) + 1 - parity) % 2 * (orders > 0)
        basis = np.linalg.qr(np.cos(np.outer(angles, orders) - np.pi / 2 * sines))[0]
        parts = (basis.T @ spectra) * (orders[:, None] <= limits)
        terms += sign * (parts**2).sum(axis=(0, 1))
        energy -= (abs(parts) ** 2).sum(axis=(0, 1))
    # A frequency counts by the inverse of what no centre explains of it, such as the slow errors of beam hardening.
    unexplained = np.maximum(energy - abs(terms), 1e-9 * energy.max() + 1e-30) / np.maximum(count - limits, 1)
    agreement = fft.irfft(np.append(0, terms / unexplained), columns * _STEPS_PER_PIXEL)
    return float(np.argmax(agreement)) / _STEPS_PER_PIXEL
