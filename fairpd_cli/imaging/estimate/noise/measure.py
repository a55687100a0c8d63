"""The noise profile of a picture, from what the estimator takes out of a few crops. docs/noise.md has the method."""

import math
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.crops import known_glance
from fairpd_cli.imaging.estimate.noise import MOST_CHANNELS, level_function, spectrum
from fairpd_cli.imaging.estimate.noise.impulses import impulses
from fairpd_cli.imaging.estimate.noise.residual import Residual, crops_of, residual
from fairpd_cli.imaging.estimate.noise.white import estimate_sigma, estimate_speckle
from fairpd_cli.imaging.estimate.pilot import is_grey
from fairpd_cli.imaging.profile import OPPONENT, Component, Profile, rounded

_VALUES = 30_000
# Noise is shared, between neighbours, colours or slices, from this correlation on.
_SHARED = 0.2
# If under this share of the variance is taken out, the noise is too faint to describe, and its level counts for less.
_FAINT = 0.4
# With more taken out than this there is no texture to keep, and the estimator does better by stars if it is not told.
_TEXTURED = 0.9
_LOUDER, _SOME = 1.4, 0.14  # white noise is not so far from its level in that share of the blocks
_KURTOSIS = 3.3  # Gaussian noise of one level has 3


def measure(image: Array, mask: Array | None = None, *, frames: bool = False, blocks: float = 0.0) -> Profile:
    """The profile of a (channel, depth, row, column) image. `mask` is true at missing values.

    Channels that are `frames` have one noise. `blocks` is the coarseness of a JPEG.
    """
    grey = len(image) == 3 and is_grey(image)
    pooled = frames or grey or len(image) > MOST_CHANNELS
    crops = crops_of(image, mask, pooled=pooled)
    if found := impulses(crops):
        share, sigma = rounded(found, 3)
        profile = replace(Profile.white(sigma), kind="impulse", share=share)
    else:
        profile = _unless_impulses(residual(crops, blocks), rounded([estimate_sigma(image, mask)], 7)[0])
        profile = replace(profile, even=False) if blocks else profile
    least = _least(image, mask)
    return replace(profile, least=least if least < 0 or profile.gain else 0.0)


def _unless_impulses(removed: Residual | None, floor: float) -> Profile:
    """`floor` is that of the picture's spectrum. Texture only adds to it, so it is a bound on white noise.

    It is 0 in clean print, and also among sparse photons, which the estimator tells apart by removing them.
    """
    if removed is None or (not floor and np.median(removed.taken) < 1 / 2):
        return Profile.white(floor)
    profile = _described(removed)
    if profile.kind != "white":
        return profile
    sigma = min(profile.sigma, floor or math.inf)
    sure = removed.taken > _TEXTURED
    louder = sure & (removed.unit * np.sqrt(np.square(removed.noise).mean(axis=(0, 2, 3))) > _LOUDER * sigma)
    if louder.mean() > _SOME:  # The level follows place, and the floor is that of the quiet places only.
        return replace(Profile.white(*rounded([removed.unit * math.sqrt(removed.variance.mean())], 7)), kind="camera")
    if _LOUDER * sigma < profile.sigma:  # The estimator saw texture, then, and so in part does the floor.
        sigma = rounded([sigma * (_LOUDER * sigma / profile.sigma)], 7)[0]
    return replace(profile, sigma=sigma, components=Profile.white(sigma).components)


def _described(removed: Residual) -> Profile:
    flat = removed.flattest(removed.noise)
    opponent = len(flat) == 3 and abs(np.mean([_correlation(flat[n], flat[n - 1]) for n in range(3)])) > _SHARED
    neighbours = [_correlation(one[..., 1:], one[..., :-1]) for one in (flat, flat.swapaxes(2, 3))]
    correlated = max(map(abs, neighbours)) > _SHARED
    unshared = bool(not opponent and max(neighbours) < _SHARED / 5)
    parts = removed.turned(OPPONENT) if opponent else removed
    levels = [level_function.measured(parts, index) for index in range(len(flat))]
    sigma = rounded([math.hypot(*np.concatenate([at.level * np.sqrt(at.share / len(levels)) for at in levels]))], 7)[0]
    if (taken := float(np.square(removed.noise).sum() / (removed.variance.sum() or 1))) < _FAINT:
        # Colours tell texture from noise. In grey the estimator may not, and is better told that low level.
        return replace(Profile.white(*rounded([sigma * taken / _FAINT], 7)), even=unshared and len(flat) == 1)
    profile = None if correlated or opponent else level_function.law(levels, sigma)
    if profile is None:
        spectra = [spectrum.of(part) if correlated else () for part in parts.flattest(parts.noise)]
        components = (
            Component(rounded(at.brightness, 7), rounded(at.level), *shape)
            for at, shape in zip(levels, spectra, strict=True)
        )
        profile = Profile("camera", sigma, tuple(components), bool(opponent))
    between_slices = 0.0 if removed.behind is None else _correlation(flat, removed.flattest(removed.behind))
    if between_slices > _SHARED:
        return replace(profile, depth_correlation=round(min(between_slices, 0.99), 2))
    sure = np.square(removed.noise[:, removed.taken >= np.median(removed.taken)])
    gaussian = np.mean(sure**2) < _KURTOSIS * sure.mean() ** 2 and unshared
    textured = removed.taken.mean() < _TEXTURED
    quieter = _LOUDER * removed.unit * np.sqrt(removed.variance.mean(axis=(0, 2, 3))) < sigma
    everywhere = quieter.mean() < _SOME
    return replace(profile, even=profile.even or bool(profile.kind == "white" and gaussian and textured and everywhere))


def _correlation(one: Array, other: Array) -> float:
    return float(np.sum(one * other) / (math.sqrt(np.sum(one**2) * np.sum(other**2)) or 1))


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
    return Profile("speckle", sigma, (part,), looks=looks)


def _some_values(image: Array, mask: Array | None) -> Array:
    return known_glance(image, mask, _VALUES).astype(np.float64)


def _least(image: Array, mask: Array | None) -> float:
    """A low quantile, which a few dead pixels do not move."""
    values = _some_values(image, mask)
    return rounded([np.partition(values, values.size // 1000)[values.size // 1000]], 7)[0] if values.size else 0.0
