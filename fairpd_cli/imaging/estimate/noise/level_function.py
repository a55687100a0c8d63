"""The noise level function: the level at each brightness, and the law that it follows, if any."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.noise.residual import Residual
from fairpd_cli.imaging.profile import Component, Profile, rounded

_RANGES, _FEWEST = 10, 400  # of brightness, and the values in each
_CLIPPED = 0.03  # a range with more of its values at an extreme has lost part of its noise
# A law's misfit is the mean size of the logarithm of variance over law. The simplest that is under the first is taken,
# or else one with brightness that is under the second. On white noise the estimator scatters by 0.1.
_FITS, _PASSES = 0.2, 0.35
_LEAST_GROWTH = 4.0  # of the variance of photons. That of Rician noise grows by 2.3


class Levels(NamedTuple):
    """For each range of brightness: its mean, the noise's level, its share of the values, whether it is clipped,
    and how far its level is to be trusted."""

    brightness: Array
    level: Array
    share: Array
    clipped: Array
    trust: Array


def measured(removed: Residual, index: int) -> Levels:
    """One channel's levels. The ranges are half way between equally wide and equally full."""
    pilot, variance = removed.pilot[index].ravel(), removed.variance[index].ravel()
    seen = (pilot + removed.noise[index].ravel()).astype(np.float32)
    order = np.argsort(pilot)
    position = np.linspace(0, 1, len(order)) + (pilot[order] - pilot.min()) / (np.ptp(pilot) or 1)
    starts = [0]
    for start in np.searchsorted(position, np.linspace(0, 2, _RANGES + 1)[1:-1]):
        if min(start - starts[-1], len(order) - start) >= _FEWEST:
            starts.append(int(start))
    counts = np.diff([*starts, len(order)])
    extreme = np.minimum(seen - seen.min(), seen.max() - seen) <= 1e-5 * np.ptp(seen)
    trust = np.repeat(removed.taken**4, len(pilot) // len(removed.taken))
    brightness, variance, extreme, trust = (
        np.add.reduceat(part[order], starts, dtype=float) / counts
        for part in (pilot * trust, variance * trust, extreme, trust)
    )
    brightness, variance = brightness / trust, variance / trust
    return Levels(
        removed.unit * brightness, removed.unit * np.sqrt(variance), counts / len(order), extreme > _CLIPPED, trust
    )


def law(channels: list[Levels], sigma: float) -> Profile | None:
    """The profile of white noise, speckle or photons, whichever is the first to fit all the channels."""
    brightness, level, share, clipped, trust = map(np.concatenate, zip(*channels, strict=True))
    ends = np.array([brightness.min(), brightness.max()])
    if not level.all():
        return None if sigma else Profile.white(0.0)
    kept = ~clipped if (~clipped).sum() >= 3 else slice(None)
    at, variance, say = brightness[kept] / sigma, (level[kept] / sigma) ** 2, np.sqrt(share[kept]) * trust[kept]

    def misfit(fitted: Array) -> float:
        return float(np.average(np.abs(np.log(variance / fitted)), weights=say)) if fitted.min() > 0 else np.inf

    if misfit(np.exp(np.average(np.log(variance), weights=say, keepdims=True))) < _FITS:
        return Profile.white(sigma)
    design = np.stack([at - at.min(), np.ones_like(at)], axis=1)
    slope, darkest = np.linalg.lstsq(design * (np.sqrt(say) / variance)[:, None], np.sqrt(say))[0]
    grows = slope > 0 and variance.max() > _LEAST_GROWTH * variance.min()
    by_photons = misfit(design @ (slope, darkest)) if grows else np.inf
    if at.min() > 0:
        looks = float(np.exp(np.average(np.log(at**2 / variance), weights=say)))
        if misfit(at**2 / looks) < np.clip(2 * by_photons, _FITS, _PASSES):
            knots = np.geomspace(max(ends[0], ends[1] / 1000), ends[1], 16)
            part = Component(rounded(knots, 7), rounded(knots / looks**0.5))
            return Profile("speckle", sigma, (part,), looks=rounded([looks])[0])
    if by_photons > _PASSES:
        return _beside_texture(brightness[kept], level[kept], trust[kept])
    zero = at.min() - darkest / slope  # the brightness at which the variance would vanish
    part = Component(rounded(ends, 7), rounded(sigma * np.sqrt(slope * np.maximum(ends / sigma - zero, 0))))
    gain, offset, read_noise = rounded(sigma * np.array([slope, max(zero, 0), np.sqrt(slope * max(-zero, 0))]), 6)
    return Profile("photon", sigma, (part,), gain=gain, offset=offset, read_noise=read_noise)


def _beside_texture(brightness: Array, level: Array, trust: Array) -> Profile | None:
    """White noise, if only a middling brightness is loud, and not surely so, with quiet on both sides of it.

    That is a texture as fine as noise, such as a lawn. Real noise is the surer the louder it is.
    """
    loudest = level.argmax()
    sides = [np.flatnonzero(side) for side in (brightness < brightness[loudest], brightness > brightness[loudest])]
    if not all(side.size for side in sides):
        return None
    quiet = [side[level[side].argmin()] for side in sides]
    if level[quiet].max() ** 2 > _LEAST_GROWTH * level[quiet].min() ** 2 or trust[loudest] > max(*trust[quiet], 1 / 2):
        return None
    return replace(Profile.white(*rounded([level[quiet].mean()], 7)), even=True)
