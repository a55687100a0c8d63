"""The pull towards a fixed image, which stands in for the non-local term during one round."""

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import combine, distance
from fairpd_cli.core.terms.base import Proximable


class ProximalTerm(Proximable):
    """(strength/2)‖x − centre‖²."""

    def __init__(self, centre: Array, strength: float) -> None:
        self.centre, self.strength = centre, strength

    def value(self, x: Array) -> float:
        return self.strength * distance(x, self.centre.astype(x.dtype, copy=False)) ** 2 / 2

    def prox(self, x: Array, step: float) -> None:
        kept = 1 / (1 + step * self.strength)
        combine(x, (kept, x), (1 - kept, self.centre.astype(x.dtype, copy=False)))
