"""Ready-made terms and operators for `solve`. They take arrays of any shape, and all but `box` complex ones."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fairpd_cli._types import Array
from fairpd_cli.core.operators.base import Operator
from fairpd_cli.core.operators.functions import FromFunctions
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.terms import constraints, data
from fairpd_cli.core.terms.base import Block, Proximable, Smooth
from fairpd_cli.core.terms.variation import GroupNorm
from fairpd_cli.errors import InputError
from fairpd_cli.pipeline.load.sources import real_array

Shape = int | Sequence[int]


def least_squares(b: ArrayLike, operator: Any = None) -> Smooth:
    """½‖Ax − b‖². A is an `Operator`, a matrix or a SciPy `LinearOperator`, and by default the identity."""
    observed = real_array(b, "b", or_complex=True)
    observed = np.array(observed, np.result_type(observed, np.float32), order="C")
    if np.ndim(operator) == 1:
        raise InputError("least_squares takes the data b first, and then the matrix.")
    phi = operator if isinstance(operator, Operator | None) else linear_operator(operator)
    if phi and phi.codomain != observed.shape:
        raise InputError(f"b has the shape {observed.shape}, but the operator gives {phi.codomain}.")
    if not np.isfinite(observed).all():
        raise InputError("b holds NaN or infinity. Leave those values out of both b and the operator.")
    return data.LeastSquares(observed, phi)


def total_variation(shape: Shape, weight: float) -> Block:
    """weight · the isotropic TV of a signal, a picture or a volume of this shape."""
    sizes = _shape(shape)
    if len(sizes) > 3:
        raise InputError(f"total_variation takes one to three axes, not the shape {sizes}.")
    return Block(_Lengths(_weight(weight)), _Differences(sizes))


def box(low: float = -math.inf, high: float = math.inf) -> Proximable:
    """The constraint low ≤ x ≤ high."""
    if not (isinstance(low, Real) and isinstance(high, Real) and float(low) <= float(high)):
        raise InputError("box takes two numbers, a low end and then a high one. An open end is math.inf.")
    return constraints.Box(float(low), float(high))


def l1(weight: float = 1.0) -> Proximable:
    """weight · ‖x‖₁, the sum of the magnitudes."""
    return _L1(_weight(weight))


def linear_operator(
    forward: Any,
    adjoint: Callable[[Array], ArrayLike] | None = None,
    domain: Shape | None = None,
    codomain: Shape | None = None,
) -> Operator:
    """An operator from two functions that return their results, or from a matrix or a SciPy `LinearOperator`.

    `domain` is the shape of x, which functions need. A matrix acts on x flattened, and gives the shape `codomain`.
    """
    if hasattr(forward, "shape"):
        from scipy.sparse.linalg import aslinearoperator

        matrix = aslinearoperator(forward)
        gives, takes = _shape(codomain or matrix.shape[0]), _shape(domain or matrix.shape[1])
        if (math.prod(gives), math.prod(takes)) != matrix.shape:
            raise InputError(f"A matrix of the shape {matrix.shape} cannot take the shape {takes} to {gives}.")
        return FromFunctions(lambda x: matrix.matvec(x.ravel()), lambda y: matrix.rmatvec(y.ravel()), takes, gives)
    if not (callable(forward) and callable(adjoint) and domain):
        raise InputError(
            "linear_operator takes a matrix, or else a function, its adjoint and the shape of x as domain."
        )
    takes = _shape(domain)
    return FromFunctions(forward, adjoint, takes, _shape(codomain or np.shape(forward(np.zeros(takes)))))


class _Differences(Operator):
    def __init__(self, shape: tuple[int, ...]) -> None:
        self._gradient = Gradient((*(1,) * (4 - len(shape)), *shape))
        super().__init__(shape, self._gradient.codomain)
        self.norm = self._gradient.norm

    def forward(self, x: Array, out: Array) -> None:
        _by_parts(self._gradient.forward, x.reshape(self._gradient.domain), out)

    def adjoint(self, y: Array, out: Array) -> None:
        _by_parts(self._gradient.adjoint, y, out.reshape(self._gradient.domain))


def _by_parts(apply: Callable[[Array, Array], None], x: Array, out: Array) -> None:
    """Apply a real operator, to each part of x if that is complex."""
    if not np.iscomplexobj(x):
        return apply(x, out)
    parts = np.empty((2, *out.shape), x.real.dtype)
    apply(x.real.copy(), parts[0])
    apply(x.imag.copy(), parts[1])
    out.real, out.imag = parts


class _Lengths(GroupNorm):
    """The real and the imaginary differences of a pixel share one length."""

    def value(self, x: Array) -> float:
        return super().value(np.abs(x) if np.iscomplexobj(x) else x)

    def prox(self, x: Array, step: float) -> None:
        shortened = x / step
        self.prox_conjugate(shortened, 1 / step)
        x -= step * shortened

    def prox_conjugate(self, y: Array, step: float) -> None:
        if not np.iscomplexobj(y):
            return super().prox_conjugate(y, step)
        parts = np.concatenate([y.real, y.imag])
        super().prox_conjugate(parts, step)
        y.real, y.imag = np.split(parts, 2)


class _L1(Proximable):
    def __init__(self, weight: float) -> None:
        self.weight = weight

    def value(self, x: Array) -> float:
        return self.weight * float(np.abs(x).sum(dtype=np.float64))

    def prox(self, x: Array, step: float) -> None:
        x[...] = np.sign(x) * np.maximum(np.abs(x) - step * self.weight, 0)


def _shape(shape: Shape) -> tuple[int, ...]:
    sizes = np.atleast_1d(shape)
    if sizes.ndim > 1 or sizes.dtype.kind not in "iu":
        raise InputError("A shape is a tuple of whole numbers, such as image.shape.")
    return tuple(map(int, sizes))


def _weight(weight: float) -> float:
    if not (isinstance(weight, Real) and 0 <= float(weight) < math.inf):
        raise InputError("A weight is one number from 0 up.")
    return float(weight)
