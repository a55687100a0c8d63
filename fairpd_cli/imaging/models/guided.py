"""Guided inpainting: ½‖trace(D · Hessian of x)‖² + (tension/2)‖∇x‖², with the known pixels fixed.

D points along the edges of a guide, so the holes are filled smoothly along edges and not across them. The guide is a
first, rough solution. Once it is fixed, the problem is convex and quadratic.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.operators.curvature import Curvature
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.solvers.hole_filling import HoleFilling
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.core.terms.base import Block
from fairpd_cli.core.terms.constraints import Pinned
from fairpd_cli.core.terms.squares import HalfSquare
from fairpd_cli.imaging.models.running import build_and_solve, starts_freely
from fairpd_cli.imaging.models.start import double, fill_holes, first_iterate, halve
from fairpd_cli.imaging.task import Task

# It keeps a very wide hole from bulging. Ten times as much scores the same on Set12, but blurs long edges.
TENSION = 0.001
# At this residual, running on moves PSNR on Set12 by under 0.05 dB.
_TOLERANCE = 3e-4
# A guide with twice as many iterations gains 0.02 dB on scratches. Scattered holes stop sooner, at no loss.
_GUIDE_ITERATIONS, _GUIDE_TOLERANCE = 40, 3e-3
# The step of the named methods: about 1/(‖K‖ · the least singular value) for a hole four pixels wide.
_NATURAL_STEP = 1.0


def build(task: Task, guide: Array, start: Array) -> Problem:
    """The task as h + Σ g(Kx), for a fixed guide."""
    mask = _missing(task)
    return Problem(
        start=start,
        h=Pinned(task.observed, mask, *(task.bounds or ())),
        blocks=[
            Block(HalfSquare(), Curvature(guide, task.spacing)),
            Block(HalfSquare(TENSION), Gradient(guide.shape, task.spacing)),
        ],
        natural_step=_NATURAL_STEP,
        fastest=partial(HoleFilling, tension=TENSION, missing=mask),
    )


def make_guide(task: Task) -> Array:
    """A rough solution. Wide holes are first filled at half the size, where edges have less far to go."""
    mask = _missing(task)
    counts = halve((~mask).astype(np.uint8))
    if mask[0].size > 1 and _is_wide(counts == 0):
        means = halve(np.where(mask, 0, task.observed)) / np.maximum(counts, 1)
        coarse = make_guide(replace(task, observed=np.ascontiguousarray(means), mask=np.ascontiguousarray(counts == 0)))
        first = np.where(mask, double(coarse, task.observed.shape), task.observed)
    else:
        first = fill_holes(task.observed, mask)
    first = np.ascontiguousarray(first, task.observed.dtype)
    problem = build(task, first, first)
    assert problem.fastest
    iteration = problem.fastest(problem)
    for _ in range(0, _GUIDE_ITERATIONS, iteration.check_every):
        iteration.advance(iteration.check_every)
        if iteration.residual() < _GUIDE_TOLERANCE:
            break
    return iteration.x


def _missing(task: Task) -> Array:
    return np.zeros((1, *task.observed.shape[1:]), bool) if task.mask is None else task.mask


def _is_wide(missing: Array) -> bool:
    """Whether a block of four pixels a side is missing."""
    return not halve(halve((~missing).astype(np.uint8))).all()


def restore(task: Task, settings: Settings, watch: Watch) -> Solution:
    """Solve the task with the guided prior. The time includes making the guide, and the iterations do not."""

    def stated() -> Problem:
        guide = make_guide(task)
        return build(task, guide, guide if starts_freely(settings) else first_iterate(task, settings))

    return build_and_solve(stated, settings, watch, _TOLERANCE)
