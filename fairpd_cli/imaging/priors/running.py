"""What the priors share in stating and running a problem."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import compile_seconds
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution, Step
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.interpolation import fill_holes
from fairpd_cli.imaging.task import Task


def first_iterate(task: Task, settings: Settings) -> Array:
    """What `solver.init` asks for, in the shape of the unknown. It may be the observation itself."""
    init, dtype = settings.init, task.observed.dtype
    if isinstance(init, str) and init != "zeros":
        return np.ascontiguousarray(task.forward.first_estimate(task, smooth=init != "observed"), dtype)
    image = np.zeros(task.shape, dtype) if isinstance(init, str) else init
    if image.shape != task.shape:
        raise InputError(f"solver.init has shape {image.shape[1:]}, but the result has {task.shape[1:]}")
    return np.ascontiguousarray(task.forward.embed(image), dtype)


def data_term(task: Task) -> LeastSquares:
    """½‖Φx − b‖² over the values that are not missing."""
    return LeastSquares(task.observed, task.operator(), task.mask)


def build_and_solve(build: Callable[[], Problem], settings: Settings, callbacks: Callbacks, tol: float) -> Solution:
    """Solve to `tol`, unless the settings name a tolerance or another rule. The time includes that of `build`."""
    began = time.perf_counter() - compile_seconds()
    problem = build()
    seconds = time.perf_counter() - compile_seconds() - began
    if settings.tol is None and settings.stop in (None, "residual"):
        settings = replace(settings, tol=tol)
    solution = solve(problem, settings, callbacks)
    return replace(solution, seconds=solution.seconds + seconds)


def one_pass(
    x: Array, misfit: float, began: float, settings: Settings, callbacks: Callbacks, **details: Any
) -> Solution:
    """The solution of a model that takes a single round, which began at this `time.perf_counter`."""
    seconds = time.perf_counter() - began
    if callbacks.log:
        callbacks.log(Step(1, seconds, misfit, math.inf, None, x))
    return Solution(x, 1, None, "rounds", misfit, None, seconds, 0, settings, details)


def without_holes(task: Task) -> Array:
    """The observation with stand-ins for its missing values."""
    if task.mask is None or not task.mask.any():
        return task.observed
    return fill_holes(task.observed, task.mask).astype(task.observed.dtype, copy=False)


def clip(x: Array, task: Task) -> None:
    """Bring an answer within the task's bounds."""
    if task.model.bounds:
        np.clip(x, *task.model.bounds, out=x)


def starts_freely(settings: Settings) -> bool:
    """Whether the first iterate is the model's to choose."""
    return isinstance(settings.init, str) and settings.init == "auto"
