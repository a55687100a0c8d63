"""The noise level, the default prior and automatic weights. docs/quality.md has the method and its results."""

import math
from dataclasses import replace

import numpy as np

from fairpd_cli.imaging import crops
from fairpd_cli.imaging.models.pairings import check
from fairpd_cli.imaging.noise.white import between_channels, estimate_gain, estimate_sigma
from fairpd_cli.imaging.task import Task
from fairpd_cli.imaging.weights import outliers, rules
from fairpd_cli.imaging.weights.probes import refine


def resolve(task: Task) -> Task:
    """Fill in whatever the task leaves automatic. A resolved task comes back unchanged.

    The `nonlocal` prior and `hsi` choose their own weights. `sigma` stays `None` where no choice needed it.
    """
    check(task)
    if task.problem == "hsi":
        return task
    if task.prior == "nonlocal":
        if task.sigma is None and task.problem != "inpaint":
            return replace(task, sigma=estimate_sigma(task.observed, task.mask))
        return task
    rank_is_open, task = task.rank_weight is None, replace(task, rank_weight=task.rank_weight or 0.0)
    if task.weight is not None:
        return replace(task, prior=task.prior or "tv")
    noise_free = task.problem == "inpaint" and not task.sigma and task.noise_model == "gaussian"
    if noise_free or task.prior == "guided":
        return replace(task, prior=task.prior or "guided", weight=0.0)
    if task.noise_model == "impulse":
        return outliers.resolve(task)
    enlarging = task.problem == "upscale" and task.noise_model == "gaussian"
    task = _with_weight(replace(task, prior=task.prior or ("tgv" if enlarging and rank_is_open else "tv")))
    if enlarging and rank_is_open and task.prior == "tv":
        return replace(task, rank_weight=rules.rank_weight(task))
    return task


def _with_weight(task: Task) -> Task:
    sample, sigma, blurred = crops.sample(task), task.sigma, rules.is_blurred(task)
    level, correlation = 1.0, 0.0
    if task.noise_model == "poisson":
        # Near the value `level`, the divergence is the squared error over `level`.
        level, gain = _photons(task, sample)
        sigma = math.sqrt(gain * level) if sigma is None else sigma
    else:
        share, correlation = (1.0, 0.0) if blurred else between_channels(sample.observed, sample.mask)
        if sigma is None:
            sigma = share * estimate_sigma(task.observed, task.mask)
            channels, depth = task.observed.shape[:2]
            if not blurred and depth == 1 and (channels == 1 or correlation > 0.5):  # A grey picture, however saved.
                sigma = rules.without_texture(sample, sigma)
    weight = rules.gaussian_weight(sample, sigma) / level
    return replace(task, weight=weight if blurred else refine(sample, weight, sigma, level, correlation), sigma=sigma)


def _photons(task: Task, sample: Task) -> tuple[float, float]:
    """The mean value where the light is, and the value of one photon."""
    values = crops.known_values(sample)
    if not values.any():
        return 1.0, 0.0
    gain = estimate_gain(task.observed, task.mask)
    if np.count_nonzero(values) < values.size / 2:  # Patches are too empty to tell, but single photons show.
        gain = max(gain, float(values[values > 0].min()))
    # A random photon's pixel holds that photon besides the others.
    return max(float(values @ values / values.sum()) - gain, float(values.mean())), gain
