"""The dot-product test, which finds a wrong adjoint."""

import numpy as np
from numpy.typing import DTypeLike

from fairpd_cli.core.kernels.vector import dot, norm
from fairpd_cli.core.operators.base import Operator
from fairpd_cli.errors import InputError

# Relative to ‖Kx‖, single precision errs by about 1e-6, and k wrong values among n by about √(k/n).
_TOLERANCE, _TRIALS = 1e-4, 2


def check_adjoint(operator: Operator, dtype: DTypeLike, name: str) -> None:
    """Raise InputError unless ⟨Kx, y⟩ = ⟨x, Kᵀy⟩ for random x and y."""
    random = np.random.default_rng(0)
    for _ in range(_TRIALS):
        x, y = (random.standard_normal(shape).astype(dtype) for shape in (operator.domain, operator.codomain))
        forward, back = np.zeros_like(y), np.zeros_like(x)
        before = norm(x), norm(y)
        operator.forward(x, forward)
        operator.adjoint(y, back)
        if (norm(x), norm(y)) != before:
            raise InputError(f"{name} changes the array that it is given. Work on a copy.")
        left, right = dot(forward, y), dot(x, back)
        if not abs(left - right) <= _TOLERANCE * max(norm(forward), norm(back)):
            raise InputError(
                f"{name} has a wrong adjoint: for random x and y, ⟨Kx, y⟩ is {left:.6g} but ⟨x, Kᵀy⟩ is {right:.6g}. "
                "Make it the transpose of forward, at the borders too."
            )
