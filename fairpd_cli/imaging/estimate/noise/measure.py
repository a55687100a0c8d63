"""Measure the noise profile of a picture, and tell its kind. docs/noise.md has the method and its limits."""

import math
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.crops import known_glance
from fairpd_cli.imaging.estimate.noise import MOST_CHANNELS, detail, texture
from fairpd_cli.imaging.estimate.noise.blocks import Blocks, mean_in, sample, transform, unspoilt
from fairpd_cli.imaging.estimate.noise.channels import by_channel, flats_of, in_colour
from fairpd_cli.imaging.estimate.noise.impulses import impulses
from fairpd_cli.imaging.estimate.noise.white import estimate_sigma, estimate_speckle
from fairpd_cli.imaging.profile import Profile, rounded

# With these few independent blocks, chance passes for a spectrum or a law.
_FEWEST = 12
_VALUES = 30_000
# Less correlation between slices than the first is that of the picture, and so is more than the second. It is measured
# from this frequency on, in 32nds of a cycle per pixel.
_DEPTH_CORRELATIONS, _FINE = (0.2, 0.8), 7


def measure(image: Array, mask: Array | None = None) -> Profile:
    """The profile of a (channel, depth, row, column) image, from a fixed sample. `mask` is true at missing values."""
    everywhere = sample(image, mask)
    blocks = everywhere and unspoilt(everywhere)
    if blocks and blocks.count < _FEWEST * blocks.overlap:
        blocks = None
    profile = (everywhere and _impulses(everywhere)) or (blocks and _unless_white(blocks))
    if not profile:
        share = texture.share_of_noise(flats_of(blocks)) if blocks and len(image) == 1 else 1.0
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
    strength = math.sqrt(np.mean(values**2))
    ratio = profile.sigma / strength if profile.is_correlated else estimate_speckle(image, mask)
    if not ratio:
        return profile
    brightness = np.geomspace(values.max() / 1000, values.max(), 16)
    part = replace(profile.components[0], brightness=rounded(brightness, 7), level=rounded(ratio * brightness))
    sigma, looks = rounded([ratio * strength / math.hypot(1, ratio), ratio**-2])
    return Profile("speckle", sigma, (part,), looks=looks, detail=profile.detail)


def _some_values(image: Array, mask: Array | None) -> Array:
    return known_glance(image, mask, _VALUES).astype(np.float64)


def _least(image: Array, mask: Array | None) -> float:
    """A low quantile, which a few dead pixels do not move."""
    values = _some_values(image, mask)
    return rounded([np.partition(values, values.size // 1000)[values.size // 1000]], 7)[0] if values.size else 0.0


def _impulses(blocks: Blocks) -> Profile | None:
    if found := impulses(blocks):
        share, sigma = rounded(found, 3)
        return replace(Profile.white(sigma), kind="impulse", share=share)
    return None


def _unless_white(blocks: Blocks) -> Profile | None:
    """The profile, or `None` if the noise is white and of one level, or too faint to tell otherwise."""
    channels = len(blocks.pixels)
    if channels == 3 and not (blocks.pixels == blocks.pixels[0]).all():
        profile = in_colour(blocks)
    elif channels > MOST_CHANNELS or (blocks.pixels == blocks.pixels[0]).all():
        profile = by_channel([_pooled(blocks) if channels > MOST_CHANNELS else blocks.channel(0)])
        if profile and channels == 3:
            profile = _grey_in_colour(profile)
    else:
        profile = by_channel([blocks.channel(index) for index in range(channels)])
    return profile and replace(profile, depth_correlation=_depth_correlation(blocks))


def _pooled(blocks: Blocks) -> Blocks:
    pixels = blocks.pixels.reshape(1, -1, *blocks.pixels.shape[2:])
    return replace(blocks, pixels=np.ascontiguousarray(pixels[:, :: math.isqrt(len(blocks.pixels))]), behind=None)


def _grey_in_colour(profile: Profile) -> Profile:
    """The profile of three equal channels, whose noise is all in the luma."""
    grey = profile.components[0]
    luma = replace(grey, level=rounded(math.sqrt(3) * np.array(grey.level)))
    return replace(profile, components=(luma, *Profile.white(0.0).components * 2), opponent=True)


def _depth_correlation(blocks: Blocks) -> float:
    """The correlation between slices of the fine detail of the flatter blocks."""
    if blocks.behind is None:
        return 0.0
    here, behind = blocks.coefficients[0], transform(blocks.behind[0])
    fine, coarse = blocks.band(_FINE), blocks.band(1, _FINE)
    power = mean_in(here**2 + behind**2, fine) / 2 + 1e-14
    flat = np.argsort(mean_in(here**2 + behind**2, coarse))[: blocks.count // 4]
    correlation = float(np.median((mean_in(here * behind, fine) / power)[flat]))
    return 0.0 if correlation < _DEPTH_CORRELATIONS[0] else round(min(correlation, _DEPTH_CORRELATIONS[1]), 2)
