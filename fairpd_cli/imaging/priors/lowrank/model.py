"""The low-rank model of a series, from its observed frames to a solution. docs/series.md has the method."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise, product

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.core.terms.groups import serial_blas
from fairpd_cli.imaging.estimate.noise import rice
from fairpd_cli.imaging.priors.lowrank import anscombe
from fairpd_cli.imaging.priors.lowrank.blocks import Blocks
from fairpd_cli.imaging.priors.lowrank.holes import filled
from fairpd_cli.imaging.priors.lowrank.motion import is_still
from fairpd_cli.imaging.priors.lowrank.shrink import Denoised, Shrinker
from fairpd_cli.imaging.priors.lowrank.survey import survey
from fairpd_cli.imaging.priors.running import clip, one_pass
from fairpd_cli.imaging.task import Task

# Large blocks are 16×16 or 6×6×6, and small ones 8×8 or 4×4×4. The mean of both gains up to 0.6 dB on the large alone,
# as long as the small have more pixels than there are frames.
_LARGE, _SMALL, _MOST_FOR_SMALL = 256, 64, 48
# Longer series are taken in equal stretches, which bounds the cost of a value.
_LONGEST = 128
# With fewer pixels than this, nothing can be told of the noise.
_FEWEST_PIXELS = 8


def restore(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Denoise a task whose channels are frames. Blank frames, and pixels that never change, stay as they are."""
    began = time.perf_counter()
    x = filled(task)
    frames = np.flatnonzero(np.ptp(x, axis=(1, 2, 3)))
    series = x[frames] if len(frames) < len(x) else x
    live, sigma, rank = _live(series), task.model.sigma or 0.0, None
    if live.sum() >= _FEWEST_PIXELS:
        with serial_blas():
            result = _denoised(series, live, task, lambda share: callbacks.stage("Local PCA", round(100 * share), 100))
        if task.model.noise.has_floor:
            result = result._replace(variance=rice.lower_series(result.x, result.variance, live, task.model.sigma))
        for frame, values in zip(frames, result.x, strict=True):
            np.copyto(x[frame], values, where=live)
        sigma, rank = math.sqrt(np.median(result.variance[live])), float(np.median(result.rank[live]))
    clip(x, task)
    known = np.broadcast_to(True if task.mask is None else ~task.mask, x.shape)
    misfits = (
        np.square(one - b, dtype=np.float64).sum(where=seen)
        for one, b, seen in zip(x, task.observed, known, strict=True)
    )
    details = {"algorithm": "local PCA", "frames": len(x), "rank": rank, "sigma": sigma}
    return one_pass(x, float(sum(misfits)) / 2, began, settings, callbacks, **details)


def _live(series: Array) -> Array:
    """The pixels that hold noise: not padding, a mask or lasting saturation. Among sparse photons, all do."""
    if len(series) < 2:
        return np.zeros(series.shape[1:], bool)
    live, least = np.ptp(series, axis=0) > 0, series.min()
    dark = sum(np.count_nonzero((frame == least) & live) for frame in series)
    return np.asarray(live | (dark > anscombe.SPARSE * len(series) * live.sum()))


def _denoised(series: Array, live: Array, task: Task, progress: Callable[[float], None]) -> Denoised:
    """On the series' own scale, and through a square root if the noise is that of photons."""
    low, spread = float(series.min()), float(series.max()) - float(series.min())
    values = (series - low) / spread
    sizes = (_LARGE, _SMALL) if len(series) <= _MOST_FOR_SMALL else (_LARGE,)
    grids = [Blocks(series.shape[1:], pixels, task.measured.origin.corner) for pixels in sizes]
    still, sigma, profile = (
        is_still(values),
        None if task.model.sigma is None else task.model.sigma / spread,
        task.model.profile,
    )
    single = None
    if profile and not still and profile.is_correlated and not profile.opponent:
        single = replace(profile, sigma=profile.sigma / spread)
    origin = None
    if sigma is None and single is None and not task.model.noise.has_floor:
        origin, sigma = anscombe.anscombe_offset(values, live, task, low, spread)
    if origin is not None:
        np.sqrt(np.maximum(values - origin, 0, out=values), out=values)
    weight = 1.0 if task.model.weight is None else task.model.weight
    shrinkers = [Shrinker(live, blocks, survey(values, live, blocks, still, single), sigma, weight) for blocks in grids]
    x, variance, rank = _averaged(values, shrinkers, progress)
    if origin is not None:
        variance *= 4 * np.square(x.mean(axis=0))
        anscombe.square(x, values, series, low + spread * origin, spread)
    else:
        x *= spread
        x += low
    return Denoised(x, variance * spread**2, rank)


def _averaged(values: Array, shrinkers: list[Shrinker], progress: Callable[[float], None]) -> Denoised:
    """The mean over the sizes of block. The variance and the rank are those of the first."""
    x, maps = np.zeros_like(values), np.zeros((2, *values.shape[1:]))
    stretches = list(pairwise(np.linspace(0, len(x), math.ceil(len(x) / _LONGEST) + 1).astype(int)))

    def passed(done: int, share: float) -> None:
        progress((done + share) / (len(shrinkers) * len(stretches)))

    progress(0)
    for done, (shrink, (first, last)) in enumerate(product(shrinkers, stretches)):
        result = shrink(values[first:last], partial(passed, done))
        x[first:last] += result.x
        if shrink is shrinkers[0]:
            maps += result[1:]
        del result
    x /= len(shrinkers)
    return Denoised(x, maps[0] / len(stretches), maps[1] / len(stretches))
