"""From a task to its answer."""

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.imaging.resolve import resolve
from fairpd_cli.imaging.task import Task


def restore(task: Task, settings: Settings, watch: Watch | None = None) -> Solution:
    """Solve a task, after deciding whatever it leaves open."""
    task = resolve(task, watch)
    assert task.prior
    return task.prior.restore(task.noise.prepared(task), settings, watch or Watch())
