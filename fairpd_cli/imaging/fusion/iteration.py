"""`method: auto` for TV under an operator that costs far more than a sweep of the prior."""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.tv_sweep import Sweeper
from fairpd_cli.core.kernels.vector import combine, dot
from fairpd_cli.core.solvers.iteration import Iteration, widen
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.constraints import Box
from fairpd_cli.core.terms.variation import TotalVariation

_INNER_STEP, _RELAXATION = 0.5, 1.9
_FEWEST, _MORE_EVERY = 5, 5


class Fista(Iteration):
    """Accelerated proximal gradient steps (Beck and Teboulle 2009), which restart when the momentum points uphill:

        x⁺ = prox_σ(weight · TV + box)(y − σ∇f(y)),    y⁺ = x⁺ + (t − 1)/t⁺ · (x⁺ − x)

    The prox takes fused steps from where it last was. Momentum adds up their errors, so they grow in number.
    """

    check_every = 5

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        tv, box = problem.blocks[0], problem.h or Box()
        assert problem.f and isinstance(tv, TotalVariation) and isinstance(box, Box)
        self._data, self._t, self.primal_step = problem.f, 1.0, 1 / problem.f.lipschitz
        self.dual_step = 1 / (self.primal_step * tv.operator.norm**2)
        self._sweeper = Sweeper(problem.start, tv.operator.weights, tv.weight * self.primal_step, (box.low, box.high))
        inner = (_INNER_STEP, 1 / (_INNER_STEP * tv.operator.norm**2), _RELAXATION, _INNER_STEP / (1 + _INNER_STEP), 0)
        self._inner, self._count = inner, 0
        self.x, self._y = self._sweeper.x, problem.start.copy()
        self.details = {"algorithm": "FISTA", "primal_step": self.primal_step}

    @property
    def duals(self) -> list[Array]:  # type: ignore[override]
        return [self._sweeper.p / self.primal_step]

    def advance(self, count: int) -> None:
        x, y = self.x, self._y
        before, spare = np.empty_like(x), np.empty_like(x)  # A stop test has a use for their memory.
        for _ in range(count):
            self._data.gradient(y, spare)
            np.copyto(before, x)
            inner = np.tile(self._inner, (_FEWEST + self._count // _MORE_EVERY, 1))
            inner[-1, 2] = 1  # The last step is not relaxed, and so lands in the box.
            self._sweeper.run(inner, combine(spare, (-self.primal_step, spare), (1, y)))
            move = combine(before, (-1, before), (1, x))
            t = 1.0 if dot(combine(spare, (1, y), (-1, x)), move) > 0 else self._t
            self._t = (1 + math.sqrt(1 + 4 * t * t)) / 2
            combine(y, (1, x), ((t - 1) / self._t, move))
            self.applications += 2 + 2 * len(inner)
            self._count += 1

    def promote(self) -> None:
        self._sweeper.promote()
        self.x = self._sweeper.x
        widen(self)
