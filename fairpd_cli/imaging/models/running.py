"""What the models share in stating and running a problem."""

import time
from collections.abc import Callable
from dataclasses import replace

from fairpd_cli.core.kernels.jit import compile_seconds
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.imaging.task import Task


def data_term(task: Task) -> LeastSquares:
    """½‖Φx − b‖² over the values that are not missing."""
    return LeastSquares(task.observed, task.forward.operator(task), task.mask)


def build_and_solve(build: Callable[[], Problem], settings: Settings, watch: Watch, tol: float) -> Solution:
    """Solve to `tol`, unless the settings name a tolerance or another rule. The time includes that of `build`."""
    began = time.perf_counter() - compile_seconds()
    problem = build()
    seconds = time.perf_counter() - compile_seconds() - began
    if settings.tol is None and settings.stop in (None, "residual"):
        settings = replace(settings, tol=tol)
    solution = solve(problem, settings, watch)
    return replace(solution, seconds=solution.seconds + seconds)


def starts_freely(settings: Settings) -> bool:
    """Whether the first iterate is the model's to choose."""
    return isinstance(settings.init, str) and settings.init == "auto"
