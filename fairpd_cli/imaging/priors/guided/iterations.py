"""`method: auto` for the guided prior: it works on the missing pixels and their neighbours only."""

import math
from abc import abstractmethod

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import curvature as kernels
from fairpd_cli.core.kernels.vector import dot
from fairpd_cli.core.operators.curvature import Curvature, Spans
from fairpd_cli.core.solvers.iteration import Iteration, ratio
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.constraints import Box, Pinned


class _Fista(Iteration):
    """FISTA on ½‖Kx‖² + (tension/2)‖∇x‖², restarted whenever its momentum points uphill (O'Donoghue and Candès):

        x⁺ = prox_h(z − (KᵀKz + tension · ∇ᵀ∇z)/L),    z⁺ = x⁺ + (k − 1)/(k + 2) · (x⁺ − x)

    where k counts the iterations since the last restart. The residual is the force that is left on the missing pixels,
    over the force on them and their known neighbours.
    """

    check_every = 2

    def __init__(self, problem: Problem, start: Array, lipschitz: float, box: Box) -> None:
        super().__init__(problem)
        self.x, self._z, self._slope = start, start.copy(), np.zeros(start.shape, start.dtype)
        self.primal_step, self._box, self._run = 1 / lipschitz, (box.low, box.high), 0
        self.details = {"algorithm": "restarted FISTA on the missing pixels", "primal_step": self.primal_step}

    @abstractmethod
    def _descend(self, numbers: Array) -> float:
        """Take a step with `kernels.descend`, and return the first of its sums."""

    def advance(self, count: int) -> None:
        for _ in range(count):
            uphill = self._descend(np.array([self.primal_step, self._run / (self._run + 3), *self._box], self.x.dtype))
            self._run = 0 if uphill > 0 else self._run + 1
            self._count_sweep(2)


class HoleFilling(_Fista):
    """On the stretches of an image's lines that hold the holes."""

    def __init__(self, problem: Problem, tension: float, missing: Array, in_place: bool) -> None:
        operator, pinned = problem.blocks[0].operator, problem.h
        assert isinstance(operator, Curvature) and isinstance(pinned, Pinned)
        self._operator, self._tension = operator, tension * operator.weights**2
        start = problem.start if in_place else problem.start.copy()
        pinned.prox(start, 0)
        super().__init__(problem, start, operator.norm**2 + 4 * self._tension.sum(), pinned)
        self._missing = np.ascontiguousarray(missing).view(np.uint8)
        self._spans = Spans(start.shape, _with_neighbours(np.asarray(missing.any(axis=0))))
        self._bend, self._sums = np.zeros(start.shape, start.dtype), np.ones((3, len(self._spans.table)))

    def _descend(self, numbers: Array) -> float:
        self._operator.forward(self._z, self._bend, self._spans)
        self._operator.adjoint(self._bend, self._slope, self._spans)
        self._spans.run(kernels.add_tension, self._slope, self._z, self._tension.astype(self.x.dtype))
        self._spans.run(kernels.descend, self._sums, self.x, self._z, self._slope, self._missing, numbers)
        return float(self._sums[0].sum())

    def objective(self) -> float:
        """It borrows the slope's array, which each step writes afresh."""
        self.applications += 2
        self._operator.forward(self.x, self._slope)
        total = dot(self._slope, self._slope)
        for axis, tension in enumerate(self._tension, 1):
            lines, steps = self.x.swapaxes(0, -axis), self._slope.swapaxes(0, -axis)
            np.subtract(lines[1:], lines[:-1], out=steps[1:])
            steps[0] = 0
            total += float(tension) * dot(self._slope, self._slope)
        return total / 2

    def residual(self) -> float:
        return math.sqrt(ratio(*self._sums[1:].sum(axis=1)))


class SparseFilling(_Fista):
    """On a list of pixels, where f is the whole energy. `free` says which of the first values in the list may move."""

    def __init__(self, problem: Problem, free: Array, box: Box) -> None:
        assert problem.f
        super().__init__(problem, problem.start.copy(), problem.f.lipschitz, box)
        self._f, self._free, self._sums = problem.f, free.reshape(len(free), -1).view(np.uint8), np.ones((3, 1))

    def _descend(self, numbers: Array) -> float:
        self._f.gradient(self._z, self._slope)
        lists = (a.reshape(len(a), -1) for a in (self.x, self._z, self._slope))
        kernels.descend(0, 1, np.array([[0, self._free.shape[1]]]), self._sums, *lists, self._free, numbers)
        return float(self._sums[0, 0])

    def residual(self) -> float:
        return math.sqrt(ratio(self._sums[1, 0], self.primal_step**2 * dot(self._slope, self._slope)))


def _with_neighbours(mask: Array) -> Array:
    for axis in range(mask.ndim):
        lines, mask = mask.swapaxes(0, axis), mask.copy()
        grown = mask.swapaxes(0, axis)
        grown[1:] |= lines[:-1]
        grown[:-1] |= lines[1:]
    return mask
