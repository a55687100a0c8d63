"""What the noise models of counts and magnitudes share: an answer that is never negative."""

import math

from fairpd_cli.errors import InputError
from fairpd_cli.imaging.task import Task


def from_zero(task: Task) -> Task:
    """The task with bounds that start at 0 or above."""
    low, high = task.model.bounds or (0.0, math.inf)
    return task.with_model(bounds=(max(low, 0.0), high))


def check_psf(task: Task, name: str) -> None:
    """Refuse a blur that could turn positive values negative."""
    if task.forward.kernel is not None and task.forward.kernel.min() < 0:
        raise InputError(f"The {name} noise model needs a PSF with no negative values. Clip them at 0.")


def check_bounds(task: Task, name: str) -> None:
    """Refuse bounds that allow no positive value."""
    if task.model.bounds and (top := task.model.bounds[1]) <= 0:
        raise InputError(f"The {name} noise model needs positive values, but model.bounds ends at {top:g}.")
