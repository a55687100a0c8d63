"""Any data term plus weight · a variation, within the bounds. TV is that of the first order, and TGV of the second.

| Data term           | Denoise, inpaint | Deblur, upscale  |
|---------------------|------------------|------------------|
| squared, by name    | f                | f                |
| any other, or auto  | h                | a block g(Φx)    |
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.operators.base import Identity, Operator
from fairpd_cli.core.operators.blur import is_symmetric
from fairpd_cli.core.operators.derivatives import OfImage
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.solvers.chambolle_pock import ChambollePock
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.core.terms.base import Proximable
from fairpd_cli.core.terms.constraints import Box, Pinned
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.core.terms.generalised import SLOPE_GAIN, GeneralisedVariation
from fairpd_cli.core.terms.likelihoods import OnImage
from fairpd_cli.core.terms.relaxable import RelaxableBlock
from fairpd_cli.core.terms.variation import TotalVariation
from fairpd_cli.imaging.priors.running import build_and_solve, first_iterate, starts_freely
from fairpd_cli.imaging.priors.tv import ctv
from fairpd_cli.imaging.priors.tv.flat import restated_if_flat
from fairpd_cli.imaging.priors.tv.one_sweep import DctPreconditionedSweep, OneSweep
from fairpd_cli.imaging.priors.tv.photons import PhotonIteration, mean_count, with_stop_rule
from fairpd_cli.imaging.task import Task

# The blocks share one dual step, so the data's operator is scaled to this share of the prior's norm. It is the best on
# Set12 of values a factor of 3 apart.
_DATA_NORM = 0.7
# By then TV is within 0.1 dB of its answer, even for the widest of Levin's kernels.
_TV_ITERATIONS = 100
# An enlargement starts with this many gradient steps of this length times 1/L_f, and this share of its slopes. On
# BrainWeb that saves a third of the iterations. A volume is then within 0.1 dB of its answer at this residual.
_FIRST_STEPS, _FIRST_STEP, _FIRST_SLOPES, _VOLUME_TOLERANCE = 10, 1.8, 0.7, 0.03
# With a dual step for each wave, fewer first steps do, and the picture is within 0.05 dB at a larger residual.
_DCT_FIRST_STEPS, _DCT_TOLERANCE = 3, 0.1


def build(task: Task, settings: Settings, order: int) -> Problem:
    """The task as f + h + Σ g(Kx). The unknown is the image and then, for TGV, its slopes."""
    guess, phi = _guess(task), task.operator()
    image = guess if starts_freely(settings) else first_iterate(task, settings)
    pinned = not task.model.weight and phi is None and task.mask is not None
    weight, channels = 1.0 if pinned else task.model.weight or 0.0, len(image)
    prior = GeneralisedVariation(image.shape, weight, task.measured.spacing, order)
    photons = _takes_photon_steps(task, settings, order)
    if photons and starts_freely(settings):  # Steps that multiply would keep the noise and the zeros of any other.
        start = np.broadcast_to(image.dtype.type(mean_count(task)), image.shape)
    else:
        start = np.zeros(prior.operator.domain, image.dtype)
        start[:channels] = image
        if phi and _has_head_start(task, settings, order):
            _sharpen(start, task, phi, _DCT_FIRST_STEPS if _is_preconditioned(task, settings, order) else _FIRST_STEPS)

    def present(x: Array) -> Array:
        return task.present(x[:channels])

    box: list[Proximable] = [Box(*task.model.bounds)] if task.model.bounds else []
    if pinned:
        assert task.mask is not None
        box = [Pinned(task.observed, task.mask, *(task.model.bounds or ()))]
    step = _natural_step(task, guess, weight)
    bare = Problem(start=start, h=OnImage(channels, box), blocks=[prior], natural_step=step, present=present)
    fastest: Callable[[Problem], ChambollePock] = ChambollePock
    if pinned:
        proximal = bare
    elif phi is None:
        proximal = replace(bare, h=OnImage(channels, [task.model.noise.term(task), *box]))
    else:
        gain = _DATA_NORM * prior.operator.norm / phi.norm
        data = task.model.noise.term(task, gain)
        proximal = replace(bare, blocks=[prior, RelaxableBlock(data, OfImage(phi, start.shape, gain))])
        limits = task.model.bounds or (-math.inf, math.inf)
        fastest = partial(OneSweep, blur=phi, gain=gain, box=limits)
        if _is_preconditioned(task, settings, order):
            fastest = partial(DctPreconditionedSweep, blur=phi, gain=gain, box=limits, observed=task.observed)
    if photons and phi:
        return replace(proximal, fastest=partial(PhotonIteration, task=task, blur=phi))
    if pinned or not task.model.noise.squared:
        return replace(proximal, fastest=fastest)
    f = LeastSquares(task.observed, OfImage(phi or Identity(image.shape), start.shape), task.mask)
    return replace(bare, f=f, fastest=lambda _: fastest(proximal))


def _takes_photon_steps(task: Task, settings: Settings, order: int) -> bool:
    """On flat pictures Chambolle-Pock is as quick, since their blurs pass far more."""
    deep = (
        task.forward.kernel is not None
        and len(task.forward.kernel) > 1
        and task.is_volume
        and not task.forward.decimation
    )
    return deep and order == 1 and task.model.noise.misfit == "divergence" and settings.is_automatic


def _has_head_start(task: Task, settings: Settings, order: int) -> bool:
    enlarged = order == 2 and task.forward.decimation is not None and task.model.noise.squared
    return enlarged and settings.is_automatic and starts_freely(settings) and task.asked.policy.takes_shortcuts


def _is_preconditioned(task: Task, settings: Settings, order: int) -> bool:
    """On flat pictures they save no iterations."""
    psf = task.forward.kernel
    whole = task.is_volume and task.mask is None and _has_head_start(task, settings, order)
    return whole and psf is not None and task.forward.is_reflected() and is_symmetric(psf)


def _sharpen(start: Array, task: Task, phi: Operator, count: int) -> None:
    """Bring the image nearer to the data by a few gradient steps, and give it its own slopes."""
    image, data = start[: len(task.observed)], LeastSquares(task.observed, phi, task.mask)
    slopes = start[len(image) :].reshape(-1, *image.shape)
    for _ in range(count):
        data.gradient(image, slopes[0])
        combine(image, (1, image), (-_FIRST_STEP / data.lipschitz, slopes[0]))
    slopes[0] = 0
    Gradient(image.shape, task.measured.spacing).add_forward(image, _FIRST_SLOPES / SLOPE_GAIN, slopes)


def _natural_step(task: Task, guess: Array, weight: float) -> float:
    """The size of the image's differences over that of the dual variables, which is the weight."""
    slope = TotalVariation(guess.shape, 1.0, task.measured.spacing).value(guess) / math.prod(guess.shape[1:])
    step = task.model.noise.steps[not task.forward.is_identity] * slope / weight if slope and weight else 1.0
    if task.forward.kernel is not None and task.forward.margins(task.shape) and not task.model.noise.squared:
        # The scene past the frame starts the further off, the wider the blur.
        profiles = [np.abs(task.forward.kernel).sum(axis=others) for others in ((1, 2), (0, 2), (0, 1))]
        spreads = [np.average((np.arange(len(light)) - len(light) // 2) ** 2, weights=light) for light in profiles]
        step *= math.sqrt(max(sum(spreads), 1))
    return step


def _guess(task: Task) -> Array:
    """The first image. The scene past a frame settles slowly under TGV, so the faster TV solver finds that first."""
    if not (task.forward.margins(task.shape) and task.model.noise.squared and task.model.weight):
        return first_iterate(task, Settings())
    problem = replace(ctv.build(task, Settings()), present=None)
    return solve(problem, Settings(tol=0, max_iter=_TV_ITERATIONS)).x


def restore(task: Task, settings: Settings, callbacks: Callbacks, order: int) -> Solution:
    """Solve the task with the variation of this order."""
    task = restated_if_flat(task)
    tol = task.model.noise.tolerances[not task.forward.is_diagonal and not task.forward.decimation]
    if _takes_photon_steps(task, settings, order):
        settings = with_stop_rule(settings, task)
    elif _is_preconditioned(task, settings, order):
        tol = _DCT_TOLERANCE
    elif task.is_volume and _has_head_start(task, settings, order):
        tol = _VOLUME_TOLERANCE
    return build_and_solve(partial(build, task, settings, order), settings, callbacks, tol)
