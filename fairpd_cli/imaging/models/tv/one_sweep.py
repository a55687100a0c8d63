"""`method: auto` for a variation of either order under a blur, whatever the noise."""

import numpy as np

from fairpd_cli.core.kernels import stencils
from fairpd_cli.core.operators.base import Operator
from fairpd_cli.core.solvers.chambolle_pock import RELAXATION, ChambollePock
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.generalised import GeneralisedVariation
from fairpd_cli.core.terms.relaxable import RelaxableBlock


class OneSweep(ChambollePock):
    """The same iterates where h is a box and the second block's operator is gain · blur. All but that block's work is
    then one pass over the arrays."""

    def __init__(self, problem: Problem, blur: Operator, gain: float, box: tuple[float, float]) -> None:
        super().__init__(problem)
        self._blur, self._gain, self._box = blur, gain, box

    def advance(self, count: int) -> None:
        (prior, data), (y, u) = self.problem.blocks, self.duals
        assert isinstance(prior, GeneralisedVariation) and isinstance(data, RelaxableBlock)
        force = np.empty(self._blur.domain, self.x.dtype)  # A stop test has a use for its memory.
        steps, radii = (self.primal_step, self.primal_step * self._gain, self.dual_step), prior.term.weights
        for _ in range(count):
            self._blur.adjoint(u, force)
            stencils.iterate(self.x, self._bar, y, force, prior.operator.factors, steps, radii, RELAXATION, self._box)
            data.relax(u, self._bar, self.dual_step, RELAXATION)
            self._count_sweep(2)
