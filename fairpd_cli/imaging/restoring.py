"""From a task to its answer."""

import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.blas import serial_blas
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.policy.resolve import resolve
from fairpd_cli.imaging.task import Task


def restore(task: Task, settings: Settings, callbacks: Callbacks | None = None) -> Solution:
    """Solve a task, after deciding whatever it leaves open."""
    task = resolve(task, callbacks)
    if _leaves_nothing_to_do(task, settings):
        return _as_observed(task, settings, callbacks or Callbacks())
    with nullcontext() if task.model.rank_weight else serial_blas():  # Only the nuclear norm has large products.
        plain, put_back = task.forward.masked(task)
        if put_back and plain.shape != task.shape:
            settings, callbacks = _for_smaller(plain, put_back, settings, callbacks or Callbacks())
        solution = _solved(plain, settings, callbacks)
        return replace(solution, x=put_back(solution.x)) if put_back else solution


def _leaves_nothing_to_do(task: Task, settings: Settings) -> bool:
    """Whether the PSF is a point and the prior has no weight, as in deblurring a picture that is sharp already."""
    model, psf = task.model, task.forward.kernel
    is_point = psf is not None and psf.size == 1 and psf.item() == 1 and not task.forward.decimation
    is_bare = model.prior and model.prior.convex and model.noise.squared and model.weight == 0 and not model.rank_weight
    is_free = settings.is_automatic and settings.stop is None and settings.tol is None
    return bool(is_point and is_bare and is_free and task.mask is None)


def _as_observed(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    from fairpd_cli.imaging.priors.piloted import rms
    from fairpd_cli.imaging.priors.running import clip, one_pass

    began, x = time.perf_counter(), task.observed.copy()
    clip(x, task)
    solution = one_pass(x, x.size * rms(x, task.observed) ** 2 / 2, began, settings, callbacks, algorithm="closed form")
    return replace(solution, stop_reason="closed_form")


def _for_smaller(
    small: Task, put_back: Callable[[Array], Array], settings: Settings, callbacks: Callbacks
) -> tuple[Settings, Callbacks]:
    """A first iterate is made as small as the task, and a log sees each iterate at full size."""
    from fairpd_cli.imaging.binning import resized

    if not isinstance(settings.init, str):
        settings = replace(settings, init=resized(settings.init, small.shape[2:]))
    log = callbacks.log
    return settings, replace(callbacks, log=log and (lambda step: log(replace(step, x=put_back(step.x)))))


def _solved(task: Task, settings: Settings, callbacks: Callbacks | None) -> Solution:
    assert task.model.prior
    prior, task, callbacks = task.model.prior, task.model.noise.unbiased(task), callbacks or Callbacks()
    if prior.profiled:
        return prior.restore(task, settings, callbacks)
    task, shift = task.model.noise.moved(task.model.noise.prepared(task))
    if not shift:
        return prior.restore(task, settings, callbacks)
    log = callbacks.log
    moved = replace(callbacks, log=log and (lambda step: log(replace(step, x=step.x - shift))))
    init = settings.init if isinstance(settings.init, str) else settings.init + shift
    solution = prior.restore(task, replace(settings, init=init), moved)
    return replace(solution, x=solution.x - shift, settings=replace(solution.settings, init=settings.init))
