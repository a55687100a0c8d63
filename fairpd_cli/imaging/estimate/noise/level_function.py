"""Measure white noise against brightness, and name the law that it follows."""

import math
from dataclasses import dataclass

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.noise.blocks import Blocks, by_brightness, mean_in

# Bands, in 32nds of a cycle per pixel. Texture has about four times as much power in the middle one as in the high one.
_LOW, _MIDDLE, _HIGH, _TEXTURE_SLOPE = (1, 6), (6, 11), (11, np.inf), 4.0
# A group of blocks shows white noise if its middle band has at most this many times the power of its high band.
_WHITE = 1.5
# With no law to vouch for the levels, half of all blocks must be under this.
_PLAIN = 1.2
# Or if the two parts of the high band differ by less than this factor. For texture it is 1.8.
_UPPER, _TOP, _LEVEL = (11, 14.5), (14.5, np.inf), 1.12
# Clipping more than this share of the values lowers the variance by a tenth or more.
_CLIPPED = 0.04
# The level follows brightness if the variances span this factor. Texture under weak white noise reaches 1.6.
_VARIES = 1.8
# A law holds if the logarithm of the variance strays from it by less than this, as a root mean square.
_FITS = 0.2
# Speckle has one parameter fewer than photon noise, so it wins unless it strays further by more than this.
_SIMPLER = 0.03
_FEW_PHOTONS = 10
# The background of a magnitude MRI, taken alone, is speckle.
_LEAST_SPAN = 0.12
# Texture only adds. A law is one of texture if some blocks in its brighter part have under this share of its variance.
_BRIGHT, _CONTRADICTS = 0.6, 0.5


@dataclass(frozen=True)
class NoiseLevelFunction:
    """The variance of one channel at some levels of brightness, on the picture's own scale."""

    kind: str
    brightness: Array
    variance: Array
    slope: float = 0.0
    """The gain of photon noise, or the variance of speckle over the squared brightness."""
    intercept: float = 0.0
    """The variance of photon noise at the value 0, by extension of its line."""


