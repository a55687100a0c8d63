"""Blocks whose dual step can be lengthened in place."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.operators.base import Operator, Workspace
from fairpd_cli.core.terms.base import Block, Proximable


class RelaxableBlock(Block):
    """A block for over-relaxed methods. A subclass that does `relax` in one pass saves a copy of the dual variable."""

    def __init__(self, term: Proximable, operator: Operator) -> None:
        super().__init__(term, operator)
        self._work = Workspace()

    def relax(self, y: Array, x: Array, step: float, rho: float) -> None:
        """Move y by ρ times what `ascend` would."""
        ascended = self._work.get("ascended", y.shape, y.dtype)
        np.copyto(ascended, y)
        self.ascend(ascended, x, step)
        combine(y, (1 - rho, y), (rho, ascended))

    def descend(self, x: Array, bar: Array, y: Array, step: float, rho: float) -> int:
        """Begin a primal step from z = (2 − ρ)x + (ρ − 1) · bar: set x = z − step · Kᵀy, and bar = z.

        It returns how many channels are left so. A block that alone acts on the others has set their bar to 2x − z.
        """
        np.copyto(x, combine(bar, (rho - 1, bar), (2 - rho, x)))
        self.operator.add_adjoint(y, -step, x)
        return len(x)
