"""The squared Euclidean norm."""

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import dot
from fairpd_cli.core.terms.base import Proximable


class HalfSquare(Proximable):
    """(weight/2) · ‖x‖²."""

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = weight

    def value(self, x: Array) -> float:
        return self.weight * dot(x, x) / 2

    def prox(self, x: Array, step: float) -> None:
        x /= 1 + step * self.weight

    def prox_conjugate(self, y: Array, step: float) -> None:
        y /= 1 + step / self.weight
