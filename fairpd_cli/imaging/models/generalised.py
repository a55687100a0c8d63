"""A data term plus weight · TGV(x), within the bounds. TV, which is TGV of the first order, comes here with the
Poisson and impulse data terms.

| Data term           | Denoise, inpaint | Deblur, upscale  |
|---------------------|------------------|------------------|
| squared, by name    | f                | f                |
| any other, or auto  | h                | a block g(Φx)    |
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.operators.base import Identity
from fairpd_cli.core.operators.derivatives import OfImage
from fairpd_cli.core.solvers.chambolle_pock import ChambollePock
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.core.terms.base import Proximable
from fairpd_cli.core.terms.constraints import Box, Pinned
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.core.terms.generalised import GeneralisedVariation
from fairpd_cli.core.terms.likelihoods import Likelihood, OnImage
from fairpd_cli.core.terms.relaxable import RelaxableBlock
from fairpd_cli.core.terms.variation import TotalVariation
from fairpd_cli.imaging.models import ctv
from fairpd_cli.imaging.models.flat import restated_if_flat
from fairpd_cli.imaging.models.observing import has_margin, in_frame, observer
from fairpd_cli.imaging.models.running import build_and_solve, starts_freely
from fairpd_cli.imaging.models.start import first_iterate
from fairpd_cli.imaging.task import Task

# The natural step, in units of (the mean difference between neighbours)/weight, by noise model: for denoising, and for
# the other problems. On Set12 each reaches a given objective soonest, of values a factor of 3 apart.
_STEPS = {"gaussian": (0.05, 0.25), "poisson": (0.04, 0.1), "impulse": (0.08, 0.04)}
# The blocks share one dual step, so the data's operator is scaled to this share of the prior's norm. Chosen likewise.
_DATA_NORM = 0.7
# At these residuals, running on moves PSNR on Set12 crops by about 0.05 dB or less. The second is for deblurring.
_TOLERANCES = {"gaussian": (1e-2, 3e-3), "poisson": (1e-2, 5e-3), "impulse": (1e-3, 1e-3)}
# By then TV is within 0.1 dB of its answer, even for the widest of Levin's kernels.
_TV_ITERATIONS = 100


def build(task: Task, settings: Settings) -> Problem:
    """The task as f + h + Σ g(Kx). The unknown is the image and then, for TGV, its slopes."""
    guess, phi = _guess(task), observer(task)
    image = guess if starts_freely(settings) else first_iterate(task, settings)
    pinned = not task.weight and phi is None and task.mask is not None
    weight, channels = 1.0 if pinned else task.weight or 0.0, len(image)
    prior = GeneralisedVariation(image.shape, weight, task.spacing, 2 if task.prior == "tgv" else 1)
    start = np.zeros(prior.operator.domain, image.dtype)
    start[:channels] = image

    def present(x: Array) -> Array:
        return in_frame(task, x[:channels])

    box: list[Proximable] = [Box(*task.bounds)] if task.bounds else []
    if pinned:
        assert task.mask is not None
        box = [Pinned(task.observed, task.mask, *(task.bounds or ()))]
    step = _natural_step(task, guess, weight)
    bare = Problem(start=start, h=OnImage(channels, box), blocks=[prior], natural_step=step, present=present)
    if pinned:
        proximal = bare
    elif phi is None:
        proximal = replace(bare, h=OnImage(channels, [Likelihood(task.noise_model, task.observed, task.mask), *box]))
    else:
        gain = _DATA_NORM * prior.operator.norm / phi.norm
        data = Likelihood(task.noise_model, task.observed, task.mask, gain)
        proximal = replace(bare, blocks=[prior, RelaxableBlock(data, OfImage(phi, start.shape, gain))])
    if pinned or task.noise_model != "gaussian":
        return replace(proximal, fastest=ChambollePock)
    f = LeastSquares(task.observed, OfImage(phi or Identity(image.shape), start.shape), task.mask)
    return replace(bare, f=f, fastest=lambda _: ChambollePock(proximal))


def _natural_step(task: Task, guess: Array, weight: float) -> float:
    """The size of the image's differences over that of the dual variables, which is the weight."""
    slope = TotalVariation(guess.shape, 1.0, task.spacing).value(guess) / math.prod(guess.shape[1:])
    step = _STEPS[task.noise_model][task.problem != "denoise"] * slope / weight if slope and weight else 1.0
    if task.psf is not None and has_margin(task) and task.noise_model != "gaussian":
        # The scene past the frame starts the further off, the wider the blur.
        offsets = np.indices(task.psf.shape).reshape(3, -1).T - np.array(task.psf.shape) // 2
        step *= math.sqrt(max(np.average(np.square(offsets).sum(axis=1), weights=np.abs(task.psf).ravel()), 1))
    return step


def _guess(task: Task) -> Array:
    """The first image. The scene past a frame settles slowly under TGV, so the faster TV solver finds that first."""
    if not (has_margin(task) and task.noise_model == "gaussian" and task.weight):
        return first_iterate(task, Settings())
    problem = replace(ctv.build(task, Settings()), present=None)
    return solve(problem, Settings(tol=0, max_iter=_TV_ITERATIONS)).x


def restore(task: Task, settings: Settings, watch: Watch) -> Solution:
    """Solve the task with the TGV prior, or with TV under a noise model that is not Gaussian."""
    task = restated_if_flat(task)
    tol = _TOLERANCES[task.noise_model][task.problem == "deblur"]
    return build_and_solve(partial(build, task, settings), settings, watch, tol)
