"""Take out of an observation what no blur made, and put it back in the answer: padding, and the glare of lamps."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.forward.padding import padding
from fairpd_cli.imaging.task import Task


def set_aside(task: Task) -> tuple[Task, Callable[[Array], Array]]:
    """A task that is all linear blur, and what turns its answer into that of `task`."""
    observed, lamps, top = task.observed, None, 0.0
    padded = padding(observed, bars_only=task.forward.enlarges)
    if padded is not None:
        task = _hiding(task, padded[None])
    if task.psf is not None and task.saturation is not None and task.saturation < math.inf:
        from fairpd_cli.imaging.forward.highlights import separated

        dimmed, glare, lamps = separated(observed, task.mask, task.psf, task.saturation)
        task, top = _hiding(replace(task, observed=dimmed), glare), float(observed.max())

    def put_back(x: Array) -> Array:
        if lamps is not None:
            x = x + lamps * np.maximum(min(top, task.bounds[1] if task.bounds else top) - x, 0)
        if padded is not None:
            area, colour = padded, observed.reshape(len(observed), -1)[:, padded.argmax()]
            for axis, times in enumerate(task.factor):
                area = area.repeat(times, axis)
            x = np.where(area, np.clip(colour, *(task.bounds or (-math.inf, math.inf))).reshape(-1, 1, 1, 1), x)
        return x

    return task, put_back


def _hiding(task: Task, area: Array) -> Task:
    mask = area if task.mask is None else area | task.mask
    if not area.any() or mask.all(axis=(1, 2, 3)).any():
        return task
    return replace(task, observed=np.where(mask, 0, task.observed), mask=np.ascontiguousarray(mask))
