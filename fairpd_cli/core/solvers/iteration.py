"""What the driver needs from a method."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import combine, distance, norm
from fairpd_cli.core.solvers.problem import Problem

# Where the terms of an optimality condition all vanish, a residual is measured against this share of their bound.
RESIDUAL_FLOOR = 1e-4


class Iteration(ABC):
    """An endless sequence of iterates over preallocated state. The driver adds the cap and the stop rule."""

    check_every = 10
    """The fewest iterations between two stop tests, so that testing stays a small share of the time."""

    order = math.inf
    """Early in a run the gap falls no faster than the iterations to this power, so tests before then are in vain."""

    change_every = 1
    """The iterations between two tests of `change`."""

    goal = 0.0
    """The tolerance that the stop rule asks for, or 0. It may guide what a stop test costs, but not the iterates."""

    x: Array
    """The current iterate, on which `change` is measured."""
    duals: list[Array]
    """One dual variable for each block of the problem."""
    primal_step: float
    dual_step: float
    """The steps at which `residual` is taken."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.applications = 0
        self.details: dict[str, Any] = {}

    @abstractmethod
    def advance(self, count: int) -> None:
        """Take `count` iterations. The iterates must not depend on how the calls split them up."""

    def due(self) -> bool | None:
        """Whether to test the stop rule now, for a method that can tell for free. `None` leaves it to the driver."""
        return None

    def forecast(self) -> int | None:
        """How many iterations the whole run is likely to take, for a method that can tell."""
        return None

    def answer(self) -> Array:
        """The current answer, which meets the constraints. It is valid until the next `advance`."""
        return self._projected(self.x)

    def _projected(self, x: Array) -> Array:
        if self.problem.project:
            x = x.copy()
            self.problem.project(x)
        return x

    def objective(self) -> float:
        """F at the answer."""
        self.applications += len(self.problem.blocks) + (self.problem.f.applications // 2 if self.problem.f else 0)
        return self.problem.objective(self.answer())

    def bounds(self) -> tuple[float, float]:
        """F at the answer, and a lower bound on min F. It is called only if the problem has a `lower_bound`."""
        assert self.problem.lower_bound
        self._count_sweep(1)
        return self.objective(), self.problem.lower_bound(self.answer(), self.duals)

    def tightened(self, objective: float, lower: float) -> float:
        """A better lower bound, if one that may meet the `goal` is worth its cost.

        Only the stop test calls it, after a `bounds` that fell short, so it may learn from earlier calls.
        """
        return lower

    def residual(self) -> float:
        """The larger relative violation of 0 ∈ ∇f(x) + ∂h(x) + Kᵀy and of Kx ∈ ∂g*(y)."""
        problem, x, sigma, tau = self.problem, self.answer(), self.primal_step, self.dual_step
        self._count_sweep(2)
        slope, moved = np.empty_like(x), np.zeros(x.shape, x.dtype)
        floor = RESIDUAL_FLOOR * norm(x)
        scale = 0.0
        if problem.f:
            problem.f.gradient(x, moved)
            scale = max(norm(moved), floor * problem.f.lipschitz)
        for block, y in zip(problem.blocks, self.duals, strict=True):
            block.operator.adjoint(y, slope)
            scale = max(scale, norm(slope), RESIDUAL_FLOOR * norm(y) * block.operator.norm)
            combine(moved, (1, moved), (1, slope))
        combine(moved, (-sigma, moved), (1, x))
        if problem.h:
            problem.h.prox(moved, sigma)
        worst = ratio(distance(moved, x) / sigma, scale)
        del slope, moved
        for block, y in zip(problem.blocks, self.duals, strict=True):
            moved = block.operator(x)
            scale = max(norm(moved), floor * block.operator.norm)
            block.term.prox_conjugate(combine(moved, (tau, moved), (1, y)), tau)
            worst = max(worst, ratio(distance(moved, y) / tau, scale))
        return worst

    def _count_sweep(self, per_block: int) -> None:
        self.applications += per_block * len(self.problem.blocks) + (
            self.problem.f.applications if self.problem.f else 0
        )

    def promote(self) -> None:
        """Go on in double precision."""
        widen(self)


@dataclass
class InnerProblem:
    """States a fair method's inner problem: minimise g(Kz) + share · f(z) + (τ/2)‖z − centre‖²."""

    share: float
    tau: float
    centre: Array
    """It moves between calls to `advance`."""
    spare: Array
    """Scratch space of the same shape."""


class InnerSolver(Iteration):
    """An iteration that can also run on an inner problem."""

    @abstractmethod
    def force(self, out: Array) -> None:
        """out = Kᵀp + share · ∇f(z), or the solver's own estimate of that gradient."""

    def outer_bound(self, x: Array) -> float:
        """A lower bound on the outer problem's minimum, given its answer x."""
        assert self.problem.lower_bound
        return self.problem.lower_bound(x, self.duals)


def widen(state: object) -> None:
    """Replace the float32 arrays among an object's attributes, and in lists there, by float64 copies."""

    def wide(value: Any) -> Any:
        if isinstance(value, list):
            return [wide(item) for item in value]
        return value.astype(np.float64) if isinstance(value, np.ndarray) and value.dtype == np.float32 else value

    for name, value in vars(state).items():
        setattr(state, name, wide(value))


def ratio(size: float, scale: float) -> float:
    """size / scale, where 0 / 0 is 0."""
    return size / scale if scale else (math.inf if size else 0.0)
