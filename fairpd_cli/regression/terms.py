"""The Lasso's terms, for the eight named methods."""

from functools import cached_property

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import dot
from fairpd_cli.core.operators.base import Operator
from fairpd_cli.core.terms.base import Proximable, Smooth
from fairpd_cli.regression.design import Design


class _Matrix(Operator):
    def __init__(self, design: Design) -> None:
        super().__init__(design.A.shape[1:], design.A.shape[:1])
        self._design = design

    def forward(self, x: Array, out: Array) -> None:
        out[:] = self._design.products(x, np.zeros_like(out))[0]

    def adjoint(self, y: Array, out: Array) -> None:
        out[:] = self._design.products(np.zeros_like(out), y.copy())[1]


class Misfit(Smooth):
    """½‖Ax − b‖². Its gradient reads A once, where a product with A and then one with Aᵀ would read it twice."""

    applications = 2

    def __init__(self, design: Design) -> None:
        self._design = design

    @cached_property
    def lipschitz(self) -> float:
        return _Matrix(self._design).norm ** 2

    def value(self, x: Array) -> float:
        residual = self._design.at(x.astype(float)).residual
        return dot(residual, residual) / 2

    def gradient(self, x: Array, out: Array) -> None:
        out[:] = self._design.products(x, -self._design.b.astype(x.dtype))[1]


class L1(Proximable):
    """weight · ‖x‖₁."""

    def __init__(self, weight: float) -> None:
        self.weight = weight

    def value(self, x: Array) -> float:
        return self.weight * float(np.abs(x).sum(dtype=float))

    def prox(self, x: Array, step: float) -> None:
        x -= np.clip(x, -step * self.weight, step * self.weight)
