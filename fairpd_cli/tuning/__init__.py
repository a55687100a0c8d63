"""The noise level, the default prior and automatic weights."""

from dataclasses import replace

from fairpd_cli.models.task import Task

_DEFAULT_WEIGHTS = {"denoise": 0.08, "inpaint": 0.0, "deblur": 0.001, "upscale": 0.01 / 255, "hsi": 0.0}


def resolve(task: Task) -> Task:
    """Fill in whatever the task leaves automatic. A resolved task comes back unchanged."""
    weight = _DEFAULT_WEIGHTS[task.problem] if task.weight is None else task.weight
    return replace(task, prior=task.prior or "tv", weight=weight, rank_weight=task.rank_weight or 0.0)