def measure(blocks: Blocks, energies: Array, means: Array, clipped: Array) -> NoiseLevelFunction | None:
    """The law of one channel, or `None` if it shows no white noise. `clipped` is each block's share at the extremes."""
    slanted = blocks.frequencies.all(axis=0)  # What is smooth leaks from a block's sides into the other frequencies.
    high, low = blocks.band(*_HIGH) & slanted, mean_in(energies, blocks.band(*_LOW))
    middle, upper, top = (mean_in(energies, blocks.band(*band) & slanted) for band in (_MIDDLE, _UPPER, _TOP))
    halves = [mean_in(energies, high & half) + 1e-14 for half in (blocks.even, ~blocks.even)]
    rows = []
    for group in by_brightness(means, blocks.overlap):
        # The ranking is blind to the level, or it would favour the blocks that happen to have few photons.
        picks = [group[np.argsort(low[group] / half[group], kind="stable")[: len(group) // 2]] for half in halves]
        both = np.concatenate(picks)
        power = (_mean(halves[1][picks[0]]) + _mean(halves[0][picks[1]])) / 2
        # A lens may pass the middle band, and leave the high one to the noise.
        level = _mean(upper[both]) < _LEVEL * _mean(top[both])
        ratio = _mean(middle[both]) / power
        rows.append(
            (means[both].mean(), power, _PLAIN if level and ratio > _WHITE else ratio, clipped[both].mean(), len(group))
        )
    brightness, variance, excess, lost, counts = np.array(rows, np.float64).T
    variance *= 1 - np.clip(excess - 1, 0, _WHITE - 1) / (_TEXTURE_SLOPE - 1)
    kept = (excess < _WHITE) & (variance > 1e-12)
    if not kept.any():
        return None
    brightness, variance = blocks.low + blocks.span * brightness, blocks.span**2 * variance
    weights = np.sqrt(counts)
    whole = kept & (lost < _CLIPPED)
    law = fit(brightness[whole], variance[whole], weights[whole]) if whole.any() else None
    if law is None or (law.kind == "white" and counts[whole].sum() < counts[kept].sum()):
        # What looks clipped may be counts of zero. Their line meets no noise at the least value.
        counted = fit(brightness[kept], variance[kept], weights[kept])
        at_least = counted.slope * blocks.low + counted.intercept
        if counted.kind == "photon" and abs(at_least) < counted.variance[0] / 2 and _is_close(law, counted):
            law = counted
    if law is None or (law.kind == "camera" and np.average(excess < _PLAIN, weights=counts) < 0.5):
        return NoiseLevelFunction("white", brightness[kept], variance[kept])
    if law.kind != "white":
        values = blocks.low + blocks.span * means.astype(np.float64)
        bright = (values > np.interp(_BRIGHT, np.linspace(0, 1, len(law.brightness)), law.brightness)) & (clipped < 0.5)
        expected = np.interp(values[bright], law.brightness, law.variance) / blocks.span**2
        quietest = _quietest(*(half[bright] / expected for half in halves))
        # Groups that are not quite white cannot set the line, but they can bear it out.
        line = law.slope * brightness + law.intercept
        borne_out = (law.kind == "photon") & (excess < 2 * _WHITE) & (variance < 2 * line) & (line < 2 * variance)
        reached = np.concatenate([law.brightness, brightness[borne_out]])
        ranked = np.sort(variance[kept | borne_out])
        rests_on_one = len(ranked) < 3 or ranked[-2] < math.sqrt(_VARIES) * ranked[0]
        if quietest < _CONTRADICTS or rests_on_one or not spans(reached, brightness):
            return NoiseLevelFunction("white", brightness[kept], variance[kept])
    return law


def spans(measured: Array, brightness: Array) -> bool:
    """Whether a law that was measured at some levels of brightness can be trusted at all of these."""
    return bool(np.ptp(measured) >= _LEAST_SPAN * np.ptp(brightness))


def _quietest(first: Array, second: Array) -> float:
    """The power of the quietest few blocks, each measured in the half of its frequencies that did not rank it."""
    count = max(len(first) // 20, 4)
    return float(np.median([*second[np.argsort(first)[:count]], *first[np.argsort(second)[:count]]] or [1.0]))


def unless_counts(law: NoiseLevelFunction, blocks: Blocks) -> NoiseLevelFunction:
    """Photon noise, where the brightness varies too little to show it, but each step between values is one photon."""
    if law.kind != "white" or not len(steps := np.diff(np.unique(blocks.pixels[0, :, 0]))):
        return law
    gain = blocks.span * float(steps.min())
    expected = gain * law.brightness
    if expected.min() <= 0 or np.abs(np.log(law.variance / expected)).max() > _FITS:
        return law
    # White noise can have that variance by chance at one brightness, so a few counts or a rise must vouch for it.
    is_few = law.brightness.max() < _FEW_PHOTONS * gain
    rises = np.std(np.log(law.variance / expected)) < np.std(np.log(law.variance)) / 2
    return NoiseLevelFunction("photon", law.brightness, expected, gain) if is_few or rises else law


def _mean(values: Array) -> float:
    """The mean, with little say for the few blocks that hold an edge or a hot pixel."""
    return float(np.minimum(values, 4 * np.median(values)).mean())


def _is_close(law: NoiseLevelFunction | None, line: NoiseLevelFunction) -> bool:
    if law is None:
        return True
    return bool(np.abs((line.slope * law.brightness + line.intercept) / law.variance - 1).max() < _FITS / 2)


def fit(brightness: Array, variance: Array, weights: Array) -> NoiseLevelFunction:
    """Choose between one level, a line, a square and another rise, for variances at rising levels of brightness."""
    if len(variance) < 2 or variance.max() < _VARIES * variance.min() or not np.ptp(brightness):
        return NoiseLevelFunction("white", brightness, variance)

    def stray(model: Array) -> float:
        if model.min() <= 0:
            return math.inf
        return math.sqrt(np.average(np.log(variance / model) ** 2, weights=weights))

    unit, centre, extent = variance.max(), brightness[0], np.ptp(brightness)
    design = np.stack([(brightness - centre) / extent, np.ones_like(brightness)], axis=1)
    scale = np.sqrt(weights) * unit / variance
    rise, base = unit * np.linalg.lstsq(design * scale[:, None], variance / unit * scale)[0]
    line = design @ (rise, base)
    by_line = stray(line) if rise > 0 and line[-1] > _VARIES * line[0] else math.inf
    if brightness[0] > 0:
        ratio = math.exp(np.average(np.log(variance / brightness**2), weights=weights))
        if stray(ratio * brightness**2) < min(_FITS, by_line + _SIMPLER):
            return NoiseLevelFunction("speckle", brightness, ratio * brightness**2, ratio)
    if by_line < _FITS:
        if brightness[0] > 0:
            gain = math.exp(np.average(np.log(variance / brightness), weights=weights))
            if stray(gain * brightness) < by_line + _SIMPLER / 2:  # Plain counts.
                return NoiseLevelFunction("photon", brightness, gain * brightness, gain)
        return NoiseLevelFunction("photon", brightness, line, rise / extent, base - rise / extent * centre)
    rising = np.minimum.accumulate(variance[::-1])[::-1]
    steady = stray(rising) < _FITS / 2 and len(variance) > 3 and rising[-2] > 2 * _VARIES * rising[0]
    return NoiseLevelFunction("camera" if steady else "white", brightness, variance)
