"""The linear map of total generalised variation, and a way to reach the image within its unknown."""

import math
from itertools import combinations

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.stencils import AHEAD, BEHIND, BOX, PAIRED, SOURCE, TARGET, add_map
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
        self._shape, self._strides = shape, (1, shape[3], shape[2] * shape[3])
        weights, strides = self.weights, self._strides
        lines = [(self._line(a, 0, strides[a], 0, ahead=(a,)), weights[a]) for a in range(count)]
        if gain:
            for a in range(count):
                lines.append((self._line(a, 1 + a, 0, None, ahead=(a,)), -gain))
                lines.append((self._line(count + a, 1 + a, 0, -strides[a], ahead=(a,), behind=(a,)), weights[a]))
            for part, pair in enumerate(combinations(range(count), 2), 2 * count):
                for a, b in (pair, pair[::-1]):
                    lines.append((self._line(part, 1 + a, strides[b], 0, ahead=pair), weights[b] / math.sqrt(2)))
        self.table, self.factors = np.array([line for line, _ in lines]), np.array([factor for _, factor in lines])
        self._adjoint = self._transposed()
        planes, parts = (int(self.table[:, column].max()) + 1 for column in (SOURCE, TARGET))
        self.domain, self.codomain = (planes * shape[0], *shape[1:]), (parts, *shape)
        # ‖E‖ ≤ ‖∇‖, so this is bounded by the norm of the matrix [[‖∇‖, gain], [0, ‖∇‖]].
        self.norm = gain / 2 + math.hypot(gain / 2, self.norm)

    def _line(
        self,
        target: int,
        source: int,
        plus: int,
        minus: int | None,
        ahead: tuple[int, ...],
        behind: tuple[int, ...] = (),
    ) -> list[int]:
        """A line of the table, for the pixels that have a neighbour `ahead` and `behind` in these directions."""
        box = [end for a in (2, 1, 0) for end in (int(a in behind), self._shape[3 - a] - (a in ahead))]
        return [target, source, plus, minus or 0, minus is not None, *box]

    def _transposed(self) -> tuple[Array, Array]:
        lines, factors = [], []
        for line, factor in zip(self.table, self.factors, strict=True):
            if (line[BOX::2] >= line[BOX + 1 :: 2]).any():
                continue
            for offset, sign in [(line[AHEAD], 1), (line[BEHIND], -1)][: 1 + line[PAIRED]]:
                move = np.sign(offset) * np.repeat(np.unravel_index(abs(offset), self._shape[1:]), 2)
                lines.append([line[SOURCE], line[TARGET], -offset, -offset, 0, *(line[BOX:] + move)])
                factors.append(sign * factor)
        return np.array(lines, self.table.dtype).reshape(-1, self.table.shape[1]), np.array(factors)

    def parts(self, x: Array) -> Array:
        """The unknown with the image and the slopes along an axis of their own."""
        return x.reshape(-1, *self._shape)

    def add_forward(self, x: Array, scale: float, out: Array) -> None:
        add_map(out, self.parts(x), self.table, scale * self.factors)

    def add_adjoint(self, y: Array, scale: float, out: Array) -> None:
        table, factors = self._adjoint
        add_map(self.parts(out), y, table, scale * factors)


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
