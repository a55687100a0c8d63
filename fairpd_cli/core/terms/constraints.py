"""Indicator functions of simple sets."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import clip, pin
from fairpd_cli.core.terms.base import Proximable


class Box(Proximable):
    """low ≤ x ≤ high."""

    def __init__(self, low: float = -np.inf, high: float = np.inf) -> None:
        self.low, self.high = low, high

    def value(self, x: Array) -> float:
        return 0.0

    def prox(self, x: Array, step: float) -> None:
        clip(x, self.low, self.high)


class Pinned(Box):
    """x equals `observed` wherever that is not `missing`, and lies in the box elsewhere."""

    def __init__(self, observed: Array, missing: Array, low: float = -np.inf, high: float = np.inf) -> None:
        super().__init__(low, high)
        self.observed = observed
        self.missing = np.ascontiguousarray(np.broadcast_to(missing, observed.shape))

    def prox(self, x: Array, step: float) -> None:
        super().prox(x, step)
        pin(x, self.observed, self.missing)
