"""From a task to its answer."""

from dataclasses import replace

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.imaging.resolve import resolve
from fairpd_cli.imaging.task import Task


def restore(task: Task, settings: Settings, watch: Watch | None = None) -> Solution:
    """Solve a task, after deciding whatever it leaves open."""
    task = resolve(task, watch)
    task, put_back = task.forward.set_aside(task)
    solution = _solved(task, settings, watch)
    return replace(solution, x=put_back(solution.x)) if put_back else solution


def _solved(task: Task, settings: Settings, watch: Watch | None) -> Solution:
    assert task.prior
    prior, task, watch = task.prior, task.noise.unbiased(task), watch or Watch()
    if prior.profiled:
        return prior.restore(task, settings, watch)
    task, shift = task.noise.moved(task.noise.prepared(task))
    if not shift:
        return prior.restore(task, settings, watch)
    log = watch.log
    moved = replace(watch, log=log and (lambda step: log(replace(step, x=step.x - shift))))
    init = settings.init if isinstance(settings.init, str) else settings.init + shift
    solution = prior.restore(task, replace(settings, init=init), moved)
    return replace(solution, x=solution.x - shift, settings=replace(solution.settings, init=settings.init))
