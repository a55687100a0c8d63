"""Total generalised variation (TGV) of the first order, which is TV, and of the second."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import stencils
from fairpd_cli.core.operators.derivatives import Derivatives
from fairpd_cli.core.terms.base import Proximable
from fairpd_cli.core.terms.relaxable import RelaxableBlock
from fairpd_cli.core.terms.variation import GroupNorm

# α₀/α₁, the cost of a bend against that of a jump. PSNR is best at 0.7 to 1.2 on Set12, and at 0.6 on BrainWeb slices.
BEND_COST = 1.0
# The slopes are stored divided by this. It leaves the model as it is, and balances the steps of image and slopes;
# on Set12, convergence is quickest from 0.7 to 1.4.
SLOPE_GAIN = 0.8


class GroupNorms(Proximable):
    """The sum of a `GroupNorm` with weights[i] over each range ends[i]:ends[i + 1] of the first axis."""

    def __init__(self, ends: list[int], weights: list[float]) -> None:
        self.weights = np.array(weights, float)
        self._groups = [(slice(*ends[i : i + 2]), GroupNorm(weight)) for i, weight in enumerate(weights)]

    def value(self, x: Array) -> float:
        return sum(term.value(x[parts]) for parts, term in self._groups)

    def prox(self, x: Array, step: float) -> None:
        for parts, term in self._groups:
            term.prox(x[parts], step)

    def prox_conjugate(self, y: Array, step: float) -> None:
        for parts, term in self._groups:
            term.prox_conjugate(y[parts], step)


class GeneralisedVariation(RelaxableBlock):
    """weight · (‖∇u − w‖ + BEND_COST · ‖Ew‖), summed over pixels; of `order` 1, weight · ‖∇u‖.

    Its minimum over the slopes w is the TGV of Bredies, Kunisch and Pock. Channels share one length per pixel.
    """

    operator: Derivatives
    term: GroupNorms

    def __init__(self, shape: tuple[int, ...], weight: float, spacing: tuple[float, ...], order: int = 2) -> None:
        operator = Derivatives(shape, spacing, SLOPE_GAIN if order == 2 else 0.0)
        ends, weights = [0, operator.directions, operator.codomain[0]], [weight, weight * BEND_COST * SLOPE_GAIN]
        super().__init__(GroupNorms(ends[: order + 1], weights[:order]), operator)

    def ascend(self, y: Array, x: Array, step: float) -> None:
        self.relax(y, x, step, 1.0)

    def relax(self, y: Array, x: Array, step: float, rho: float) -> None:
        stencils.relax(y, x, step * self.operator.factors, self.term.weights, rho)

    def descend(self, x: Array, bar: Array, y: Array, step: float, rho: float) -> int:
        stencils.descend(x, bar, y, -step * self.operator.factors, rho)
        return y.shape[1]
