"""Refine a denoising weight by Stein's unbiased risk estimate (SURE), with one random probe (Ramani, Blu and Unser).

For noise of covariance S and a probe n of the same covariance, the squared error of a denoiser f is, up to a constant,

    ‖f(b) − b‖² + 2⟨n, f(b + εn) − f(b)⟩/ε.

The same probe serves every weight, so differences between weights are far more exact than the values.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import dot
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging import crops
from fairpd_cli.imaging.forward.diagonal import Identity
from fairpd_cli.imaging.noise.base import InitialWeight
from fairpd_cli.imaging.task import Model, Task

# Small enough that the difference is a derivative, and large enough for single precision.
_EPSILON = 0.02
# The share of pixels that lose a photon: few enough to leave a dark image much as it is.
_THINNED = 0.15
# Weights are tried this factor apart, and at most this many steps from the first.
_RATIO, _MOST_STEPS = 1.5, 3
# With these iterations a probe's best weight is within about 5 % of that of exact solves. Gaps and photons need more.
_ITERATIONS, _MORE_ITERATIONS = 20, 40
# With fewer known values, the estimate is noisier than the rule that it would refine.
_FEWEST = 400
# The estimator needs larger crops than a probe does, to judge their noise.
_PILOT_CROP, _PILOT_CROPS = (1, 128, 128), 8


def refine(task: Task, first: InitialWeight) -> float:
    """The TV weight near the first with the least risk."""
    sample, (weight, sigma, level, correlation) = crops.sample(task), first
    values = crops.known_values(sample)
    if not (weight and sigma and level) or values.size < _FEWEST or not np.ptp(values):
        return weight
    # In units of the noise, so that neither the data's scale nor their offset can matter.
    photons = not sample.model.noise.squared
    b: Array = sample.observed.astype(np.float64)
    known = np.ones((), bool) if sample.mask is None else ~sample.mask
    if photons:
        b = np.where(known, b / sigma, 0)
        move, probe = _take_photons(b, sigma / level)
    else:
        noisy = known & (b > values.min()) & (b < values.max())  # Clipped values have lost their noise.
        b, noise = np.where(known, (b - values.mean()) / sigma, 0), _unit_noise(b.shape, correlation) * noisy
        move, probe = _EPSILON * noise, noise / _EPSILON
    b, moved, probe = (array.astype(np.float32) for array in (b, b + move, probe))
    plain = Task(Identity(), replace(sample.measured, values=b), task.asked, Model(task.model.noise))
    model = task.model.noise.prepared(plain)

    @cache
    def risk(step: int) -> float:
        tried = model.with_model(weight=weight * _RATIO**step / (1 if photons else sigma))
        x = _denoised(tried)
        error = (x - b) * known
        return dot(error, error) + 2 * dot(probe, _denoised(tried.with_data(values=moved)) - x)

    return float(weight * _RATIO ** _lowest(risk))


def nearest_to_pilot(task: Task, first: InitialWeight) -> float:
    """For noise that no probe imitates: the weight with the least risk, whose result is nearest the pilot."""
    from fairpd_cli.imaging.estimate.pilot import estimate
    from fairpd_cli.imaging.priors.running import without_holes

    sample = crops.sample(task, _PILOT_CROP, _PILOT_CROPS)
    if not (first.weight and first.sigma and (found := estimate(filled := without_holes(sample), sample.mask))):
        return first.weight
    squared = sample.model.noise.squared
    centre = crops.known_values(sample).mean() * squared
    b, pilot = (((image - centre) / first.sigma).astype(np.float32) for image in (filled, found.taken_from(filled)))
    plain = Task(Identity(), replace(sample.measured, values=b), task.asked, Model(task.model.noise))
    model, known = task.model.noise.prepared(plain), True if sample.mask is None else ~sample.mask

    @cache
    def risk(step: int) -> float:
        weight = first.weight * _RATIO**step / (first.sigma if squared else 1)
        error = (_denoised(model.with_model(weight=weight)) - pilot) * known
        return dot(error, error)

    return float(first.weight * _RATIO ** _lowest(risk, 2 * _MOST_STEPS))


def _unit_noise(shape: tuple[int, ...], correlation: float) -> Array:
    signs = 2 * np.random.default_rng(0).integers(2, size=(shape[0] + 1, *shape[1:]), dtype=np.int8) - 1
    return np.asarray(math.sqrt(1 - correlation) * signs[:-1] + math.sqrt(correlation) * signs[-1])


def _take_photons(b: Array, gain: float) -> tuple[Array, Array]:
    """A move and a probe for Σ bᵢ(fᵢ(b) − fᵢ(b less one photon at i)), which is the covariance term for counts."""
    chosen, step = np.random.default_rng(0).random(b.shape) < _THINNED, max(gain, _EPSILON)
    return -np.minimum(b, step) * chosen, b * gain / step * (_THINNED - chosen) / (_THINNED * (1 - _THINNED))


def _denoised(task: Task) -> Array:
    if task.model.noise.squared:
        from fairpd_cli.imaging.priors.tv import ctv

        problem = ctv.build(task, Settings())
    else:
        from fairpd_cli.imaging.priors.tv import variation

        problem = variation.build(task, Settings(), order=1)
    assert problem.fastest
    iteration = problem.fastest(problem)
    iteration.advance(_ITERATIONS if task.model.noise.squared and task.mask is None else _MORE_ITERATIONS)
    return iteration.answer()


def _lowest(risk: Callable[[int], float], most: int = _MOST_STEPS) -> float:
    """Walk downhill from 0, and return the vertex of the parabola through the lowest point and its neighbours."""
    way = 1 if risk(1) < risk(0) else -1
    best = 0
    while risk(best + way) < risk(best):
        best += way
        if abs(best) == most:
            return best
    bend = risk(best - 1) - 2 * risk(best) + risk(best + 1)
    return best + (risk(best - 1) - risk(best + 1)) / (2 * bend) if bend > 0 else best
