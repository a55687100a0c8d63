"""The terms of WNLRATV's convex problem: weighted least squares, and TV with a weight on every difference."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import dot
from fairpd_cli.core.terms.base import Proximable, Smooth


class WeightedSquares(Smooth):
    """½ Σ weights · (x − b)²."""

    def __init__(self, observed: Array, weights: Array) -> None:
        self.observed, self.weights = observed, weights

    @property
    def lipschitz(self) -> float:
        return float(self.weights.max())

    def value(self, x: Array) -> float:
        residual = x - self.observed
        return dot(residual, residual * self.weights) / 2

    def gradient(self, x: Array, out: Array) -> None:
        np.subtract(x, self.observed, out=out)
        out *= self.weights


class WeightedAbsolute(Proximable):
    """Σ weights · |x|."""

    def __init__(self, weights: Array) -> None:
        self.weights = weights

    def value(self, x: Array) -> float:
        return dot(np.abs(x), self.weights.astype(x.dtype, copy=False))

    def prox(self, x: Array, step: float) -> None:
        x -= np.clip(x, -step * self.weights, step * self.weights)

    def prox_conjugate(self, y: Array, step: float) -> None:
        np.minimum(y, self.weights, out=y)
        np.maximum(y, -self.weights, out=y)
