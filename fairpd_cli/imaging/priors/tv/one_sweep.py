"""`method: auto` for a variation of either order under a blur, whatever the noise."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import stencils
from fairpd_cli.core.kernels.threads import threads_for
from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.operators.base import Operator
from fairpd_cli.core.solvers.chambolle_pock import RELAXATION, ChambollePock
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.generalised import GeneralisedVariation
from fairpd_cli.core.terms.relaxable import RelaxableBlock

# Added to each eigenvalue, as a share of the largest, so that no step magnifies rounding errors too far.
_LEAST_SHARE = 1e-4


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
            self._relax(data, u)
            self._count_sweep(2)

    def _relax(self, data: RelaxableBlock, u: Array) -> None:
        data.relax(u, self._bar, self.dual_step, RELAXATION)


class DctPreconditionedSweep(OneSweep):
    """For least squares under a symmetric blur and down-sampling, with nothing missing. ΦΦᵀ is then diagonal in the
    cosine basis, and each wave of the data's dual variable takes the longest step that its own eigenvalue allows."""

    def __init__(
        self, problem: Problem, blur: Operator, gain: float, box: tuple[float, float], observed: Array
    ) -> None:
        super().__init__(problem, blur, gain, box)
        self._observed, scene = observed, np.empty(blur.domain, observed.dtype)
        blur.adjoint(self._cosines(np.ones_like(observed), back=True), scene)
        shares = self._cosines(blur(scene))[:1].clip(0) / blur.norm**2 + _LEAST_SHARE
        self._steps = RELAXATION * self.dual_step * gain / (shares + self.dual_step * gain**2)
        self.details["algorithm"] += ", a dual step for each wave"

    @staticmethod
    def _cosines(x: Array, back: bool = False) -> Array:
        from scipy import fft

        axes, workers = [axis for axis in (1, 2, 3) if x.shape[axis] > 1] or [3], threads_for(8 * x.size)
        transform = fft.idctn if back else fft.dctn
        return np.ascontiguousarray(transform(x, axes=axes, norm="ortho", overwrite_x=True, workers=workers))

    def _relax(self, data: RelaxableBlock, u: Array) -> None:
        left = self._blur(self._bar[: len(u)])
        waves = self._cosines(combine(left, (1, left), (-1, self._observed), (-self._gain, u)))
        waves *= self._steps
        u += self._cosines(waves, back=True)
