"""A data term plus weight · TGV(x), within the bounds. TV, which is TGV of the first order, comes here with the
Poisson and impulse data terms.

| Data term           | Denoise, inpaint | Deblur, upscale  |
|---------------------|------------------|------------------|
| squared, by name    | f                | f                |
| any other, or auto  | h                | a block g(Φx)    |
"""

import math
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.models.forward import in_frame, observer
from fairpd_cli.models.start import first_iterate
from fairpd_cli.models.task import Task
from fairpd_cli.models.tolerance import with_tolerance
from fairpd_cli.operators.base import Identity
from fairpd_cli.operators.derivatives import OfImage
from fairpd_cli.solvers.chambolle_pock import ChambollePock
from fairpd_cli.solvers.driver import solve
from fairpd_cli.solvers.problem import Problem
from fairpd_cli.solvers.settings import Settings, Solution, Watch
from fairpd_cli.terms.base import Proximable
from fairpd_cli.terms.constraints import Box, Pinned
from fairpd_cli.terms.data import LeastSquares
from fairpd_cli.terms.generalised import GeneralisedVariation
from fairpd_cli.terms.likelihoods import Likelihood, OnImage
from fairpd_cli.terms.relaxable import RelaxableBlock
from fairpd_cli.terms.variation import TotalVariation

# The natural step, in units of (the mean difference between neighbours)/weight, by noise model: for denoising, and for
# the other problems. On Set12 each reaches a given objective soonest, of values a factor of 3 apart.
_STEPS = {"gaussian": (0.02, 0.07), "poisson": (0.04, 0.1), "impulse": (0.08, 0.04)}
# The blocks share one dual step, so the data's operator is scaled to this share of the prior's norm. Chosen likewise.
_DATA_NORM = 0.7
# At this residual, running on moves PSNR on Set12 by under 0.05 dB.
_TOLERANCE = 1e-2


def build(task: Task, settings: Settings) -> Problem:
    """The task as f + h + Σ g(Kx). The unknown is the image and then, for TGV, its slopes."""
    image, phi = first_iterate(task, settings), observer(task)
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
    step = _natural_step(task, image if isinstance(settings.init, str) and settings.init == "auto" else None, weight)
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


def _natural_step(task: Task, image: Array | None, weight: float) -> float:
    """The size of the image's differences over that of the dual variables, which is the weight."""
    image = first_iterate(task, Settings()) if image is None else image
    slope = TotalVariation(image.shape, 1.0, task.spacing).value(image) / math.prod(image.shape[1:])
    return _STEPS[task.noise_model][task.problem != "denoise"] * slope / weight if slope and weight else 1.0


def restore(task: Task, settings: Settings, watch: Watch) -> Solution:
    """Solve the task with the TGV prior, or with TV under a noise model that is not Gaussian."""
    return solve(build(task, settings), with_tolerance(settings, _TOLERANCE), watch)
