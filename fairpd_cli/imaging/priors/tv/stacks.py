"""The entropy prior's model: find the background of a stack, and deconvolve the light above it."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.running import build_and_solve
from fairpd_cli.imaging.priors.tv import variation
from fairpd_cli.imaging.priors.tv.photons import PhotonIteration, with_stop_rule
from fairpd_cli.imaging.task import Task

# ε is the weight, up to this. It takes ε·log(u/m) of a spot's flux, which is then under 1 % even for u = 10,000·m.
_MOST_ENTROPY = 1e-3
# The background is the level under which this share of the scene lies, after so many steps at half the size. Less than
# that is mostly ringing around bright things.
_DARKEST, _PILOT_STEPS, _SHORTEST = 0.1, 40, 4
_RESIDUAL = 5e-3


def restore(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Solve a decided task."""
    low, high = task.model.bounds or (0.0, math.inf)
    if getattr(task.forward, "background", None) != "none" and min(task.shape[1:]) >= _SHORTEST:
        low = max(low, background(task))
    build = partial(_build, task.with_model(bounds=(low, high)), settings)
    return build_and_solve(build, with_stop_rule(settings, task, entropy=True), callbacks, _RESIDUAL)


def _build(task: Task, settings: Settings) -> Problem:
    blur, entropy = task.operator(), min(task.model.weight or 0.0, _MOST_ENTROPY)
    assert blur
    iteration = partial(PhotonIteration, task=task, blur=blur, entropy=entropy)
    return replace(variation.build(task, settings, 1), fastest=iteration)


def background(task: Task) -> float:
    """Haze hides it in the data, so it is read from a rough deconvolution. It is never above the darkest data."""
    psf = task.forward.kernel
    assert psf is not None
    for axis in range(3):
        psf = ndimage.convolve1d(psf, [1, 2, 1], axis, mode="constant")
    psf = np.ascontiguousarray(psf[tuple(slice(taps // 2 % 2, None, 2) for taps in psf.shape)])
    values, mask = _halved(task.observed), None if task.mask is None else _halved(task.mask) > 0
    darkest = float(values.min(where=True if mask is None else ~mask, initial=math.inf))
    if not 0 < darkest < math.inf:
        return 0.0
    small = task.with_data(values=values, mask=mask).with_forward(psf=psf / psf.sum())
    settings = Settings(tol=0, max_iter=_PILOT_STEPS)
    return min(float(np.quantile(solve(_build(small, settings), settings).x, _DARKEST)), darkest)


def _halved(image: Array) -> Array:
    depth, rows, columns = (n // 2 for n in image.shape[1:])
    blocks = image[:, : 2 * depth, : 2 * rows, : 2 * columns].reshape(len(image), depth, 2, rows, 2, columns, 2)
    return np.asarray(blocks.mean(axis=(2, 4, 6)))
