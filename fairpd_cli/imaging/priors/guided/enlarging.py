"""Guided enlarging: ½‖Φx − b‖² + (weight/2) Σ W · (trace(D · Hessian of x)² + tension · ‖∇x‖²).

D points along the edges of a guide, as in inpainting, and W is small where the guide is steep. So edges stay sharp and
lose their jaggedness. The guide is a rough solution, and once it is fixed the problem is convex and quadratic.
Bounds are no part of it: they clip the picture afterwards.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.operators.base import Scaled
from fairpd_cli.core.operators.curvature import Curvature
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.solvers.conjugate import ConjugateGradients
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.core.terms.base import Block
from fairpd_cli.core.terms.squares import HalfSquare
from fairpd_cli.imaging.enlarging.resampling import smoothed
from fairpd_cli.imaging.priors.running import build_and_solve, data_term, first_iterate, starts_freely
from fairpd_cli.imaging.priors.tv.bounds import data_range
from fairpd_cli.imaging.task import Task


class _Look(NamedTuple):
    """Lengths are in halves of an observed pixel, so one set serves every factor."""

    tension: float
    blur: float
    """Of the guide's squared slope, s²."""
    power: float
    """W = (1 + s²/edge²) to minus this."""
    for_noise: float


# Chosen on the tuning halves of Set12 and BSD68, and on BrainWeb. With the flat one, thick slices show their borders.
_FLAT, _VOLUME = _Look(0.45, 0.6, 0.8, 70), _Look(0.005, 1.8, 0.3, 30)
_WINDOW = 1.5  # the structure tensor's
# The edge is this share of the range and this multiple of the noise, added in squares.
_EDGE, _EDGE_IN_NOISE = 0.02, 0.5
# The weight is the first number, plus (`for_noise` · the noise over the range) to the second.
_LEAST_WEIGHT, _NOISE_POWER = 0.03, 1.5
# The iterations that each guide gets.
_GUIDES, _TOLERANCE = (10, 15), 3e-2


def _look(task: Task) -> _Look:
    return _VOLUME if task.is_volume else _FLAT


def _span(task: Task) -> float:
    low, high = data_range(task)
    return high - low or 1.0


def weight_for(task: Task, sigma: float) -> float:
    """The automatic weight. It has no unit."""
    return float(_LEAST_WEIGHT + (_look(task).for_noise * sigma / _span(task)) ** _NOISE_POWER)


def build(task: Task, guide: Array) -> Problem:
    """The task as f + Σ g(Kx), for a fixed guide, from which it starts."""
    look, gradient = _look(task), Gradient(guide.shape, task.measured.spacing)
    fineness, factor = gradient.weights[::-1], task.forward.decimation or (1, 1, 1)
    half = max(max(np.multiply(factor, fineness > 0) / np.where(fineness, fineness, 1)), 2) / 2
    edge = math.hypot(_EDGE * _span(task), _EDGE_IN_NOISE * (task.model.sigma or 0.0))
    slopes = gradient(guide) * guide.dtype.type(half / edge)
    steepness = smoothed(np.einsum("ac...,ac...", slopes, slopes), list(look.blur * half * fineness))
    del slopes
    root = (1 + steepness / len(guide)) ** (-look.power / 2)
    weight, data = (task.model.weight or 0.0) * half**2 / math.prod(factor), data_term(task)
    bending = Scaled(Curvature(guide, task.measured.spacing, _WINDOW * half), root)
    return Problem(
        start=guide,
        f=data,
        blocks=[
            Block(HalfSquare(weight * half**2), bending),
            Block(HalfSquare(weight * look.tension), Scaled(gradient, root)),
        ],
        natural_step=1 / data.lipschitz,
        present=lambda x: x.clip(*task.model.bounds) if task.model.bounds else x,
        fastest=ConjugateGradients,
    )


def restore(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Solve the task with the guided prior. The time includes making the guide, and the iterations do not."""

    def stated() -> Problem:
        guide = first_iterate(task, Settings())
        for done, count in enumerate(_GUIDES):
            callbacks.stage("finding the edges", done, len(_GUIDES))
            guide = solve(build(task, guide), Settings(tol=0, max_iter=count)).x
        problem = build(task, guide)
        return problem if starts_freely(settings) else replace(problem, start=first_iterate(task, settings))

    return build_and_solve(stated, settings, callbacks, _TOLERANCE)
