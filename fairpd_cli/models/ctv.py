"""Constrained TV and LRTV: ½‖Φx − b‖² + weight · TV(x) + rank_weight · ‖x‖_*, within the bounds."""

from functools import partial

from fairpd_cli.models.forward import data_term, in_frame
from fairpd_cli.models.start import first_iterate
from fairpd_cli.models.task import Task
from fairpd_cli.solvers.driver import solve
from fairpd_cli.solvers.problem import Problem
from fairpd_cli.solvers.settings import Settings, Solution, Watch
from fairpd_cli.terms.constraints import Box, Pinned
from fairpd_cli.terms.variation import TotalVariation


def build(task: Task, settings: Settings) -> Problem:
    """The task as f + h + g(Kx)."""
    start = first_iterate(task, settings)
    if task.problem == "inpaint" and not task.weight and task.mask is not None:
        pinned = Pinned(task.observed, task.mask, *(task.bounds or ()))
        return Problem(
            start=start, h=pinned, blocks=[TotalVariation(start.shape, 1.0, task.spacing)], natural_step=0.02
        )
    return Problem(
        start=start,
        f=data_term(task),
        h=Box(*task.bounds) if task.bounds else None,
        blocks=[TotalVariation(start.shape, task.weight or 0.0, task.spacing)],
        present=partial(in_frame, task),
    )


def restore(task: Task, settings: Settings, watch: Watch) -> Solution:
    """Solve the task with the TV prior."""
    return solve(build(task, settings), settings, watch)
