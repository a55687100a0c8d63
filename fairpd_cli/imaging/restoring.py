"""From a task to its answer."""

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
    with nullcontext() if task.model.rank_weight else serial_blas():  # Only the nuclear norm has large products.
        plain, put_back = task.forward.masked(task)
        if put_back and plain.shape != task.shape:
            settings, callbacks = _for_smaller(plain, put_back, settings, callbacks or Callbacks())
        solution = _solved(plain, settings, callbacks)
        return replace(solution, x=put_back(solution.x)) if put_back else solution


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
