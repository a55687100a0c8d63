"""The noise level, the default prior and automatic weights."""

import math
from dataclasses import replace

import numpy as np

from fairpd_cli.models.task import Task
from fairpd_cli.tuning.noise import estimate_sigma


def resolve(task: Task) -> Task:
    """Fill in whatever the task leaves automatic. A resolved task comes back unchanged."""
    if task.problem == "hsi":
        return task
    task = replace(task, prior=task.prior or "tv")
    if task.prior == "nonlocal":
        return task if task.sigma is not None else replace(task, sigma=estimate_sigma(task.observed, task.mask))
    task = replace(task, rank_weight=task.rank_weight or 0.0)
    if task.weight is not None:
        return task
    if task.problem == "inpaint" and task.sigma is None:
        return replace(task, weight=0.0)
    sigma = estimate_sigma(task.observed, task.mask) if task.sigma is None else task.sigma
    known = True if task.mask is None else ~task.mask
    spread = float(np.std(task.observed, where=known, dtype=np.float64)) or 1.0
    if task.psf is None and task.problem != "upscale":
        weight = sigma * min(1.0, 1.1 * math.sqrt(sigma / spread))
    else:
        weight = 2 * max(sigma, 0.004 * spread) ** 1.5 / spread**0.5 / 5
    return replace(task, weight=weight * math.sqrt(len(task.observed)), sigma=sigma)
