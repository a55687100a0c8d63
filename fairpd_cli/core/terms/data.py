"""The least-squares data term ½‖Φx − b‖²."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import combine, dot, misfit
from fairpd_cli.core.operators.base import Operator, Workspace
from fairpd_cli.core.terms.base import Smooth


class LeastSquares(Smooth):
    """½‖Φx − b‖², over the entries of b that are not `missing`. Without an operator, Φ is the identity."""

    def __init__(self, observed: Array, operator: Operator | None = None, missing: Array | None = None) -> None:
        self.observed = observed
        self.operator = operator
        self.missing = None if missing is None else np.ascontiguousarray(np.broadcast_to(missing, observed.shape))
        self.applications = 2 if operator else 0
        self._work = Workspace()

    @property
    def lipschitz(self) -> float:
        return self.operator.norm**2 if self.operator else 1.0

    def residual(self, x: Array, out: Array | None = None) -> Array:
        """Φx − b, and 0 where b is missing. Without `out`, it is valid until the next call."""
        if out is None:
            out = self._work.get("residual", self.observed.shape, x.dtype)
        if self.observed.dtype.itemsize < x.dtype.itemsize:
            self.observed = self.observed.astype(x.dtype)
        if self.operator:
            self.operator.forward(x, out)
            x = out
        if self.missing is None:
            combine(out, (1, x), (-1, self.observed))
        else:
            misfit(out, x, self.observed, self.missing)
        return out

    def value(self, x: Array) -> float:
        residual = self.residual(x)
        return dot(residual, residual) / 2

    def gradient(self, x: Array, out: Array) -> None:
        if self.operator:
            self.operator.adjoint(self.residual(x), out)
        else:
            self.residual(x, out)
