"""From a task to its answer."""

from contextlib import nullcontext
from dataclasses import replace

from fairpd_cli.core.kernels.blas import serial_blas
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.policy.resolve import resolve
from fairpd_cli.imaging.task import Task


def restore(task: Task, settings: Settings, callbacks: Callbacks | None = None) -> Solution:
    """Solve a task, after deciding whatever it leaves open."""
    task = resolve(task, callbacks)
    with nullcontext() if task.model.rank_weight else serial_blas():  # Only the nuclear norm has large products.
        task, put_back = task.forward.masked(task)
        solution = _solved(task, settings, callbacks)
        return replace(solution, x=put_back(solution.x)) if put_back else solution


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
