"""Tell correlated noise from texture, by what the flattest blocks show.

Noise is flat at low frequencies and as strong in one block as in the next. Texture is neither. The limits were read off
the tuning halves of the real sets, against clean photographs and textures.
"""

import math
from typing import NamedTuple

import numpy as np

from fairpd_cli.imaging.estimate.noise.correlated import HomogeneousPatches

# Bands, in 32nds of a cycle per pixel.
_COARSE, _LOW, _MIDDLE, _UPPER, _HIGH, _TOP = (1, 2.5), (2.5, 4.5), (4.5, 7), (7, 11), (11, 99), (13, 99)
_COARSE_BUT_RAMPS, _FINEST = (1.3, 2.5), ((11, 14.5), (16, 99))


class Limits(NamedTuple):
    """The most that noise shows of two ratios of amplitude, and of `HomogeneousPatches.spread`."""

    low_to_middle: float
    coarse_to_middle: float
    spread: float

    def hold(self, found: HomogeneousPatches) -> bool:
        """Whether the first component is within them."""
        signs = (found.ratio(0, _LOW, _MIDDLE), found.ratio(0, _COARSE, _MIDDLE), found.spread)
        return all(sign <= most for sign, most in zip(signs, self, strict=True))


PLAINLY_NOISE = Limits(1.22, 3.4, 2.2)
LIKELY_IN_COLOUR = Limits(1.7, 6.0, 2.6)
POSSIBLE_IN_COLOUR = Limits(2.0, 8.0, 12.0)
_FLAT_WHERE_QUIET = Limits(1.16, 3.4, math.inf)

# Noise is not white if the amplitude falls by these factors from the middle to the high band, or the upper to the top.
_FALLS = (1.38, 1.24)
# The first factor is 2.6 or more in the colour differences of any camera, so those get this much more room.
_COLOUR_SLACK = 1.35
# A spectrum that is flat up to the middle band is not white if it then falls by this factor from the upper to the top.
_BENDS = 1.3
# Noise that was smoothed over a pixel or so is steep, but levels off where texture rises on: the most of (low/middle
# amplitude, coarse/low amplitude, spread). Grass has (1.57, 1.6, 1.58).
_EVEN_BELL, _STEEPENING_BELL = (2.1, 1.55, 1.35), (1.55, 1.75, 1.85)
# The second holds if the fall from the middle to the high band is over this power of that from the low to the middle
# (2.6 for a power law, 5 for a bell), and if this share of the blocks are about as flat as the flattest.
_STEEPENING, _CROWD = 3.3, 0.17
# As a share of the picture's standard deviation. A beach has 0.55.
_MOST_OF_PICTURE = 0.35
_LEAST_BELIEVED, _SHADED = 0.3, 5.0
# The share of the finest detail that is noise, against the fall between the two finest bands. In an MRI volume with a
# fall of 1.5, its repeats show that share to be a quarter.
_NO_FLOOR = ((1.2, 1.35), (1.0, 0.25))
# A large picture has flat parts that keep the estimate near the noise. The MRI's share would lose 0.8 dB there.
_LOW_FLOOR = ((1.25, 1.4), (1.0, 0.75))


def is_white(found: HomogeneousPatches, index: int = 0) -> bool:
    """Whether a component is level from the middle band on. Those after the first are colour differences."""
    chance = 1 + 2 * math.sqrt(found.blocks.overlap / found.blocks.count)
    return (
        found.ratio(index, _MIDDLE, _HIGH) < _FALLS[0] * chance * (_COLOUR_SLACK if index else 1)
        and found.ratio(index, _UPPER, _TOP) < _FALLS[1] * chance
    )


def is_grain(found: HomogeneousPatches) -> bool:
    """Whether the spectrum is flat up to the middle band and then falls, however uneven the picture is."""
    return _FLAT_WHERE_QUIET.hold(found) and found.ratio(0, _UPPER, _TOP) > _BENDS


def is_bell(found: HomogeneousPatches) -> bool:
    """Whether the first component looks like white noise after a blur."""
    slope = found.ratio(0, _LOW, _MIDDLE)
    signs = np.array([slope, found.ratio(0, _COARSE_BUT_RAMPS, _LOW), found.spread])
    steepens = found.ratio(0, _MIDDLE, _HIGH) > slope**_STEEPENING and found.crowd > _CROWD
    return bool((signs <= _EVEN_BELL).all() or (steepens and (signs <= _STEEPENING_BELL).all()))


def is_sand(found: HomogeneousPatches, level: float) -> bool:
    """Whether the blocks differ too much for noise of this share of the range, which would drown their differences."""
    return found.spread > _EVEN_BELL[2] and bool(level > _MOST_OF_PICTURE * found.blocks.pixels.std())


def is_shaded(found: HomogeneousPatches) -> bool:
    """Whether even the flattest blocks hold much more than noise at the lowest frequencies."""
    return found.ratio(0, _COARSE, _MIDDLE) > _SHADED


def shows_in_grey(found: HomogeneousPatches) -> bool:
    """Whether the first component cannot well be texture."""
    if found.counts[found.believed].sum() < _LEAST_BELIEVED * found.blocks.count:
        return False
    return PLAINLY_NOISE.hold(found) or is_bell(found)


def colour_strengths(found: HomogeneousPatches) -> tuple[float, float]:
    """The amplitude of the colour differences in the coarse and the middle band, relative to luma's."""
    coarse, fine = (math.hypot(found.amplitude(1, at), found.amplitude(2, at)) / 2**0.5 for at in (_COARSE, _MIDDLE))
    return coarse, fine


def has_flat_colour(found: HomogeneousPatches) -> bool:
    """Whether the colour differences level off at low frequencies, in blocks that hold no edges."""
    most = LIKELY_IN_COLOUR
    return (
        found.ratio(1, _LOW, _MIDDLE) < most.low_to_middle and found.ratio(0, _COARSE, _MIDDLE) < most.coarse_to_middle
    )


def share_of_noise(found: HomogeneousPatches) -> float:
    """How much of the finest detail is white noise. Where the spectrum falls to the very end, that lies under it."""
    quietest = found.quietest()
    if quietest.ratio(0, _LOW, _MIDDLE) < PLAINLY_NOISE.low_to_middle:
        return 1.0
    fall = min(found.ratio(0, *_FINEST), quietest.ratio(0, *_FINEST))
    return float(np.interp(fall, *(_NO_FLOOR if found.blocks.is_coarse else _LOW_FLOOR)))
