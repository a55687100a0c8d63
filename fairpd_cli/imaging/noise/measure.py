"""Measure the noise profile of a picture, and tell its kind. docs/noise.md has the method and its limits."""

import math
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.noise import MOST_CHANNELS, correlated, detail, laws
from fairpd_cli.imaging.noise.blocks import Blocks, mean_in, sample, transform, unspoilt
from fairpd_cli.imaging.noise.correlated import Flats
from fairpd_cli.imaging.noise.isolated import impulses
from fairpd_cli.imaging.noise.white import estimate_sigma, estimate_speckle
from fairpd_cli.imaging.profile import OPPONENT, Component, Profile, rounded

# Bands, in 32nds of a cycle per pixel.
_COARSE, _LOW, _MIDDLE, _UPPER, _HIGH, _TOP = (1, 2.5), (2.5, 4.5), (4.5, 7), (7, 11), (11, 99), (13, 99)
_COARSE_BUT_RAMPS = (1.3, 2.5)
# Noise is not white if the amplitude falls by these factors from the middle to the high band, or the upper to the top.
_FALLS = (1.38, 1.24)
# The first factor is 2.6 or more in the colour differences of any camera, so those get this much more room.
_COLOUR_SLACK = 1.35
# A spectrum that is flat up to the middle band is not white if it then falls by this factor from the upper to the top.
_BENDS = 1.3
# Noise is flat at low frequencies and as strong in one block as in the next; texture is neither. Each row is the most
# that noise shows of (low/middle amplitude, coarse/middle amplitude, spread). They were read off the tuning halves of
# the real sets, against clean photographs and textures.
_PLAINLY_NOISE = (1.22, 3.4, 2.2)
_FLAT_WHERE_QUIET = (1.16, 3.4, math.inf)
_LIKELY_IN_COLOUR = (1.7, 6.0, 2.6)
_POSSIBLE_IN_COLOUR = (2.0, 8.0, 12.0)
# Noise that was smoothed over a pixel or so is steep, but levels off where texture rises on: the most of (low/middle
# amplitude, coarse/low amplitude, spread). Grass has (1.57, 1.6, 1.58).
_EVEN_BELL, _STEEPENING_BELL = (2.1, 1.55, 1.35), (1.55, 1.75, 1.85)
# The second holds if the fall from the middle to the high band is over this power of that from the low to the middle
# (2.6 for a power law, 5 for a bell), and if this share of the blocks are about as flat as the flattest.
_STEEPENING, _CROWD = 3.3, 0.17
# As a share of the picture's standard deviation. A beach has 0.55.
_MOST_OF_PICTURE = 0.35
_LEAST_BELIEVED = 0.3
# Fine colour differences of this strength, relative to luma, come from a sensor and not from a scene.
_COLOUR_NOISE = 0.45
# Coarse colour differences are at least this strong in all real noise that was tried. In fur and foliage they are less.
_COLOUR_BLOTCHES = 1.0
# Correlated noise under this share of the range is that of any clean photograph.
_FAINT = 0.005
# With these few independent blocks, chance passes for a spectrum or a law.
_FEWEST = 12
# Channels have the same level of noise if it is within this factor.
_SAME_LEVEL = 1.6
_VALUES = 30_000
# The share that is noise, against the fall from the upper band to the top one. In an MRI volume with a fall of 1.6,
# its repeats show the noise to be a quarter of the finest detail.
_NO_FLOOR = ((1.3, 1.5), (1.0, 0.25))
# Less correlation between slices than the first is that of the picture, and so is more than the second.
_DEPTH_CORRELATIONS = (0.2, 0.8)


def measure(image: Array, mask: Array | None = None) -> Profile:
    """The profile of a (channel, depth, row, column) image, from a fixed sample. `mask` is true at missing values."""
    everywhere = sample(image, mask)
    blocks = everywhere and unspoilt(everywhere)
    if blocks and blocks.count < _FEWEST * blocks.overlap:
        blocks = None
    profile = (everywhere and _impulses(everywhere)) or (blocks and _unless_white(blocks))
    if not profile:
        share = _share_of_noise(blocks) if blocks and len(image) == 1 and blocks.is_coarse else 1.0
        profile = Profile.white(*rounded([share * estimate_sigma(image, mask)], 7))
    least = _least(image, mask)
    profile = replace(profile, least=least if least < 0 or profile.gain else 0.0)
    if everywhere is None or profile.kind == "impulse":
        return profile
    return replace(profile, detail=detail.finest(everywhere, profile), soft=detail.is_soft(everywhere, profile))


