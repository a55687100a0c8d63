"""The data terms of the three noise models, used through their proximal maps."""

from functools import cached_property

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import likelihoods as kernels
from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.operators.base import Workspace
from fairpd_cli.core.terms.base import Proximable

_KINDS = {"squared": kernels.SQUARED, "absolute": kernels.ABSOLUTE, "divergence": kernels.POISSON}


class Likelihood(Proximable):
    """How badly x/gain explains the values of b that are not `missing`:

    squared     ½‖x − b‖²
    absolute    ‖x − b‖₁
    divergence  Σ x − b − b · log(x/b), the Kullback-Leibler divergence
    """

    def __init__(self, misfit: str, observed: Array, missing: Array | None = None, gain: float = 1.0) -> None:
        self._kind, self._observed, self._gain = _KINDS[misfit], observed, gain
        self._mask = missing
        self._work = Workspace()

    @cached_property
    def _missing(self) -> Array:
        return np.ascontiguousarray(np.broadcast_to(False if self._mask is None else self._mask, self._observed.shape))

    def _data(self, x: Array) -> tuple[Array, Array, int]:
        self._observed = self._observed.astype(x.dtype, copy=False)
        return self._observed, self._missing, self._kind

    def value(self, x: Array) -> float:
        return kernels.misfit(x if self._gain == 1 else x / self._gain, *self._data(x))

    def prox(self, x: Array, step: float) -> None:
        if self._gain != 1:
            x /= self._gain
        kernels.prox(x, *self._data(x), step / self._gain**2)
        if self._gain != 1:
            x *= self._gain

    def prox_conjugate(self, y: Array, step: float) -> None:
        nearest = combine(self._work.get("nearest", y.shape, y.dtype), (1 / (step * self._gain), y))
        kernels.prox(nearest, *self._data(y), 1 / (step * self._gain**2))
        combine(y, (1, y), (-step * self._gain, nearest))


class OnImage(Proximable):
    """The sum of terms that act on each value of the image, the leading `channels` of the unknown.

    All but the first must be constraints: in one dimension, the prox within an interval is the prox, clipped.
    """

    def __init__(self, channels: int, terms: list[Proximable]) -> None:
        self._channels, self._terms = channels, terms

    def value(self, x: Array) -> float:
        return sum(term.value(x[: self._channels]) for term in self._terms)

    def prox(self, x: Array, step: float) -> None:
        for term in self._terms:
            term.prox(x[: self._channels], step)
