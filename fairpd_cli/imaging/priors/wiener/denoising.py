"""From a task to its solution: the estimator's pilot, and then the convex model."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import threads
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution, Step
from fairpd_cli.core.solvers.stopping import DEFAULT_TOLERANCES, ratio
from fairpd_cli.imaging.crops import coarsest_axis
from fairpd_cli.imaging.estimate.pilot import Estimate
from fairpd_cli.imaging.priors.piloted import pilot_of, report, with_error
from fairpd_cli.imaging.priors.running import clip, without_holes
from fairpd_cli.imaging.priors.wiener.model import minimise
from fairpd_cli.imaging.profile import OPPONENT
from fairpd_cli.imaging.task import Task

_ROUNDING = 8 * float(np.finfo(np.float32).eps)  # of the objective and of its bound, as a share
_KEPT_FLUX = 0.005  # a smaller change is left, so that tiles agree
_FEWEST = 32 * 32  # a plane with fewer pixels shows too little of its noise, and goes by its profile


def restore(task: Task, settings: Settings, callbacks: Callbacks, certified: bool) -> Solution:
    """The task's weight is the level of noise to remove, where the profile's own is its `sigma`."""
    if (axis := coarsest_axis(task.observed)) == 1:
        return _in_planes(task, settings, callbacks, certified)
    origin, log = task.measured.origin, callbacks.log
    corner = list(origin.corner)
    corner[0], corner[axis - 1] = corner[axis - 1], corner[0]
    task = task.with_data(
        values=np.ascontiguousarray(task.observed.swapaxes(1, axis)),
        mask=None if task.mask is None else np.ascontiguousarray(task.mask.swapaxes(1, axis)),
        origin=origin._replace(corner=tuple(corner)),
    )
    callbacks = replace(callbacks, log=log and (lambda step: log(replace(step, x=step.x.swapaxes(1, axis)))))
    found = _in_planes(task, settings, callbacks, certified)
    assert found.error is not None
    return replace(found, x=np.ascontiguousarray(found.x.swapaxes(1, axis)), error=found.error.swapaxes(1, axis))


def _in_planes(task: Task, settings: Settings, callbacks: Callbacks, certified: bool) -> Solution:
    began, profile, weight = time.perf_counter(), task.model.profile, task.model.weight
    assert profile
    b, objective, gap = without_holes(task), 0.0, 0.0
    is_told = profile.even or not profile.sigma or b[0, 0].size < _FEWEST
    # Where nothing was measured the weight is 0, though some place may yet be noisy.
    sigma, strength = (weight or 0.0, 1.0) if is_told else (0.0, (weight or 0.0) / profile.sigma)
    found = pilot_of(task, b, sigma, strength, callbacks) if sigma or not is_told else None
    if found and weight:
        corner = [
            start + (part.start or 0) for start, part in zip(task.measured.origin.corner, found.frame[1:], strict=True)
        ]
        objective, bound = _filter(found, tuple(corner), partial(report, callbacks, "filtering"))
        scale = found.unit * found.unit * len(b) / len(found.values)
        objective, gap = scale * objective, scale * (abs(objective - bound) + _ROUNDING * objective)
    x = found.taken_from(b) if found else b.copy()
    if b.min() >= 0 > x.min():
        _lift_to_zero(x)
    clip(x, task)
    seconds = time.perf_counter() - began
    if callbacks.log:
        callbacks.log(Step(1, seconds, objective, 0.0, gap if certified else None, x))
    solution = Solution(x, 1, None, "closed_form", objective, None, seconds, 2, settings, {"algorithm": "closed form"})
    if certified:
        tol = DEFAULT_TOLERANCES["gap"] if settings.tol is None else settings.tol
        settings = replace(settings, stop=settings.stop or "gap", tol=tol)
        measure = ratio(gap, objective) if settings.stop == "gap" else None
        reason = "gap" if measure is not None and measure <= tol else "closed_form"
        solution = replace(solution, measure=measure, stop_reason=reason, gap=gap, settings=settings)
    return with_error(solution, found)


def _filter(found: Estimate, corner: tuple[int, ...], progress: Callable[[float], None]) -> tuple[float, float]:
    """Replace the pilot's noise by what the model removes, one opponent colour at a time. Gives F and its bound."""
    colour, count, objective, bound = len(found.values) > len(found.error), len(found.values), 0.0, 0.0

    def tick(done: int, share: float) -> None:
        progress((done + share) / count)

    if colour:
        _turn(found.values, OPPONENT)
        _turn(found.noise, OPPONENT)
    for n, (values, noise) in enumerate(zip(found.values[:, None], found.noise[:, None], strict=True)):
        error = found.error[0 if colour else n, None]
        least = minimise(values, noise, error, corner, partial(tick, n))
        noise[:], objective, bound = least.removed, objective + least.objective, bound + least.bound
    if colour:
        _turn(found.noise, OPPONENT.T)
    return objective, bound


def _turn(image: Array, rotation: Array) -> None:
    def turn(rows: slice) -> None:
        image[:, :, rows] = np.tensordot(rotation.astype(image.dtype), image[:, :, rows], 1)

    threads.each(turn, threads.strips(image.shape[2], image[:, :, 0].size))


def _lift_to_zero(x: Array) -> None:
    """Counts stay counts. Among sparse photons this adds light, which the rest gives back in proportion to its own."""
    for channel in x:
        added = -channel.sum(where=channel < 0, dtype=np.float64)
        np.maximum(channel, 0, out=channel)
        if _KEPT_FLUX * (light := channel.sum(dtype=np.float64)) < added < light:
            channel *= 1 - added / light
