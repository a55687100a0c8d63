"""The image models by name, each imported when it is first used."""

import math
from dataclasses import replace
from importlib import import_module

from fairpd_cli.models.impulses import salt_and_pepper
from fairpd_cli.models.pairings import check
from fairpd_cli.models.task import Task
from fairpd_cli.solvers.settings import Settings, Solution, Watch

# Each module has `restore(task, settings, watch) -> Solution`.
PRIORS = {
    "tv": "ctv",
    "tgv": "tgv",
    "guided": "guided",
    "nonlocal": "nonlocal_prior",
}


def restore(task: Task, settings: Settings, watch: Watch | None = None) -> Solution:
    """Solve a task that `tuning.resolve` has filled in. `Solution.x` and `Step.x` have its `restored_shape`."""
    check(task)
    module = "wnlratv" if task.problem == "hsi" else PRIORS[task.prior or "tv"]
    if module == "ctv" and task.noise_model != "gaussian":
        module = "tgv"  # TV is TGV of the first order, and that model takes any data term.
    model = import_module(f"fairpd_cli.models.{module}")
    solution: Solution = model.restore(with_noise_model(task), settings, watch or Watch())
    return solution


def with_noise_model(task: Task) -> Task:
    """The task with what its noise model implies: counts are not negative, and salt and pepper count as missing."""
    if task.noise_model == "poisson":
        low, high = task.bounds or (0.0, math.inf)
        return replace(task, bounds=(max(low, 0.0), high))
    if task.noise_model == "impulse":
        return replace(task, mask=salt_and_pepper(task.observed, task.mask))
    return task
