"""The special case of an image of one colour."""

import math
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.forward.diagonal import Identity
from fairpd_cli.imaging.task import Task


def restated_if_flat(task: Task) -> Task:
    """A task whose answer is a constant in each channel, as the denoising of that answer; any other, unchanged.

    Its minimum is 0, which no relative measure can confirm through the rounding errors of a blur or a filling.
    """
    levels = _flat_levels(task)
    if levels is None:
        return task
    flat = np.broadcast_to(levels, task.shape).copy()
    return replace(task, forward=Identity()).with_data(values=flat, mask=None)


def _flat_levels(task: Task) -> Array | None:
    """Each channel's one known value, if the answer is those constants."""
    b, (low, high) = task.observed, task.model.bounds or (-math.inf, math.inf)
    if task.model.rank_weight or not task.forward.on_grid or (task.mask is None and task.forward.is_identity):
        return None
    known = np.broadcast_to(True if task.mask is None else ~task.mask, b.shape)
    levels = []
    for channel, seen in zip(b, known, strict=True):
        levels.append(channel.flat[int(seen.argmax())])
        if not low <= levels[-1] <= high or ((channel != levels[-1]) & seen).any():
            return None
    return np.reshape(levels, (-1, 1, 1, 1))
