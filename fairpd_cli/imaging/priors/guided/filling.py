"""Guided inpainting: ½‖trace(D · Hessian of x)‖² + (tension/2)‖∇x‖², with the known pixels fixed.

D points along the edges of a guide, so the holes are filled smoothly along edges and not across them. The guide is a
first, rough solution. Once it is fixed, the problem is convex and quadratic.
"""

from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.sparse_curvature import REACH
from fairpd_cli.core.operators.curvature import Curvature
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.core.terms.base import Block
from fairpd_cli.core.terms.constraints import Box, Pinned
from fairpd_cli.core.terms.squares import HalfSquare
from fairpd_cli.imaging.interpolation import fill_from_half, fill_holes, halve
from fairpd_cli.imaging.priors.guided.iterations import HoleFilling, SparseFilling
from fairpd_cli.imaging.priors.guided.sparse_curvature import SparseCurvature, Surroundings
from fairpd_cli.imaging.priors.running import build_and_solve, first_iterate, starts_freely
from fairpd_cli.imaging.task import Task

# It keeps a very wide hole from bulging. Ten times as much scores the same on Set12, but blurs long edges.
TENSION = 0.001
# At this residual, running on moves PSNR on Set12 by under 0.05 dB.
_TOLERANCE = 3e-4
# A guide with twice as many iterations gains 0.02 dB on scratches. Scattered holes stop sooner, at no loss.
_GUIDE_ITERATIONS, _GUIDE_TOLERANCE = 40, 3e-3
# The step of the named methods: about 1/(‖K‖ · the least singular value) for a hole four pixels wide.
_NATURAL_STEP = 1.0
# Beyond these shares of the picture, in the ring and in the whole list, a list takes more memory than whole images do.
# In a picture with fewer pixels than this, it saves no time.
_MOST_IN_RING, _MOST_LISTED, _FEWEST_PIXELS = 0.17, 0.27, 1 << 14


def build(task: Task, guide: Array, start: Array) -> Problem:
    """The task as h + Σ g(Kx), for a fixed guide. If that is also the start, `auto` works in it, to spare memory."""
    mask = _missing(task)
    return Problem(
        start=start,
        h=Pinned(task.observed, mask, *(task.model.bounds or ())),
        blocks=[
            Block(HalfSquare(), Curvature(guide, task.measured.spacing)),
            Block(HalfSquare(TENSION), Gradient(guide.shape, task.measured.spacing)),
        ],
        natural_step=_NATURAL_STEP,
        fastest=partial(HoleFilling, tension=TENSION, missing=mask, in_place=start is guide),
    )


def _build_listed(task: Task, guide: Array, around: Surroundings) -> Problem:
    """The same for `auto` alone, on a list of the pixels around the holes. It shows its answers within the guide."""
    free = around.gather(np.broadcast_to(_missing(task), guide.shape), around.holes)
    return Problem(
        start=around.gather(guide, around.places),
        f=SparseCurvature(guide, around, Gradient(guide.shape, task.measured.spacing).weights[:2], TENSION),
        present=partial(around.fill, guide),
        fastest=partial(SparseFilling, free=free, box=Box(*(task.model.bounds or ()))),
    )


def _surroundings(task: Task) -> Surroundings | None:
    """Those of the holes, if a list of them is quicker and smaller than the picture."""
    _, depth, rows, columns = task.observed.shape
    if task.mask is None or depth > 1 or rows * columns < _FEWEST_PIXELS or min(rows, columns) <= 2 * REACH:
        return None
    missing = task.mask[0, 0] if len(task.mask) == 1 else np.asarray(task.mask[:, 0].any(axis=0))
    if not 0 < np.count_nonzero(missing) <= _MOST_IN_RING * missing.size:
        return None
    around = Surroundings(missing)
    is_short = len(around.ring) <= _MOST_IN_RING * missing.size and len(around.places) <= _MOST_LISTED * missing.size
    return around if is_short else None


def make_guide(task: Task, around: Surroundings | None = None) -> Array:
    """A rough solution. Wide holes are first filled at half the size, where edges have less far to go."""
    mask, first = _missing(task), task.observed.copy()
    np.copyto(first, 0, where=mask)
    if mask[0].size > 1:
        counts = halve((~mask).view(np.uint8))
        means, empty = np.ascontiguousarray(halve(first) / np.maximum(counts, 1)), np.ascontiguousarray(counts == 0)
        if _is_wide(empty):
            half = task.with_data(values=means, mask=empty)
            means = make_guide(half, around and _surroundings(half))
        else:
            means = fill_holes(means, empty)
        fill_from_half(first, mask, means)
    problem = _build_listed(task, first, around) if around else build(task, first, first)
    assert problem.fastest
    iteration = problem.fastest(problem)
    for _ in range(0, _GUIDE_ITERATIONS, iteration.check_every):
        iteration.advance(iteration.check_every)
        if iteration.residual() < _GUIDE_TOLERANCE:
            break
    return problem.present(iteration.x) if problem.present else iteration.x


def _missing(task: Task) -> Array:
    return np.zeros((1, *task.observed.shape[1:]), bool) if task.mask is None else task.mask


def _is_wide(missing: Array) -> bool:
    """Whether a block of four pixels a side is missing."""
    return not halve(halve((~missing).astype(np.uint8))).all()


def restore(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Solve the task with the guided prior. The time includes making the guide, and the iterations do not."""

    def stated() -> Problem:
        whole = (
            task.asked.named_method
            or not (settings.is_automatic and starts_freely(settings))
            or settings.stop == "change"
        )
        around = None if whole else _surroundings(task)
        guide = make_guide(task, around)
        if around:
            return _build_listed(task, guide, around)
        return build(task, guide, guide if starts_freely(settings) else first_iterate(task, settings))

    return build_and_solve(stated, settings, callbacks, _TOLERANCE)