def taken_for_speckle(profile: Profile, image: Array, mask: Array | None) -> Profile:
    """The profile of a picture that is said to have speckle, though its brightness may vary too little to show it."""
    values = _some_values(image, mask).clip(0)
    if profile.kind == "speckle" or not values.any():
        return profile
    ratio = (
        estimate_speckle(image, mask) if not profile.is_correlated else profile.sigma / math.sqrt(np.mean(values**2))
    )
    if not ratio:
        return profile
    brightness = np.geomspace(values.max() / 1000, values.max(), 16)
    part = replace(profile.components[0], brightness=rounded(brightness, 7), level=rounded(ratio * brightness))
    sigma, looks = rounded([ratio * math.sqrt(np.mean(values**2) / (1 + ratio**2)), ratio**-2])
    return Profile("speckle", sigma, (part,), looks=looks, detail=profile.detail)


def _some_values(image: Array, mask: Array | None) -> Array:
    places = slice(None, None, image.size // _VALUES | 1)
    values = image.flat[places].astype(np.float64)
    return values if mask is None else values[~np.broadcast_to(mask, image.shape).flat[places]]


def _least(image: Array, mask: Array | None) -> float:
    """A low quantile, which a few dead pixels do not move."""
    values = _some_values(image, mask)
    return rounded([np.partition(values, values.size // 1000)[values.size // 1000]], 7)[0] if values.size else 0.0


def _impulses(blocks: Blocks) -> Profile | None:
    if found := impulses(blocks):
        share, sigma = rounded(found, 3)
        return replace(Profile.white(sigma), kind="impulse", share=share)
    return None


def _share_of_noise(blocks: Blocks) -> float:
    """How much of the finest detail is noise. Where its spectrum falls to the very end, the noise lies far under it."""
    found = correlated.flats(blocks, np.square(blocks.coefficients), blocks.means[0])
    quietest = found.quietest()
    if quietest.ratio(0, _LOW, _MIDDLE) < _PLAINLY_NOISE[0]:
        return 1.0
    fall = min(found.ratio(0, _UPPER, _TOP), quietest.ratio(0, _UPPER, _TOP))
    return float(np.interp(fall, *_NO_FLOOR))


def _unless_white(blocks: Blocks) -> Profile | None:
    """The profile, or `None` if the noise is white and of one level, or too faint to tell otherwise."""
    channels = len(blocks.pixels)
    if channels == 3 and not (blocks.pixels == blocks.pixels[0]).all():
        profile = _in_colour(blocks)
    elif channels > MOST_CHANNELS or (blocks.pixels == blocks.pixels[0]).all():
        profile = _by_channel([_pooled(blocks) if channels > MOST_CHANNELS else blocks.channel(0)])
        if profile and channels == 3:
            profile = _grey_in_colour(profile)
    else:
        profile = _by_channel([blocks.channel(index) for index in range(channels)])
    return profile and replace(profile, depth_correlation=_depth_correlation(blocks))


def _pooled(blocks: Blocks) -> Blocks:
    pixels = blocks.pixels.reshape(1, -1, *blocks.pixels.shape[2:])
    return replace(blocks, pixels=np.ascontiguousarray(pixels[:, :: math.isqrt(len(blocks.pixels))]), behind=None)


def _grey_in_colour(profile: Profile) -> Profile:
    """The profile of three equal channels, whose noise is all in the luma."""
    grey = profile.components[0]
    luma = replace(grey, level=rounded(math.sqrt(3) * np.array(grey.level)))
    return replace(profile, components=(luma, *Profile.white(0.0).components * 2), opponent=True)


def _in_colour(blocks: Blocks) -> Profile | None:
    energies = np.square(np.tensordot(OPPONENT.astype(np.float32), blocks.coefficients, 1))
    means = blocks.means.mean(axis=0)
    found = correlated.flats(blocks, energies, means)
    coarse, fine = (math.hypot(found.amplitude(1, at), found.amplitude(2, at)) / 2**0.5 for at in (_COARSE, _MIDDLE))
    components = tuple(correlated.component(found, index) for index in range(3))
    brightness = [blocks.low + blocks.span * means]
    luma, colour = (_typical([part], brightness) / blocks.span for part in components[:2])
    white_colour = _is_white(found, 1, _COLOUR_SLACK) or _is_white(found, 2, _COLOUR_SLACK)
    if white_colour and (colour > _FAINT or fine > _COLOUR_NOISE):
        profile = _by_channel([blocks.channel(index) for index in range(3)], white=True)
        if profile and profile.kind != "camera":  # Texture is nearly all in luma, so a true law shows in colour too.
            law = laws.measure(blocks, energies[1] + energies[2], means, np.zeros_like(means))
            if law and np.ptp(np.log(law.variance)) < math.log(_SAME_LEVEL) and len(law.variance) > 3:
                return None
        return profile
    if luma < _FAINT or (_is_white(found, 0) and fine < _COLOUR_NOISE / 2):
        return None
    profile = Profile("camera", _typical(components, brightness * 3), components, opponent=True)
    if _is_sand(found, luma / math.sqrt(3)) and fine < _COLOUR_NOISE:
        return None
    flat_colour = fine > _COLOUR_NOISE and found.ratio(1, _LOW, _MIDDLE) < _LIKELY_IN_COLOUR[0]
    if _is_bell(found) or (flat_colour and found.ratio(0, _COARSE, _MIDDLE) < _LIKELY_IN_COLOUR[1]):
        return profile
    if coarse < _COLOUR_BLOTCHES:  # Colour gives no sign of noise, so luma must, as in a grey picture.
        return profile if _shows_in_grey(found) else None
    if _within(found, _LIKELY_IN_COLOUR):
        return profile
    return replace(profile, doubtful=True) if _within(found, _POSSIBLE_IN_COLOUR) else None


def _is_white(found: Flats, index: int, slack: float = 1.0) -> bool:
    chance = 1 + 2 * math.sqrt(found.blocks.overlap / found.blocks.count)
    return (
        found.ratio(index, _MIDDLE, _HIGH) < _FALLS[0] * chance * slack
        and found.ratio(index, _UPPER, _TOP) < _FALLS[1] * chance
    )


def _shows_in_grey(found: Flats) -> bool:
    """Whether the first component cannot well be texture."""
    if found.counts[found.believed].sum() < _LEAST_BELIEVED * found.blocks.count:
        return False
    return _within(found, _PLAINLY_NOISE) or _is_bell(found)


def _is_sand(found: Flats, level: float) -> bool:
    """Noise of this share of the range would drown the differences between blocks, if it were noise."""
    return found.spread > _EVEN_BELL[2] and bool(level > _MOST_OF_PICTURE * found.blocks.pixels.std())


def _is_bell(found: Flats) -> bool:
    slope = found.ratio(0, _LOW, _MIDDLE)
    signs = np.array([slope, found.ratio(0, _COARSE_BUT_RAMPS, _LOW), found.spread])
    steepens = found.ratio(0, _MIDDLE, _HIGH) > slope**_STEEPENING and found.crowd > _CROWD
    return bool((signs <= _EVEN_BELL).all() or (steepens and (signs <= _STEEPENING_BELL).all()))


def _within(found: Flats, limits: tuple[float, float, float]) -> bool:
    signs = (found.ratio(0, _LOW, _MIDDLE), found.ratio(0, _COARSE, _MIDDLE), found.spread)
    return all(sign <= most for sign, most in zip(signs, limits, strict=True))


def _by_channel(channels: list[Blocks], white: bool = False) -> Profile | None:
    """The profile of channels whose noise is independent."""
    measured = [(None if white else _correlated(blocks)) or _white(blocks) for blocks in channels]
    known = [(*found, blocks) for found, blocks in zip(measured, channels, strict=True) if found]
    if not known:
        return None
    levels = [_typical([part], [blocks.low + blocks.span * blocks.means[0]]) for _, part, blocks in known]
    kinds = [law.kind for law, _, _ in known]
    if 2 * kinds.count("white") > len(kinds) and max(levels) <= _SAME_LEVEL * min(levels):
        return None
    others = [kind for kind in kinds if kind != "white"] or ["camera"]
    kind = max(others, key=others.count)
    components = tuple(found[1] if found else Component((0.0,), (0.0,)) for found in measured)
    profile = Profile(kind, rounded([math.sqrt(np.square(levels).sum() / len(channels))], 7)[0], components)
    slope, intercept = np.median([(law.slope, law.intercept) for law, _, _ in known if law.kind == kind] or [(0, 0)], 0)
    if kind == "photon":
        gain, offset, read_noise = rounded([slope, max(-intercept / slope, 0), math.sqrt(max(intercept, 0))])
        return replace(profile, gain=gain, offset=offset, read_noise=read_noise)
    return replace(profile, looks=rounded([1 / slope])[0]) if kind == "speckle" else profile


def _correlated(blocks: Blocks) -> tuple[laws.Law, Component] | None:
    """One channel's noise, if it is correlated and cannot well be texture."""
    found = correlated.flats(blocks, np.square(blocks.coefficients), blocks.means[0])
    quietest = found.quietest()
    calmest = found.quietest(1 / 7)
    bends = _within(calmest, _FLAT_WHERE_QUIET) and calmest.ratio(0, _UPPER, _TOP) > _BENDS
    if not bends and (_is_white(found, 0) or _is_white(quietest, 0)):  # Elsewhere texture may give it a slope.
        return None
    shows = _shows_in_grey(found)
    if not shows and bends:  # Grain in a picture that is busy nearly everywhere.
        found = calmest
    part = correlated.component(found, 0)
    level = _typical([part], [blocks.low + blocks.span * blocks.means[0]]) / blocks.span
    if not (shows or bends) or (level < _FAINT and not _within(found, _PLAINLY_NOISE)):
        return None
    if _is_sand(found, level):
        return None
    law = laws.fit(np.array(part.brightness), np.square(part.level), np.sqrt(found.counts[found.believed]))
    if law.kind == "speckle" and len(part.level) > 2 and laws.spans(law.brightness, blocks.span * found.brightness):
        return law, replace(_of_law(law, blocks), spectrum=part.spectrum, stretch=part.stretch)
    return replace(law, kind="camera"), part


def _white(blocks: Blocks) -> tuple[laws.Law, Component] | None:
    pixels = blocks.pixels[0]
    clipped = np.count_nonzero((pixels == pixels.min()) | (pixels == pixels.max()), axis=(1, 2)) / pixels[0].size
    law = laws.measure(blocks, np.square(blocks.coefficients[0]), blocks.means[0], clipped)
    if law is None:
        return None
    law = laws.unless_counts(law, blocks)
    return (law, _of_law(law, blocks))


def _of_law(law: laws.Law, blocks: Blocks) -> Component:
    """The law as a curve over the picture's range."""
    brightness, variance, top = law.brightness, law.variance, blocks.low + blocks.span
    if law.kind == "photon":
        least = variance[0] / 4  # The line is not trusted far under the darkest level at which it was measured.
        brightness = np.array([(least - law.intercept) / law.slope, top])
        variance = np.array([least, law.slope * top + law.intercept])
    elif law.kind == "speckle":
        brightness = np.geomspace(brightness[0] / 4, top, 12)
        variance = law.slope * brightness**2
    return Component(rounded(brightness, 7), rounded(np.sqrt(variance)))


def _typical(components: tuple[Component, ...] | list[Component], brightness: list[Array]) -> float:
    """The root mean square of the components' levels at these values."""
    variances = [
        np.interp(values, part.brightness, np.square(part.level)).mean()
        for part, values in zip(components, brightness, strict=True)
    ]
    return rounded([math.sqrt(np.mean(variances))], 7)[0]


def _depth_correlation(blocks: Blocks) -> float:
    """The correlation between slices of the fine detail of the flatter blocks."""
    if blocks.behind is None:
        return 0.0
    here, behind = blocks.coefficients[0], transform(blocks.behind[0])
    fine, coarse = blocks.band(_UPPER[0]), blocks.band(1, _UPPER[0])
    power = mean_in(here**2 + behind**2, fine) / 2 + 1e-14
    flat = np.argsort(mean_in(here**2 + behind**2, coarse))[: blocks.count // 4]
    correlation = float(np.median((mean_in(here * behind, fine) / power)[flat]))
    return 0.0 if correlation < _DEPTH_CORRELATIONS[0] else round(min(correlation, _DEPTH_CORRELATIONS[1]), 2)
