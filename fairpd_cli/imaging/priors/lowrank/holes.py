"""Stand-ins for the values of a series that are missing or are impulses."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.noise.spikes import salt_and_pepper
from fairpd_cli.imaging.interpolation import fill_holes
from fairpd_cli.imaging.task import Task

# A spike is this far from the median of the nine pixels around it: as a share of the range, and in units of the noise.
_FAR, _DEVIATIONS = 0.1, 5


def filled(task: Task) -> Array:
    """A copy of the frames, in which a hole has its pixel's mean, plus what its frame adds to the means around it.

    A pixel that is masked in every frame stays constant, so that it does not count as one that holds noise.
    """
    holes = _impulses(task) if task.model.noise.finds_holes else task.mask
    if holes is None or not holes.any():
        return task.observed.copy()
    holes = np.broadcast_to(holes, task.observed.shape)
    lasting = np.zeros((), bool) if task.mask is None else task.mask.all(axis=0)
    counts = len(holes) - holes.sum(axis=0)
    mean = (task.observed.sum(axis=0, where=~holes) / np.maximum(counts, 1)).astype(task.observed.dtype)
    mean = fill_holes(mean[None], (counts == 0)[None])[0]
    x = np.where(holes, mean, task.observed)
    for frame, own in zip(x, holes, strict=True):
        if own.all():  # A lost frame is left blank, and so has no part in the others.
            frame[...] = mean.flat[0]
        elif (passing := own & ~lasting).any():
            frame[passing] += fill_holes((frame - mean)[None], own[None])[0][passing]
    return x


def _impulses(task: Task) -> Array:
    """Missing values, salt and pepper, and spikes of other heights, such as hot pixels."""
    from scipy.ndimage import median_filter

    holes, sigma = salt_and_pepper(task.observed, task.mask), task.model.profile.sigma if task.model.profile else 0.0
    far = max(_FAR * float(np.ptp(task.observed)), _DEVIATIONS * (task.model.sigma or sigma))
    for frame, own in zip(task.observed, holes, strict=True):
        whole = fill_holes(frame[None], own[None])[0]
        own |= np.abs(whole - median_filter(whole, (1, 3, 3), mode="mirror")) > far
    return holes
