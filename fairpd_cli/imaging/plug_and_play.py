"""Any denoiser D as the prior of any forward model, by half-quadratic splitting (Zhang et al. 2021):

x ← argmin ½‖Φx − b‖² + (μ/2)‖x − z‖²        z ← D(x)
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.conjugate import ConjugateGradients
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.rounds import Rounds
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.core.terms.proximal_term import ProximalTerm
from fairpd_cli.imaging.task import Task

Step = Callable[[Array, int], Array]
"""Half of a round, given the other half's result and the round's number."""


def plug_and_play(
    z: Array, fit: Step, denoise: Step, momentum: Callable[[int], float] = lambda turn: 0.0
) -> Iterator[Array]:
    """Each round's z, without end. With `momentum`, a data step starts that share further than the denoiser went."""
    for turn in count():
        x = fit(z, turn)
        z = denoise(x, turn)
        yield z
        if share := momentum(turn):
            z = z + share * (z - x)
        del x


def fitting(task: Task, rounds: Rounds, coupling: Callable[[int], float], accuracy: tuple[int, float]) -> Step:
    """The data step of any forward model. `coupling` gives a round's μ.

    It has the `accuracy` of so many steps or that tolerance. Where Φ is diagonal it is the limit of small μ, which puts
    the known values back.
    """
    if task.forward.is_diagonal:
        return lambda z, turn: np.where(False if task.mask is None else task.mask, z, task.observed)
    data = LeastSquares(task.observed, task.operator(), task.mask)
    return lambda z, turn: data_step(data, z, coupling(turn), rounds, accuracy)


def data_step(data: LeastSquares, z: Array, coupling: float, rounds: Rounds, accuracy: tuple[int, float]) -> Array:
    """The minimiser of the data term plus (coupling/2)‖x − z‖²."""
    problem = Problem(start=z, f=data, h=ProximalTerm(z, coupling), fastest=ConjugateGradients)
    return rounds.solve(problem, *accuracy).astype(z.dtype, copy=False)


def rescaled(task: Task, offset: Array | float, unit: float) -> tuple[Task, float]:
    """The task whose unknown is (x − offset)/unit, and how many times larger noise is in its data than in the image."""
    if task.forward.on_grid:
        return task.with_data(values=(task.observed - offset) / unit), 1.0
    phi = task.operator()
    assert phi
    level = phi(np.full(phi.domain, offset, task.observed.dtype))
    return task.with_data(values=(task.observed - level) / unit), task.forward.sensitivity(task)
