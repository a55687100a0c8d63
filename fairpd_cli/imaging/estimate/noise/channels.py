"""Put a profile together from the channels of a picture: each by itself, or as opponent colours."""

import math
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.noise import correlated, level_function, texture
from fairpd_cli.imaging.estimate.noise.blocks import Blocks
from fairpd_cli.imaging.estimate.noise.white import estimate_sigma
from fairpd_cli.imaging.profile import OPPONENT, Component, Profile, rounded

# Fine colour differences of this strength, relative to luma, come from a sensor and not from a scene.
_COLOUR_NOISE = 0.45
# Coarse colour differences are at least this strong in all real noise that was tried. In fur and foliage they are less.
_COLOUR_BLOTCHES = 1.0
# Camera noise of this share of the greatest value evens out the blocks to this spread. Foliage does not.
_STRONG, _EVEN_IF_STRONG = 0.038, 1.5
# Correlated noise under this share of the range is that of any clean photograph.
_FAINT = 0.005
# So is this much, in a picture whose flattest parts show far more shading than noise.
_SLIGHT = 0.007
# Channels have the same level of noise if it is within this factor.
_SAME_LEVEL = 1.6


def in_colour(blocks: Blocks) -> Profile | None:
    """The profile of three colours, or `None` if their noise is white and of one level, or may as well be texture."""
    energies = np.square(np.tensordot(OPPONENT.astype(np.float32), blocks.coefficients, 1))
    means = blocks.means.mean(axis=0)
    found = correlated.flats(blocks, energies, means)
    coarse, fine = texture.colour_strengths(found)
    components = tuple(correlated.component(found, index) for index in range(3))
    brightness = [blocks.low + blocks.span * means]
    luma, colour = (_typical([part], brightness) / blocks.span for part in components[:2])
    white_colour = texture.is_white(found, 1) or texture.is_white(found, 2)
    if white_colour and (colour > _FAINT or fine > _COLOUR_NOISE):
        profile = by_channel([blocks.channel(index) for index in range(3)], white=True)
        if profile and profile.kind != "camera":  # Texture is nearly all in luma, so a true law shows in colour too.
            law = level_function.measure(blocks, energies[1] + energies[2], means, np.zeros_like(means))
            if law and np.ptp(np.log(law.variance)) < math.log(_SAME_LEVEL) and len(law.variance) > 3:
                return None
        return profile
    if luma < _FAINT or (texture.is_white(found) and fine < _COLOUR_NOISE / 2):
        return None
    profile = Profile("camera", _typical(components, brightness * 3), components, opponent=True)
    if profile.sigma < _SLIGHT * blocks.span and texture.is_shaded(found):
        return None
    if texture.is_sand(found, luma / math.sqrt(3)) and fine < _COLOUR_NOISE:
        return None
    if texture.is_bell(found) or (fine > _COLOUR_NOISE and texture.has_flat_colour(found)):
        return profile
    if profile.sigma > _STRONG * max(blocks.span, blocks.low + blocks.span) and found.spread > _EVEN_IF_STRONG:
        return None
    if coarse < _COLOUR_BLOTCHES:  # Colour gives no sign of noise, so luma must, as in a grey picture.
        return profile if texture.shows_in_grey(found) else None
    if texture.LIKELY_IN_COLOUR.hold(found):
        return profile
    return replace(profile, doubtful=True) if texture.POSSIBLE_IN_COLOUR.hold(found) else None


def by_channel(channels: list[Blocks], white: bool = False) -> Profile | None:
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
    components = tuple(found[1] if found else _floor(blocks) for found, blocks in zip(measured, channels, strict=True))
    profile = Profile(kind, rounded([math.sqrt(np.square(levels).sum() / len(channels))], 7)[0], components)
    slope, intercept = np.median([(law.slope, law.intercept) for law, _, _ in known if law.kind == kind] or [(0, 0)], 0)
    if kind == "photon":
        gain, offset, read_noise = rounded([slope, max(-intercept / slope, 0), math.sqrt(max(intercept, 0))])
        return replace(profile, gain=gain, offset=offset, read_noise=read_noise)
    return replace(profile, looks=rounded([1 / slope])[0]) if kind == "speckle" else profile


def flats_of(blocks: Blocks) -> correlated.HomogeneousPatches:
    """The flattest blocks of one channel."""
    return correlated.flats(blocks, blocks.coefficients**2, blocks.means[0])


def _floor(blocks: Blocks) -> Component:
    """One level, for a channel that shows neither a spectrum nor a law."""
    return Component((0.0,), rounded([blocks.span * estimate_sigma(blocks.pixels)]))


def _correlated(blocks: Blocks) -> tuple[level_function.NoiseLevelFunction, Component] | None:
    """One channel's noise, if it is correlated and cannot well be texture."""
    found = flats_of(blocks)
    calmest = found.quietest(1 / 7)
    bends = texture.is_grain(calmest)
    if not bends and (
        texture.is_white(found) or texture.is_white(found.quietest())
    ):  # Elsewhere texture may give it a slope.
        return None
    shows = texture.shows_in_grey(found)
    if not shows and bends:  # Grain in a picture that is busy nearly everywhere.
        found = calmest
    part = correlated.component(found, 0)
    level = _typical([part], [blocks.low + blocks.span * blocks.means[0]]) / blocks.span
    if not (shows or bends) or (level < _FAINT and not texture.PLAINLY_NOISE.hold(found)):
        return None
    if texture.is_sand(found, level):
        return None
    law = level_function.fit(np.array(part.brightness), np.square(part.level), np.sqrt(found.counts[found.believed]))
    if (
        law.kind == "speckle"
        and len(part.level) > 2
        and level_function.spans(law.brightness, blocks.span * found.brightness)
    ):
        return law, replace(_of_law(law, blocks), spectrum=part.spectrum, stretch=part.stretch)
    return replace(law, kind="camera"), part


def _white(blocks: Blocks) -> tuple[level_function.NoiseLevelFunction, Component] | None:
    pixels = blocks.pixels[0]
    clipped = np.count_nonzero((pixels == pixels.min()) | (pixels == pixels.max()), axis=(1, 2)) / pixels[0].size
    law = level_function.measure(blocks, np.square(blocks.coefficients[0]), blocks.means[0], clipped)
    if law is None:
        return None
    law = level_function.unless_counts(law, blocks)
    return (law, _of_law(law, blocks))


def _of_law(law: level_function.NoiseLevelFunction, blocks: Blocks) -> Component:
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
