"""Take out of an observation what no linear blur made, and put it back in the answer.

Each step gives a plainer task, and what turns that one's answer into the answer of the task before.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging import crops, gamma
from fairpd_cli.imaging.estimate.blur.padding import padding
from fairpd_cli.imaging.strips import in_strips
from fairpd_cli.imaging.task import Task

if TYPE_CHECKING:
    from fairpd_cli.imaging.forward.blur import Blur

PutBack = Callable[[Array], Array]
Step = tuple[Task, PutBack] | None
_GLANCE = 1 << 16


def masked(task: Task) -> tuple[Task, PutBack]:
    """A task that is all linear blur, and what turns its answer into that of `task`."""
    steps: list[PutBack] = []
    for step in (_padding, _binning, _sharp_parts, _encoding, _lamps, _background):
        if found := step(task, task.forward):  # type: ignore[arg-type]
            task = found[0]
            steps.insert(0, found[1])

    def put_back(x: Array) -> Array:
        for undo in steps:
            x = undo(x)
        return x

    return task, put_back


def _sharp_parts(task: Task, blur: "Blur") -> Step:
    """Where a grid of PSFs has no blur, the input stays as it is, noise and all."""
    if blur.psf is None or not blur.varies:
        return None
    from fairpd_cli.imaging.psf import grid

    if not grid.sharp_cells(blur.psf).any():
        return None
    kept = grid.sharp_share(blur.psf, task.shape[2:], blur.window)
    kept = kept if task.mask is None else kept * ~task.mask

    def mixed(share: Array, seen: Array, x: Array) -> Array:
        return _within_bounds(share * seen + (1 - share) * x, task)

    return task, partial(in_strips, mixed, np.broadcast_to(kept, task.observed.shape), task.observed)


def _padding(task: Task, blur: "Blur") -> Step:
    padded = padding(task.observed, bars_only=bool(blur.decimation))
    if padded is None:
        return None
    area, colour = padded, task.observed.reshape(len(task.observed), -1)[:, padded.argmax()]
    for axis, times in enumerate(blur.decimation or ()):
        area = area.repeat(times, axis)
    return _hiding(task, padded[None]), lambda x: np.where(area, _within_bounds(colour, task).reshape(-1, 1, 1, 1), x)


def _binning(task: Task, blur: "Blur") -> Step:
    if (blur.binning or 1) == 1:
        return None
    from fairpd_cli.imaging.binning import binned, unbinned

    small = binned(task)
    return small, lambda x: unbinned(x, small, task)


def _encoding(task: Task, blur: "Blur") -> Step:
    """Light is taken in the unit that keeps the level of the noise, and so the meaning of the weight."""
    if not (curve := blur.curve):
        return None
    unit = gamma.slope(crops.known_glance(task.observed, task.mask, _GLANCE), curve)

    def light(value: float) -> float:
        return float(gamma.linear(np.array(value), curve)) / unit

    low, high = task.model.bounds or (-math.inf, math.inf)
    inner = task.with_data(values=in_strips(lambda values: gamma.linear(values, curve) / unit, task.observed))
    inner = inner.with_model(bounds=task.model.bounds and (light(low), light(high)))
    inner = inner.with_forward(gamma="none", saturation=blur.saturation and light(blur.saturation))
    inner = inner if task.model.noise.squared else inner.with_model(profile=None)
    return inner, partial(in_strips, lambda x: _within_bounds(gamma.encoded(x * unit, curve), task))


def _lamps(task: Task, blur: "Blur") -> Step:
    if (psf := blur.typical_psf) is None or blur.saturation is None or blur.saturation == math.inf:
        return None
    from fairpd_cli.imaging.estimate.blur.highlights import separated

    dimmed, glare, lamps = separated(task.observed, task.mask, psf, blur.saturation)
    top = min(float(task.observed.max()), task.model.bounds[1] if task.model.bounds else math.inf)
    relit = partial(in_strips, lambda cover, x: x + cover * np.maximum(top - x, 0), lamps)
    return _hiding(task.with_data(values=dimmed), glare), relit


def _background(task: Task, blur: "Blur") -> Step:
    """It is made even, and its level becomes the lower bound. Counts so keep nearly the noise that they had."""
    if (psf := blur.typical_psf) is None or blur.background != "fit":
        return None
    from fairpd_cli.imaging.estimate.blur.background import background, shared_out

    uneven = background(task.observed, task.mask, psf)
    level, (low, high) = float(uneven.mean()), task.model.bounds or (-math.inf, math.inf)
    if not low < level < high:
        return None
    uneven -= level
    values = np.maximum(task.observed - uneven, min(task.observed.min(), 0))

    def put_back(x: Array) -> Array:
        left = (values - blur.simulate(x)) * (True if task.mask is None else ~task.mask)
        whole = x + uneven + shared_out(left, np.maximum(x - level, 0), psf)
        return _within_bounds(np.where(x < high, whole, x), task)  # What was clipped must show as clipped.

    return task.with_data(values=values).with_model(bounds=(level, high)), put_back


def _within_bounds(x: Array, task: Task) -> Array:
    return np.clip(x, *task.model.bounds) if task.model.bounds else x


def _hiding(task: Task, area: Array) -> Task:
    mask = area if task.mask is None else area | task.mask
    if not area.any() or mask.all(axis=(1, 2, 3)).any():
        return task
    return task.with_data(values=np.where(mask, 0, task.observed), mask=np.ascontiguousarray(mask))
