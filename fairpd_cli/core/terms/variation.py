"""Isotropic total variation."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.differences import project, variation
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.terms.base import Block, Proximable


class GroupNorm(Proximable):
    """weight · Σ over pixels of the Euclidean length along all axes but the last three."""

    def __init__(self, weight: float) -> None:
        self.weight = weight

    def value(self, x: Array) -> float:
        vectors = x.reshape(-1, *x.shape[-3:])
        return self.weight * float(np.sqrt(np.einsum("i...,i...", vectors, vectors)).sum(dtype=np.float64))

    def prox(self, x: Array, step: float) -> None:
        shortened = x.copy()
        project(shortened, step * self.weight)
        x -= shortened

    def prox_conjugate(self, y: Array, step: float) -> None:
        project(y, self.weight)


class TotalVariation(Block):
    """weight · TV(x). Channels share one length per pixel."""

    operator: Gradient

    def __init__(self, shape: tuple[int, ...], weight: float, spacing: tuple[float, ...] = (1.0, 1.0, 1.0)) -> None:
        super().__init__(GroupNorm(weight), Gradient(shape, spacing))
        self.weight = weight

    def value(self, x: Array) -> float:
        return self.weight * variation(x, self.operator.weights)
