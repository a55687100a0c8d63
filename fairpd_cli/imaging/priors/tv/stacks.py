"""The entropy prior's model: a pilot at half the size finds a stack's background, and roughly the light above it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.halving import doubled, halved
from fairpd_cli.imaging.priors.running import build_and_solve, starts_freely
from fairpd_cli.imaging.priors.tv import variation
from fairpd_cli.imaging.priors.tv.photons import Entropy, PhotonIteration, mean_count, with_stop_rule
from fairpd_cli.imaging.psf.beads import on_a_voxel
from fairpd_cli.imaging.task import Task

# ε is this many times the weight, up to the second number. It takes ε·log(u/m) of a spot's flux.
# On simulated stacks, half as much takes a third more iterations and gains 0.2 dB.
_ENTROPY, _MOST_ENTROPY = 4, 3e-3
# The pilot expects even light, which is further from the truth, so its ε is this share of that.
_PILOT_ENTROPY = 0.08
# The background is the level under which this share of the pilot lies after its first steps, once a Gaussian of so many
# voxels has evened out the ringing around bright things. The other steps are taken above it.
_DARKEST, _RINGING, _PILOT_STEPS = 0.1, 1.5, (40, 60)
_NEIGHBOURS, _SHORTEST = (1, 3, 3, 3), 4
# This share of the mean light is expected everywhere, so that what the pilot has missed can still appear.
_EVEN_SHARE = 0.05
# A voxel is taken as at most this many times as deep as wide. The pilot is smoothest along the depth, so it shows about
# the square root of that ratio.
_DEEPEST_VOXEL = 3
_RESIDUAL = 5e-3


def restore(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Solve a decided task."""
    assert task.forward.kernel is not None
    if (psf := on_a_voxel(task.forward.kernel)) is not None:
        callbacks.note("The PSF's centre lay between voxels. It was moved onto one, so that the result is not shifted.")
        task = task.with_forward(psf=psf)

    def build() -> Problem:
        bounds, expected = pilot(task)
        bounded = task.with_model(bounds=bounds).with_data(spacing=_spacing(task, expected))
        problem = _build(bounded, settings, Entropy(_entropy(task), expected))
        return replace(problem, start=expected) if starts_freely(settings) else problem

    return build_and_solve(build, with_stop_rule(settings, task, _entropy(task)), callbacks, _RESIDUAL)


def _entropy(task: Task) -> float:
    return min(_ENTROPY * (task.model.weight or 0.0), _MOST_ENTROPY)


def _spacing(task: Task, scene: Array) -> tuple[float, float, float]:
    """Where no voxel size tells, the depth is the one that makes the specimen about as rough along every axis."""
    if len(set(task.measured.spacing)) > 1 or min(task.shape[1:]) < _SHORTEST:
        return task.measured.spacing
    seen = task.present(scene)[..., ::2, :]
    along, across = (float(np.abs(np.diff(seen, axis=axis)).mean()) for axis in (1, 3))
    depth, rows, columns = task.measured.spacing
    return depth * float(np.clip((along / across) ** 2 if across else 1, 1, _DEEPEST_VOXEL)), rows, columns


def _build(task: Task, settings: Settings, entropy: Entropy) -> Problem:
    blur = task.operator()
    assert blur
    iteration = partial(PhotonIteration, task=task, blur=blur, entropy=entropy if entropy.weight else None)
    return replace(variation.build(task, settings, 1), fastest=iteration)


def pilot(task: Task) -> tuple[tuple[float, float], Array]:
    """The bounds, of which the lower is the background, and the scene to expect. Haze hides both."""
    low, high = task.model.bounds or (0.0, math.inf)
    if min(task.shape[1:]) < _SHORTEST:
        return (low, high), _even(task, low)
    small = halved(task)
    scene = _rough(small, (low, high), _PILOT_STEPS[0], None)
    if getattr(task.forward, "background", None) != "none":
        low = float(np.clip(_background(small, scene), low, high))
    scene = _rough(small, (low, high), _PILOT_STEPS[1], scene) + _EVEN_SHARE * (_even(small, low) - low)
    return (low, high), doubled(scene, small, task)


def _background(task: Task, scene: Array) -> float:
    """It is never above the darkest data, but for their noise."""
    level = float(np.quantile(ndimage.gaussian_filter(task.present(scene), (0, *[_RINGING] * 3)), _DARKEST))
    known = True if task.mask is None else ~ndimage.maximum_filter(task.mask, _NEIGHBOURS)
    return float(ndimage.uniform_filter(task.observed, _NEIGHBOURS).min(where=known, initial=level))


def _rough(task: Task, bounds: tuple[float, float], steps: int, start: Array | None) -> Array:
    task, settings = task.with_model(bounds=bounds), Settings(tol=0, max_iter=steps)
    even = _even(task, bounds[0])
    problem = replace(_build(task, settings, Entropy(_PILOT_ENTROPY * _entropy(task), even)), present=None)
    if start is not None:
        problem = replace(problem, start=np.maximum(start, bounds[0] + _EVEN_SHARE * (even - bounds[0])))
    return solve(problem, settings).x


def _even(task: Task, background: float) -> Array:
    """The mean of the data all over the scene, or the background if that is more."""
    blur = task.operator()
    assert blur
    return np.broadcast_to(task.observed.dtype.type(max(mean_count(task), background)), blur.domain)
