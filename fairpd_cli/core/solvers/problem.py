"""The problem that every method solves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from fairpd_cli._types import Array
from fairpd_cli.core.operators.base import Identity
from fairpd_cli.core.terms.base import Block, Proximable, Smooth


@dataclass(frozen=True, kw_only=True)
class Problem:
    """minimise F(x) = f(x) + h(x) + Σ g(Kx), with one g and K in each block. Any of the three may be absent."""

    start: Array
    """The first iterate, float32 or float64; it sets the precision. It is not written to."""
    f: Smooth | None = None
    h: Proximable | None = None
    blocks: Sequence[Block] = ()
    project: Callable[[Array], None] | None = None
    """Moves a point, in place, onto the constraints that sit in the blocks. It is applied to answers only."""
    lower_bound: Callable[[Array, Sequence[Array]], float] | None = None
    """A true lower bound on min F, from an answer and the blocks' dual variables. It makes `stop: gap` possible."""
    natural_step: float | None = None
    """The primal step that suits the scales of x and the dual variables, whatever L_f allows."""
    dual_share: float = 1 / 4
    """The share q of Condat-Vũ's step bound that goes to the dual step by default."""
    present: Callable[[Array], Array] | None = None
    """Picks what the caller gets to see out of x, where x holds more than that."""
    fastest: Callable[["Problem"], Any] | None = None
    """Makes the model's own `Iteration` for `method: auto`."""
    inner_solver: Callable[["Problem", Any], Any] | None = None
    """Makes the model's own `InnerSolver` of a fair method's `InnerProblem`, for `inner: accelerated`."""

    def objective(self, x: Array) -> float:
        """F(x), for an x that meets the constraints."""
        return float(sum(term.value(x) for term in (self.f, self.h, *self.blocks) if term is not None))

    @property
    def has_proximal_block(self) -> bool:
        """Whether g∘K is one term with a cheap prox."""
        return len(self.blocks) == 1 and isinstance(self.blocks[0].operator, Identity)

    @property
    def squared_norm(self) -> float:
        """An upper bound on ‖K‖², for the blocks' operators stacked."""
        return sum(block.operator.norm**2 for block in self.blocks) or 1.0
