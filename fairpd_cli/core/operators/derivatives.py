"""The linear map of total generalised variation, and a way to reach the image within its unknown."""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.stencils import add_map, add_transpose
from fairpd_cli.core.operators.base import Operator
from fairpd_cli.core.operators.gradient import Gradient


class Derivatives(Gradient):
    """(u, v) ↦ (∇u − gain · v, Ev), where E is the symmetrised gradient. With a gain of 0, it is u ↦ ∇u.

    The unknown holds the image u, of `shape`, followed along the channel axis by one slope for each direction. The
    grid is staggered: a slope lies between two pixels, and a difference that would leave the image is zero. So an
    affine image and its slopes map to zero, at the border too. Mixed derivatives are kept once, times √2.
    """

    def __init__(self, shape: tuple[int, ...], spacing: tuple[float, ...], gain: float = 0.0) -> None:
        super().__init__(shape, spacing)
        self.directions = count = self.codomain[0]
        self.factors = np.array([*self.weights, gain])
        planes, parts = (1 + count, 2 * count + math.comb(count, 2)) if gain else (1, count)
        self.domain, self.codomain = (planes * shape[0], *shape[1:]), (parts, *shape)
        # ‖E‖ ≤ ‖∇‖, so this is bounded by the norm of the matrix [[‖∇‖, gain], [0, ‖∇‖]].
        self.norm = gain / 2 + math.hypot(gain / 2, self.norm)

    def add_forward(self, x: Array, scale: float, out: Array) -> None:
        add_map(out, x, scale * self.factors)

    def add_adjoint(self, y: Array, scale: float, out: Array) -> None:
        add_transpose(out, y, scale * self.factors)


class OfImage(Operator):
    """`gain` times an operator that acts on the image, the leading channels of an unknown of shape `domain`."""

    def __init__(self, operator: Operator, domain: tuple[int, ...], gain: float = 1.0) -> None:
        super().__init__(domain, operator.codomain)
        self._operator, self._gain, self._channels = operator, gain, operator.domain[0]
        self.norm = gain * operator.norm

    def forward(self, x: Array, out: Array) -> None:
        self._operator.forward(x[: self._channels], out)
        if self._gain != 1:
            out *= self._gain

    def adjoint(self, y: Array, out: Array) -> None:
        out.fill(0)
        self.add_adjoint(y, 1, out)

    def add_forward(self, x: Array, scale: float, out: Array) -> None:
        self._operator.add_forward(x[: self._channels], scale * self._gain, out)

    def add_adjoint(self, y: Array, scale: float, out: Array) -> None:
        self._operator.add_adjoint(y, scale * self._gain, out[: self._channels])
