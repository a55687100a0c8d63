"""Constrained TV and LRTV: ½‖Φx − b‖² + weight · TV(x) + rank_weight · ‖x‖_*, within the bounds."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.differences import variation
from fairpd_cli.core.operators.base import Identity
from fairpd_cli.core.operators.blur import FourierBlur, is_symmetric
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.iteration import Iteration
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.core.solvers.stopping import choose_rule
from fairpd_cli.core.terms.base import Block
from fairpd_cli.core.terms.constraints import Box, Pinned
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.core.terms.nuclear import NuclearNorm
from fairpd_cli.core.terms.variation import TotalVariation
from fairpd_cli.imaging.priors.running import data_term, first_iterate, starts_freely
from fairpd_cli.imaging.priors.tv.bounds import OperatorBound, PointwiseBound
from fairpd_cli.imaging.priors.tv.dualised import OperatorIteration
from fairpd_cli.imaging.priors.tv.flat import restated_if_flat
from fairpd_cli.imaging.priors.tv.fused import NATURAL_STEP
from fairpd_cli.imaging.priors.tv.pointwise import PointwiseIteration
from fairpd_cli.imaging.priors.tv.spectral import SpectralIteration
from fairpd_cli.imaging.priors.tv.units import in_safe_units
from fairpd_cli.imaging.task import Task

# In denoising the data term's curvature sets the step instead, whatever the weight.
_DENOISING_STEP = 0.05
# The nuclear norm gets its share of the forces as its share of the dual step, within these limits.
_RANK_SHARES = (0.05, 0.7)
# The spectrum is sampled this finely, relative to the PSF's size, and its peak raised by the margin.
_OVERSAMPLING, _SPECTRUM_MARGIN = 8, 1.03
_LARGEST_SPECTRUM = 1 << 22


def restore(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Solve the task with the TV prior."""
    return in_safe_units(_restore, task, settings, callbacks, degree=1 if _is_pinned(task) else 2)


def _restore(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    if task.mask is not None and task.forward.measures_noise and not task.mask.any():
        task = task.with_data(mask=None)
    task = restated_if_flat(task)
    problem = build(task, settings)
    if settings.is_automatic:
        problem, settings = task.forward.tv_shortcut(task, problem, settings)
    if settings.tol is None:
        settings = replace(settings, tol=task.forward.tolerance(task, choose_rule(problem, settings.stop)))
    return solve(problem, settings, callbacks)


def _is_pinned(task: Task) -> bool:
    exact = task.forward.is_diagonal and not task.forward.measures_noise
    return exact and not task.model.weight and task.mask is not None


def build(task: Task, settings: Settings) -> Problem:
    """The task as f + h + Σ g(Kx)."""
    start, pinned = first_iterate(task, settings), _is_pinned(task)
    data, box = data_term(task), task.model.bounds or (-math.inf, math.inf)
    tv = TotalVariation(start.shape, 1.0 if pinned else task.model.weight or 0.0, task.measured.spacing)
    ranks = _rank_blocks(start.shape, task.model.rank_weight or 0.0) if data.operator else []
    # A dual variable of the nuclear norm has entries of about weight/√size, where those of TV are about the weight.
    rank_force = (task.model.rank_weight or 0.0) / math.sqrt(max(start.shape)) if ranks else 0.0
    if not data.operator and task.mask is None and tv.weight > 0:
        step = _DENOISING_STEP
    else:
        step = _natural_step(task, settings, start, tv.operator, tv.weight + rank_force)
    h = Box(*box) if task.model.bounds else None
    present = task.present
    problem = Problem(start=start, f=data, h=h, blocks=[tv, *ranks], natural_step=step, present=present)
    if data.operator:
        return _with_operator(task, problem, data, tv, rank_force)
    bound = PointwiseBound(task, tv.operator, pinned)
    fused = partial(PointwiseIteration, bound=bound)
    if pinned and task.mask is not None:
        # The kernel has one box for all pixels, so it cannot keep known ones that lie outside the holes' bounds.
        fastest = fused if bound.box == bound.range else None
        return replace(problem, f=None, h=Pinned(task.observed, task.mask, *box), lower_bound=bound, fastest=fastest)
    return replace(problem, lower_bound=bound, fastest=fused, inner_solver=fused)


def _with_operator(task: Task, problem: Problem, data: LeastSquares, tv: TotalVariation, rank_force: float) -> Problem:
    """Add the bound and the iterations that suit a blur or down-sampling."""
    ranks = problem.blocks[1:]
    bound = OperatorBound(task, data, tv, ranks, problem.start)
    # With no prior the minimum can be 0, which a relative gap never reaches.
    certifiable = (task.forward.decimation or math.isfinite(bound.box[1] - bound.box[0])) and (tv.weight or ranks)
    rank_share = float(np.clip(rank_force / (tv.weight + rank_force), *_RANK_SHARES)) if ranks else 0.0
    overlap = partial(_overlap, task, tv.operator)
    dualised = partial(OperatorIteration, bound=bound, overlap=overlap, rank_share=rank_share)
    fastest: Callable[[Problem], Iteration] = dualised
    if isinstance(data.operator, FourierBlur) and data.operator.is_convolution and not ranks:
        fastest = partial(SpectralIteration, bound=bound, blur=data.operator)
    return replace(
        problem,
        lower_bound=bound if certifiable else None,
        dual_share=task.forward.dual_share,
        fastest=fastest,
        inner_solver=dualised,
    )


def _rank_blocks(shape: tuple[int, ...], weight: float) -> list[Block]:
    """The nuclear norm of a slice, or the mean of those of a volume's three unfoldings."""
    long_axes = [axis for axis in (1, 2, 3) if shape[axis] > 1]
    axes = long_axes if len(long_axes) == 3 else long_axes[:1] or [3]
    return [Block(NuclearNorm(weight / len(axes), axis), Identity(shape)) for axis in axes] if weight else []


def _natural_step(task: Task, settings: Settings, start: Array, gradient: Gradient, force: float) -> float:
    x = start if starts_freely(settings) else first_iterate(task, Settings())
    roughness = variation(x, gradient.weights) / x[0].size
    return NATURAL_STEP * roughness / force if roughness and force else 1e3


def _overlap(task: Task, gradient: Gradient) -> float:
    """An upper bound on ‖∇ᵀ∇/‖∇‖² + ΦᵀΦ/L_f‖, from the two frequency responses where they bound it, and else 2."""
    psf = task.forward.kernel
    if psf is None:
        return 2.0
    sizes = [_OVERSAMPLING * taps if taps > 1 else 2 for taps in psf.shape]
    if psf.min() < 0 or (task.forward.is_reflected() and not is_symmetric(psf)) or math.prod(sizes) > _LARGEST_SPECTRUM:
        return 2.0
    response = gradient.eigenvalues(sizes, sizes) / gradient.norm**2 + np.abs(np.fft.fftn(psf, sizes, (0, 1, 2))) ** 2
    return min(_SPECTRUM_MARGIN * float(response.max()), 2.0)
