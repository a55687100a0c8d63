"""Denoising by a network alone: told a level of white noise, or else judging the damage for itself."""

import time
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.estimate.pilot import Estimate, Told, estimate
from fairpd_cli.imaging.estimate.pilot.planes import CELL
from fairpd_cli.imaging.priors.learned.network import Damage, load
from fairpd_cli.imaging.priors.learned.windows import apply, range_of
from fairpd_cli.imaging.priors.piloted import pilot_of, report, rms, with_error
from fairpd_cli.imaging.priors.running import clip, one_pass, without_holes
from fairpd_cli.imaging.task import Task

_MEAN_CELLS = 8  # to either side


def restore(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Denoise a decided task. Its weight is the level of white noise, and with none the estimator judges."""
    began, observed, weight = time.perf_counter(), without_holes(task), task.model.weight
    found, removed = None, "white noise"
    if weight == 0:
        x, removed = observed.copy(), "nothing"
    elif weight and task.asked.network:
        grid = -task.measured.origin.corner[1], -task.measured.origin.corner[2]
        progress = partial(callbacks.stage, "denoising")
        x = apply(load(task.asked.network), observed, Damage(weight), range_of(observed), progress, grid)
    else:
        if weight:
            found = _in_turns(task, observed, weight, callbacks)
        else:
            found = pilot_of(task, observed, 0.0, task.asked.strength, callbacks)
            if found:
                _keep_flux(found, task.measured.origin.corner)
            removed = "noise and JPEG blocks" if task.measured.origin.jpeg_blocks(len(observed))[0] else "noise"
        x = found.taken_from(observed) if found else observed.copy()
    clip(x, task)
    change = rms(x, observed)
    details = {"algorithm": "network", "removed": removed, "removed_rms": change}
    solution = one_pass(x, change * change * x.size / 2, began, settings, callbacks, **details)
    return solution if weight == 0 or task.asked.network else with_error(solution, found)


def _keep_flux(found: Estimate, corner: tuple[int, ...]) -> None:
    """Take its local mean out of the noise. The network would darken a black sky, whose noise it takes for clipped."""
    high, wide = (
        np.bincount((np.arange(size) + (start + part.start) % CELL) // CELL)
        for size, start, part in zip(found.noise.shape[2:], corner[1:], found.frame[2:], strict=True)
    )
    counts = _around(np.outer(high, wide))
    for index in np.ndindex(found.noise.shape[:2]):
        bands = np.split(found.noise[index], high.cumsum()[:-1])
        sums = np.add.reduceat(np.stack([band.sum(axis=0) for band in bands]), wide.cumsum() - wide, axis=1)
        for band, means in zip(bands, (_around(sums) / counts).astype(np.float32), strict=True):
            band -= means.repeat(wide)


def _around(cells: Array) -> Array:
    """The sum around each cell, with weights that fall linearly."""
    tent = np.bartlett(2 * _MEAN_CELLS + 1)
    for _ in range(2):
        padded = np.pad(cells, [(_MEAN_CELLS, _MEAN_CELLS), (0, 0)])
        cells = (np.lib.stride_tricks.sliding_window_view(padded, len(tent), axis=0) @ tent).T
    return cells


def _in_turns(task: Task, image: Array, sigma: float, callbacks: Callbacks) -> Estimate | None:
    """The mean of a pass over the picture and one over its transpose, on a shifted grid. The two err differently."""
    told, (depth, top, left) = Told(sigma, thorough=True), task.measured.origin.corner
    found = estimate(image, task.mask, told, (depth, top, left), partial(report, callbacks, "denoising"))
    if found is None:
        return None
    turned = np.ascontiguousarray(image[found.frame].swapaxes(2, 3))
    start = depth + 2, left + found.frame[3].start + 3, top + found.frame[2].start + 3
    if other := estimate(turned, None, told, start, partial(report, callbacks, "denoising again")):
        part = found.noise.swapaxes(2, 3)[other.frame]
        part += (other.unit / found.unit * other.noise - part) / 2
    return found
