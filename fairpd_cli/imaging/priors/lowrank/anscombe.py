"""Even out noise that grows with brightness by a square root, and undo that without bias."""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.crops import glance
from fairpd_cli.imaging.priors.lowrank.blocks import Blocks
from fairpd_cli.imaging.priors.lowrank.survey import levels
from fairpd_cli.imaging.task import Task

SPARSE = 0.25
"""Counts are sparse if more than this share of them are 0."""
# The noise in the root of a count: 0.5 for many photons, and less for few.
_SPARSE_NOISE = 0.4
_ANSCOMBE = 3 / 8
# The line is fitted to blocks of so many pixels, if there are enough of them.
_PIXELS, _FEWEST = 64, 8
# Rician noise varies by a factor of 2.3 in variance, and must not pass for photons.
_LEAST_GROWTH = 3.0
# The scatter of the logarithm of a block's variance about the line, beyond which the block counts for less.
_SCATTER, _FITS = 0.2, 6
_LEVELS, _GLANCED_VALUES = 48, 1 << 18


def anscombe_offset(
    values: Array, live: Array, task: Task, low: float, spread: float
) -> tuple[float | None, float | None]:
    """The c for which √(value − c) has even noise, if there is one. Values are the task's less `low`, over `spread`.

    For sparse counts it also gives the level of that noise, since each photon would pass for a component.
    """
    if photon := _lone_photon(values):
        return -_ANSCOMBE * photon, _SPARSE_NOISE * math.sqrt(photon)
    origin, profile = (
        _fitted_origin(*levels(values, live, Blocks(live.shape, _PIXELS, task.measured.origin.corner))),
        task.model.profile,
    )
    if origin is not None and profile and profile.gain:  # Read noise hides the steps, but single frames show the gain.
        photon = profile.gain / spread
        dark = ((profile.offset or 0.0) - (profile.read_noise or 0.0) ** 2 / profile.gain - low) / spread
        if np.count_nonzero((values < dark + photon / 2) & live) > SPARSE * len(values) * live.sum():
            return dark - _ANSCOMBE * photon, _SPARSE_NOISE * math.sqrt(photon)
    return origin, None


def square(roots: Array, noisy_roots: Array, series: Array, origin: float, spread: float) -> None:
    """Undo the square root in place, and without bias, whatever the noise's distribution.

    The mean of a square exceeds the square of the mean by the variance that was removed, measured here at each level.
    """
    root, noisy, value = (glance(one, _GLANCED_VALUES).astype(np.float64) for one in (roots, noisy_roots, series))
    removed = np.square(noisy - root)
    # The noise that was left in makes the shortfall larger than that, by a factor that the mean of all values gives.
    lost = removed * np.mean((value - origin) / spread - np.square(root)) / max(removed.mean(), 1e-30)
    groups = np.array_split(np.argsort(root, kind="stable"), min(_LEVELS, len(root)))
    levels, gaps = np.array([(root[group].mean(), lost[group].mean()) for group in groups]).T
    for frame in roots:
        frame[...] = origin + spread * (np.square(frame) + np.interp(frame, levels, gaps))


def _lone_photon(values: Array) -> float | None:
    """The value of one photon, if many of these values count none, and many of the others just one, but not all."""
    lit = np.count_nonzero(values)
    if lit > (1 - SPARSE) * values.size:
        return None
    photon = float(values.min(where=values > 0, initial=1))
    return photon if photon < 1 and np.count_nonzero(values == photon) > SPARSE * lit else None


def _fitted_origin(means: Array, variances: Array) -> float | None:
    """c, if the variances rise steeply along a line and most lie close to it."""
    if len(means) < _FEWEST:
        return None
    design, line, trust = np.stack([np.ones_like(means), means], axis=1), variances, np.ones(len(means))
    for _ in range(_FITS):
        weights = trust / line
        intercept, gain = np.linalg.lstsq(design * weights[:, None], variances * weights)[0]
        line = np.maximum(intercept + gain * means, variances.min() / 2)
        misfit = np.abs(np.log(variances / line))
        trust = 1 / np.hypot(1, misfit / _SCATTER)
    unexplained = misfit.mean() > np.abs(np.log(variances / np.median(variances))).mean() / 2
    if gain <= 0 or line.max() < _LEAST_GROWTH * line.min() or unexplained:
        return None
    return float(-intercept / gain - _ANSCOMBE * gain)
