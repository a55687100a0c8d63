"""Take out of an observation what no blur made, and put it back in the answer: padding, and the glare of lamps."""

import math
from collections.abc import Callable

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur.padding import padding
from fairpd_cli.imaging.task import Task


def masked(task: Task, saturation: float | None) -> tuple[Task, Callable[[Array], Array]]:
    """A task that is all linear blur, and what turns its answer into that of `task`."""
    observed, lamps, top = task.observed, None, 0.0
    padded = padding(observed, bars_only=bool(task.forward.decimation))
    if padded is not None:
        task = _hiding(task, padded[None])
    if task.forward.kernel is not None and saturation is not None and saturation < math.inf:
        from fairpd_cli.imaging.estimate.blur.highlights import separated

        dimmed, glare, lamps = separated(observed, task.mask, task.forward.kernel, saturation)
        task, top = _hiding(task.with_data(values=dimmed), glare), float(observed.max())

    def put_back(x: Array) -> Array:
        if lamps is not None:
            x = x + lamps * np.maximum(min(top, task.model.bounds[1] if task.model.bounds else top) - x, 0)
        if padded is not None:
            area, colour = padded, observed.reshape(len(observed), -1)[:, padded.argmax()]
            for axis, times in enumerate(task.forward.decimation or ()):
                area = area.repeat(times, axis)
            x = np.where(area, np.clip(colour, *(task.model.bounds or (-math.inf, math.inf))).reshape(-1, 1, 1, 1), x)
        return x

    return task, put_back


def _hiding(task: Task, area: Array) -> Task:
    mask = area if task.mask is None else area | task.mask
    if not area.any() or mask.all(axis=(1, 2, 3)).any():
        return task
    return task.with_data(values=np.where(mask, 0, task.observed), mask=np.ascontiguousarray(mask))
