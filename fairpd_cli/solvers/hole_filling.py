"""`method: auto` for the guided prior: it works on the missing pixels and their neighbours only."""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.kernels import curvature as kernels
from fairpd_cli.operators.curvature import Curvature, Spans
from fairpd_cli.solvers.iteration import Iteration, ratio
from fairpd_cli.solvers.problem import Problem
from fairpd_cli.terms.constraints import Pinned


class HoleFilling(Iteration):
    """FISTA on ½‖Kx‖² + (tension/2)‖∇x‖², restarted whenever its momentum points uphill (O'Donoghue and Candès):

        x⁺ = prox_h(z − (KᵀKz + tension · ∇ᵀ∇z)/L),    z⁺ = x⁺ + (k − 1)/(k + 2) · (x⁺ − x)

    where k counts the iterations since the last restart.
    """

    check_every = 2

    def __init__(self, problem: Problem, tension: float, missing: Array) -> None:
        super().__init__(problem)
        operator, pinned = problem.blocks[0].operator, problem.h
        assert isinstance(operator, Curvature) and isinstance(pinned, Pinned)
        self._operator, self._box = operator, (pinned.low, pinned.high)
        self._missing = np.ascontiguousarray(missing).view(np.uint8)
        self._spans = Spans(problem.start.shape, _with_neighbours(missing.any(axis=0)))
        self._tension = tension * operator.weights**2
        self.primal_step = 1 / (operator.norm**2 + 4 * self._tension.sum())
        self.x = problem.start.copy()
        pinned.prox(self.x, 0)
        self._z = self.x.copy()
        self._bend, self._slope = (np.zeros(self.x.shape, self.x.dtype) for _ in range(2))
        self._sums, self._run, self._residual = np.zeros((3, len(self._spans.table))), 0, math.inf
        self.details = {"algorithm": "restarted FISTA on the missing pixels", "primal_step": self.primal_step}

    def advance(self, count: int) -> None:
        spans, x, z, slope = self._spans, self.x, self._z, self._slope
        for _ in range(count):
            self._operator.forward(z, self._bend, spans)
            self._operator.adjoint(self._bend, slope, spans)
            spans.run(kernels.add_tension, slope, z, self._tension.astype(x.dtype))
            numbers = np.array([self.primal_step, self._run / (self._run + 3), *self._box], x.dtype)
            spans.run(kernels.descend, self._sums, x, z, slope, self._missing, numbers)
            uphill, moved, force = self._sums.sum(axis=1)
            self._run = 0 if uphill > 0 else self._run + 1
            self._residual = math.sqrt(ratio(moved, force))
            self._count_sweep(2)

    def residual(self) -> float:
        """The force that is left on the missing pixels, over the force on them and their known neighbours."""
        return self._residual


def _with_neighbours(mask: Array) -> Array:
    for axis in range(mask.ndim):
        lines, mask = mask.swapaxes(0, axis), mask.copy()
        grown = mask.swapaxes(0, axis)
        grown[1:] |= lines[:-1]
        grown[:-1] |= lines[1:]
    return mask
