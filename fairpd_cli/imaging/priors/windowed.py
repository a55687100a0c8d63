"""Deblur a large flat picture in overlapping windows, so that only one window's solver is in memory on each thread."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from itertools import count, pairwise, product

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution, Step
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.task import Task

# A window keeps about this many pixels a side, or so many times its overlap if that is more.
_SIDE, _OVERLAPS = 1024, 8
# The overlap is at most this many times the PSF's size. A long shake then leaves a third of a level in 255 at a seam.
_KERNELS = 3
# Solved whole, this many values take a gigabyte.
_MOST_VALUES = 12_000_000
# The input, the answer, and what linear light and clipped lamps add.
_COPIES = 7
_MOST_THREADS, _GLANCE = 4, 1 << 16

Solver = Callable[[Task, Settings, Callbacks], Solution]


def is_large(task: Task) -> bool:
    """Whether a task is solved in windows. It needs no pixels."""
    blur = task.forward
    is_open = isinstance(blur, Blur) and blur.boundary == "open" and blur.shortcuts
    is_asked_whole = task.asked.named_method or task.asked.wants_gap
    return is_open and not (task.is_volume or is_asked_whole) and task.observed.size > _MOST_VALUES


def copies(task: Task, whole: int) -> int:
    """The copies of a large picture that a run holds, where the solver holds `whole` copies of what it is given."""
    return _COPIES + math.ceil((whole - _COPIES) * _MOST_VALUES / task.observed.size)


def in_windows(solver: Solver, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Each window is a problem of its own, so objectives and gaps add up, and all have to meet the stop rule."""
    import numpy as np

    from fairpd_cli.core.kernels.jit import compile_seconds
    from fairpd_cli.core.kernels.threads import each
    from fairpd_cli.imaging import crops

    blur, prior = task.forward, task.model.prior
    assert isinstance(blur, Blur) and blur.psf is not None and prior
    began, x, finished = time.perf_counter() - compile_seconds(), np.empty_like(task.observed), count(1)
    spread = float(np.ptp(crops.known_glance(task.observed, task.mask, _GLANCE)))
    width, ringing = blur.halo(prior.halo(task, spread))
    overlaps = (width + min(reach, _KERNELS * max(blur.psf.shape[-2:])) for reach in ringing[1:])
    windows = list(product(*map(_cuts, task.shape[2:], overlaps)))
    if settings.tol is None:  # It may depend on the size of the whole.
        stop = settings.stop or ("gap" if np.isfinite(task.model.bounds or math.inf).all() else "residual")
        settings = replace(settings, tol=blur.tolerance(task, stop))

    def solved(window: tuple[tuple[slice, slice, slice], ...]) -> Solution:
        read, keep, write = ((..., *pair) for pair in zip(*window, strict=True))
        mask = None if task.mask is None else np.ascontiguousarray(task.mask[read])
        if mask is not None and mask.all(axis=(1, 2, 3)).any():
            mask = None  # Nothing here is known, so the stand-ins will do.
        corner = tuple(first + cut[0].start for first, cut in zip(blur.corner, window, strict=True))
        part = task.with_data(values=np.ascontiguousarray(task.observed[read]), mask=mask)
        part = part.with_forward(corner=corner, extent=blur.extent or task.shape[2:])
        start = settings.init if isinstance(settings.init, str) else settings.init[read]
        solution = solver(part, replace(settings, init=start), Callbacks())
        x[write] = solution.x[keep]
        callbacks.stage("Restoring", next(finished), len(windows))
        return replace(solution, x=x)

    callbacks.stage("Restoring", 0, len(windows))
    parts = each(solved, windows, _MOST_THREADS)
    worst, gaps = max(parts, key=lambda part: (not part.converged, part.measure or 0)), [part.gap for part in parts]
    whole = replace(
        worst,
        iterations=max(part.iterations for part in parts),
        objective=sum(part.objective for part in parts),
        gap=None if None in gaps else sum(filter(None, gaps)),
        seconds=time.perf_counter() - compile_seconds() - began,
        applications=max(part.applications for part in parts),
        settings=replace(worst.settings, init=settings.init),
        details=worst.details | {"windows": len(parts)},
    )
    if callbacks.log:
        callbacks.log(Step(whole.iterations, whole.seconds, whole.objective, math.inf, whole.gap, x))
    return whole


def _cuts(size: int, halo: float) -> list[tuple[slice, slice, slice]]:
    """For each window along an axis: what it reads, which part of its result is kept, and where that goes."""
    overlap = math.ceil(halo)
    pieces = math.ceil(size / max(_SIDE, _OVERLAPS * overlap))
    cuts = []
    for start, stop in pairwise(size * piece // pieces for piece in range(pieces + 1)):
        first = max(start - overlap, 0)
        cuts.append((slice(first, stop + overlap), slice(start - first, stop - first), slice(start, stop)))
    return cuts
