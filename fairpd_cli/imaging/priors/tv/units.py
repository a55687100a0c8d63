"""Solve in other units where the data's own would overflow or underflow when squared in single precision."""

import math
from collections.abc import Callable
from dataclasses import replace

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution, Step
from fairpd_cli.imaging.task import Task

# Data whose peak is within this many powers of two of 1 are left as they are.
_SAFE_EXPONENT = 24


def in_safe_units(
    restore: Callable[[Task, Settings, Callbacks], Solution],
    task: Task,
    settings: Settings,
    callbacks: Callbacks,
    degree: int = 2,
) -> Solution:
    """Call `restore`, on data scaled by a power of two if need be, which changes no digit.

    It suits a model whose weights scale with the data, and whose objective then scales to the power `degree`.
    """
    _, exponent = math.frexp(max(-float(task.observed.min()), float(task.observed.max())))
    if abs(exponent) <= _SAFE_EXPONENT:
        return restore(task, settings, callbacks)
    unit = 2.0 ** min(max(exponent, -120), 120)

    def inward(value: float | None) -> float | None:
        return None if value is None else value / unit

    def outward(gap: float | None) -> float | None:
        return None if gap is None else gap * unit**degree

    def log(step: Step) -> None:
        assert callbacks.log
        callbacks.log(replace(step, x=step.x * unit, objective=step.objective * unit**degree, gap=outward(step.gap)))

    scaled = task.with_data(values=task.observed / unit).with_model(
        bounds=task.model.bounds and (task.model.bounds[0] / unit, task.model.bounds[1] / unit),
        weight=inward(task.model.weight),
        rank_weight=inward(task.model.rank_weight),
        sigma=inward(task.model.sigma),
    )
    init = settings.init if isinstance(settings.init, str) else settings.init / unit
    solution = restore(scaled, replace(settings, init=init), replace(callbacks, log=log if callbacks.log else None))
    return replace(
        solution,
        x=solution.x * unit,
        objective=solution.objective * unit**degree,
        gap=outward(solution.gap),
        settings=replace(solution.settings, init=settings.init),
    )
