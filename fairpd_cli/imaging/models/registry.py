"""The image models by name, each imported when it is first used."""

import math
from dataclasses import replace
from importlib import import_module

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.imaging.models.pairings import check
from fairpd_cli.imaging.noise.spikes import salt_and_pepper
from fairpd_cli.imaging.task import Task

# Each module has `restore(task, settings, watch) -> Solution`.
PRIORS = {
    "tv": "models.ctv",
    "tgv": "models.generalised",
    "guided": "models.guided",
    "nonlocal": "models.nonlocal_prior",
}


def restore(task: Task, settings: Settings, watch: Watch | None = None) -> Solution:
    """Solve a task that `tuning.resolve` has filled in. `Solution.x` and `Step.x` have its `restored_shape`."""
    check(task)
    module = "hsi.wnlratv" if task.problem == "hsi" else PRIORS[task.prior or "tv"]
    if module == "models.ctv" and task.noise_model != "gaussian":
        module = "models.generalised"  # TV is TGV of the first order, and that model takes any data term.
    model = import_module(f"fairpd_cli.imaging.{module}")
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
