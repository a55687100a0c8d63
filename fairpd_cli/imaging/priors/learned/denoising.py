"""Denoising is one pass of the network: told a level of white noise, or else judging the damage for itself."""

import time
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.learned import jpeg
from fairpd_cli.imaging.priors.learned.levels import shows_camera_noise
from fairpd_cli.imaging.priors.learned.network import Damage, Network
from fairpd_cli.imaging.priors.learned.windows import Progress, Range, apply, is_grey, range_of
from fairpd_cli.imaging.priors.running import clip, one_pass, without_holes
from fairpd_cli.imaging.task import Task

# The levels of quality 95 and 85. At the first, rounding errs as much as the tables do, and nothing is removed.
_NO_BLOCKS, _FULL_BLOCKS = 0.0035, 0.009
# The share of the removed noise that goes back before groups are shrunk, their threshold as a share of the variance,
# and their share of the answer. The best of twelve settings on crops of Set12 and BSD68, where they gain 0.18 dB.
_BACK, _THRESHOLD, _SHARE = 0.4, 0.3, 0.75
_MOST_MATCHED = 4_000_000  # pixels; matching takes twice as long as the network


def restore(network: Network, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Denoise a decided task. Its weight is the level of white noise, and with none the network judges."""
    began, observed = time.perf_counter(), without_holes(task)
    progress = partial(callbacks.stage, "denoising")
    if task.model.weight is None:
        x, removed = _judged(network, task, observed, progress)
    elif task.model.weight == 0:
        x, removed = observed.copy(), "nothing"
    else:
        scale = range_of(observed)
        x = apply(network, observed, Damage(task.model.weight), scale, progress, _grid(task))
        if network.judges and x[0].size <= _MOST_MATCHED and not task.is_volume and is_grey(observed):
            x[:] = _with_repeats(x[:1], observed[:1], task.model.weight, scale)
        removed = "white noise"
    clip(x, task)
    change = _mean_change(x, observed)
    details = {"algorithm": "network", "removed": removed, "removed_rms": change}
    return one_pass(x, change * change * x.size / 2, began, settings, callbacks, **details)


def _with_repeats(x: Array, observed: Array, sigma: float, scale: Range) -> Array:
    """One round of the non-local prior, guided by x. With no colour to lean on, the network misses what repeats."""
    from fairpd_cli.core.terms.groups import Grouping, shrink_groups

    if min(x.shape[2:]) < 16:
        return x
    mean, grouping = x.mean(), Grouping(patch=(1, 7, 7), search=(1, 61, 61), stride=(1, 5, 5), members=50)
    guide = (x - mean) / scale.span
    variance = _THRESHOLD * float(np.clip(sigma / scale.span, 1e-6, 1e3)) ** 2
    shrunk = shrink_groups(guide + _BACK * (observed - x) / scale.span, guide, variance, grouping)
    return np.asarray(x + _SHARE * scale.span * (shrunk - guide))


def _judged(network: Network, task: Task, observed: Array, progress: Progress) -> tuple[Array, str]:
    """The picture without its camera's noise or its JPEG blocks, and which of them that was."""
    blocks, strength = jpeg.blocks_of(task), task.asked.strength
    scale, grid = (Range(), blocks.offset) if blocks else (range_of(observed), _grid(task))
    if blocks and not shows_camera_noise(task, blocks):
        strength *= float(np.interp(blocks.level, (_NO_BLOCKS, _FULL_BLOCKS), (0, 1))) if strength <= 1 else 1
        if strength == 0:
            return observed.copy(), "nothing"
        x = apply(network, observed, Damage(blocks=max(strength, 1) * blocks.level), scale, progress, grid)
        jpeg.project(x, observed, blocks)
        removed = "JPEG blocks"
    else:
        x = apply(network, observed, Damage(blocks=blocks.level if blocks else 0, camera=True), scale, progress, grid)
        if strength > 1:  # the network takes no level here, so a second pass takes out that much more
            x = apply(network, x, Damage((strength - 1) * _mean_change(x, observed)), scale, progress, grid)
        removed = "camera noise and JPEG blocks" if blocks else "camera noise"
    if strength < 1:
        for plane, before in zip(x, observed, strict=True):
            plane += (1 - strength) * (before - plane)
    return x, removed


def _grid(task: Task) -> tuple[int, int]:
    """The whole picture's corner, seen from a tile, so that tiles and whole runs give the same values."""
    return -task.measured.origin.corner[1], -task.measured.origin.corner[2]


def _mean_change(x: Array, observed: Array) -> float:
    """The root mean square of their difference, a strip at a time to spare memory."""
    strips = (slice(top, top + 256) for top in range(0, x.shape[2], 256))
    squares = sum(np.square(x[:, :, rows] - observed[:, :, rows], dtype=np.float64).sum() for rows in strips)
    return float(np.sqrt(squares / x.size))
