"""The image models by name, each imported when it is first used."""

from importlib import import_module

from fairpd_cli.models.task import Task
from fairpd_cli.solvers.settings import Settings, Solution, Watch

# Each module has `restore(task, settings, watch) -> Solution`.
PRIORS = {
    "tv": "ctv",
    "tgv": "tgv",
    "nonlocal": "nonlocal_prior",
}


def restore(task: Task, settings: Settings, watch: Watch | None = None) -> Solution:
    """Solve a task that `tuning.resolve` has filled in. `Solution.x` and `Step.x` have its `restored_shape`."""
    module = "wnlratv" if task.problem == "hsi" else PRIORS[task.prior or "tv"]
    solution: Solution = import_module(f"fairpd_cli.models.{module}").restore(task, settings, watch or Watch())
    return solution
