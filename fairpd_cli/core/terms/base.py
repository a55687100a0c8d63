"""The kinds of term in f(x) + h(x) + Σ g(Kx)."""

from abc import ABC, abstractmethod

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.operators.base import Operator


class Smooth(ABC):
    """A convex function with a Lipschitz gradient."""

    applications = 0
    """How many operator applications one gradient costs."""

    @property
    @abstractmethod
    def lipschitz(self) -> float:
        """The Lipschitz constant of the gradient, or an upper bound on it."""

    @abstractmethod
    def value(self, x: Array) -> float:
        """f(x)."""

    @abstractmethod
    def gradient(self, x: Array, out: Array) -> None:
        """out = ∇f(x)."""


class Proximable(ABC):
    """A convex function with a cheap proximal map."""

    @abstractmethod
    def value(self, x: Array) -> float:
        """The function's value. A constraint gives 0: `Problem.project` sees that answers meet it."""

    @abstractmethod
    def prox(self, x: Array, step: float) -> None:
        """Replace x by the minimiser of step · h(z) + ½‖z − x‖²."""

    def prox_conjugate(self, y: Array, step: float) -> None:
        """The same for the convex conjugate. This default, Moreau's identity, makes a temporary array."""
        scaled = y / step
        self.prox(scaled, 1 / step)
        combine(y, (1, y), (-step, scaled))


class Block:
    """One summand g(Kx)."""

    def __init__(self, term: Proximable, operator: Operator) -> None:
        self.term = term
        self.operator = operator

    def value(self, x: Array) -> float:
        """g(Kx)."""
        return self.term.value(self.operator(x))

    def ascend(self, y: Array, x: Array, step: float) -> None:
        """The dual step, in place: y ← prox of step · g* at y + step · Kx."""
        self.operator.add_forward(x, step, y)
        self.term.prox_conjugate(y, step)
