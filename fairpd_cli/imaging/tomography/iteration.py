"""Weighted least squares with total variation for tomography, by a primal-dual method with a ramp filter as metric."""

import numpy as np
from scipy import fft

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.tv_sweep import Sweeper
from fairpd_cli.core.kernels.vector import combine, dot
from fairpd_cli.core.operators.radon import Radon
from fairpd_cli.core.solvers.iteration import Iteration, widen
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.constraints import Box
from fairpd_cli.core.terms.variation import TotalVariation

# These took the fewest iterations on phantoms and real scans of 23 to 181 views. Each may be off by a factor of two
# at the cost of a third more.
_RELAXATION = 1.5
_RAY_STEP = 2.0
_INNER, _INNER_STEP = 6, 0.5
# The primal step is short enough for TV to move a pixel by this part of the contrast, and for the finest detail that
# the views measure to settle in this many iterations.
_SHRINKAGE, _SETTLING = 0.04, 4.0


def contrast(slices: Array) -> float:
    """The typical value of the object, however much air is around it."""
    return dot(slices, slices) / float(abs(slices).sum(dtype=float)) if slices.any() else 1.0


class Filtered(Iteration):
    """Over-relaxed Chambolle-Pock steps for ½‖√w(u − b)‖² + weight · TV(x) in a box, subject to u = Ax:

        x̂ = prox_σ(weight · TV + box)(x − σAᵀy)
        û = (u + s(y + wb)) / (1 + sw)
        ŷ = y + (σG + s)⁻¹(A(2x̂ − x) − (2û − u))

    G is the projector's bound on AAᵀ, whose inverse is a ramp filter. With the rays u as unknowns of their own, their
    weights stay out of the filter. The prox takes a few fused steps from where it last was, since they cost far
    less than a projection.
    """

    check_every = 5

    def __init__(self, problem: Problem, projector: Radon, observed: Array, weights: Array) -> None:
        super().__init__(problem)
        tv, box = problem.blocks[0], problem.h or Box()
        assert isinstance(tv, TotalVariation) and isinstance(box, Box)
        self._projector, self._observed, self._weights = projector, observed, weights
        start = problem.start
        self.primal_step = 1 / (tv.weight / (_SHRINKAGE * contrast(start)) + len(projector.angles) / _SETTLING)
        self.dual_step = 1 / (self.primal_step * tv.operator.norm**2)
        self._sweeper = Sweeper(start, tv.operator.weights, tv.weight * self.primal_step, (box.low, box.high))
        inner = (_INNER_STEP, 1 / (_INNER_STEP * tv.operator.norm**2), 1.9, _INNER_STEP / (1 + _INNER_STEP), 0)
        self._inner = np.tile(inner, (_INNER, 1))
        self._inner[-1, 2] = 1  # The last step is not relaxed, and so lands in the box.
        self._filter = 1 / (self.primal_step * projector.gram_bound + _RAY_STEP)
        self.x, self._z, self._spare = self._sweeper.x, start.copy(), np.empty_like(start)
        self._u = projector(start)
        self._y, self._rays = np.zeros_like(self._u), np.empty_like(self._u)
        self.details = {"algorithm": "ramp-filtered Chambolle-Pock", "primal_step": self.primal_step}

    @property
    def duals(self) -> list[Array]:  # type: ignore[override]
        return [self._sweeper.p / self.primal_step]

    def advance(self, count: int) -> None:
        x, z, spare, u, y, rays = self.x, self._z, self._spare, self._u, self._y, self._rays
        for _ in range(count):
            self._projector.adjoint(y, spare)
            self._sweeper.run(self._inner, combine(spare, (-self.primal_step, spare), (1, z)))
            self._projector.forward(combine(spare, (2, x), (-1, z)), rays)
            combine(z, (1 - _RELAXATION, z), (_RELAXATION, x))
            for at in np.ndindex(u.shape[:-2]):
                weights = self._weights[at]
                move = (y[at] - weights * (u[at] - self._observed[at])) / (1 / _RAY_STEP + weights)
                spectrum = fft.dct(rays[at] - u[at] - 2 * move, overwrite_x=True)
                spectrum *= self._filter
                y[at] += _RELAXATION * fft.idct(spectrum, overwrite_x=True)
                u[at] += _RELAXATION * move
            self.applications += 2 + 2 * _INNER

    def promote(self) -> None:
        self._sweeper.promote()
        self.x = self._sweeper.x
        widen(self)
