"""An operator from two functions."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from fairpd_cli._types import Array
from fairpd_cli.core.operators.base import Operator
from fairpd_cli.errors import InputError

Function = Callable[[Array], ArrayLike]


class FromFunctions(Operator):
    """Each function returns its result, in its shape or flattened."""

    def __init__(
        self, forward: Function, adjoint: Function, domain: tuple[int, ...], codomain: tuple[int, ...]
    ) -> None:
        super().__init__(domain, codomain)
        self._forward, self._adjoint = forward, adjoint

    def forward(self, x: Array, out: Array) -> None:
        _store(self._forward(x), out, "forward")

    def adjoint(self, y: Array, out: Array) -> None:
        _store(self._adjoint(y), out, "adjoint")


def _store(result: ArrayLike, out: Array, name: str) -> None:
    if np.shape(result) not in (out.shape, (out.size,)):
        raise InputError(f"The operator's {name} gives the shape {np.shape(result)}, where {out.shape} is needed.")
    out[...] = np.reshape(result, out.shape)
