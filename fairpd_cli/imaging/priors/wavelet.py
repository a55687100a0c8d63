"""Sparsity in a shift-invariant wavelet frame."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.priors.tv import weighted
from fairpd_cli.imaging.task import Copies, Task

if TYPE_CHECKING:
    from fairpd_cli.core.solvers.problem import Problem

# Two dual variables and a stop test hold the frame's 9 bands, or a volume's 14.
_COPIES: Copies = (30, 50)
# The primal step over (the mean size of the details)/weight, for denoising and for the other problems.
_STEPS = (0.1, 0.6)
# Running on from this residual moves PSNR on crops of photographs by under 0.2 dB, and mostly by under 0.02 dB.
_RESIDUAL = 0.01
# On those crops the best weight is near TV's, times the first in denoising, and times the channels to the second.
_DENOISING, _CHANNEL_POWER = 0.85, -0.25


class Wavelet(Prior):
    """weight · ‖Wx‖₁, for the undecimated Haar transform W."""

    name, summary = "wavelet", "fine detail at several scales; MRI"

    def tuned(self, task: Task) -> Task:
        tuned = weighted(task)
        if task.model.weight is not None or not task.forward.on_grid:
            return tuned
        factor = (_DENOISING if task.forward.is_identity else 1) * task.shape[0] ** _CHANNEL_POWER
        return tuned.with_model(weight=(tuned.model.weight or 0.0) * factor)

    def copies(self, task: Task) -> int:
        return super().copies(task) + _COPIES[task.is_volume]

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        from fairpd_cli.imaging.priors.tv.units import in_safe_units

        if not task.model.noise.squared:
            return _restore(task, settings, callbacks)
        return in_safe_units(_restore, task, settings, callbacks, degree=1 if _is_pinned(task) else 2)


def _restore(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    from fairpd_cli.imaging.priors.running import build_and_solve

    tol = task.forward.tolerance(task, "residual") if not task.forward.on_grid else None
    return build_and_solve(partial(build, task, settings), settings, callbacks, tol or _RESIDUAL)


def build(task: Task, settings: Settings) -> Problem:
    """The task as f + h + Σ g(Kx). Least squares is f, and any other data term is a block."""
    from fairpd_cli.core.operators.base import Identity
    from fairpd_cli.core.solvers.conjugate import ConjugateGradients
    from fairpd_cli.core.solvers.dual_data import DualData
    from fairpd_cli.core.solvers.problem import Problem
    from fairpd_cli.core.terms.base import Block
    from fairpd_cli.core.terms.constraints import Box, Pinned
    from fairpd_cli.core.terms.wavelets import WaveletSparsity
    from fairpd_cli.imaging.priors.running import data_term, first_iterate, starts_freely

    start, bounds = first_iterate(task, settings), task.model.bounds
    guess = start if starts_freely(settings) else first_iterate(task, Settings())
    weight = 1.0 if _is_pinned(task) else task.model.weight or 0.0
    prior = WaveletSparsity(start.shape, weight, picture=task.forward.on_grid)
    details = prior.value(guess) / guess.size / weight if weight else 0.0
    step = _STEPS[not task.forward.is_identity] * details / weight if details else 1.0
    box = Box(*bounds) if bounds else None
    problem = Problem(start=start, h=box, blocks=[prior] * (weight > 0), natural_step=step, present=task.present)
    if _is_pinned(task):
        assert task.mask is not None
        return replace(problem, h=Pinned(task.observed, task.mask, *(bounds or ())))
    if task.model.noise.squared:
        fastest = DualData if weight or box else ConjugateGradients
        return replace(problem, f=data_term(task), fastest=fastest, inner_solver=DualData)
    data = Block(task.model.noise.term(task), task.operator() or Identity(start.shape))
    return replace(problem, blocks=[*problem.blocks, data])


def _is_pinned(task: Task) -> bool:
    """Whether the known values are exact, and only the holes are free."""
    return task.forward.is_diagonal and task.mask is not None and not task.model.weight
