"""What a linear map offers to solvers, and the identity."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import spread
from fairpd_cli.core.kernels.vector import combine, dot, flat, norm

# Lanczos approaches the largest eigenvalue from below. From a random start, 30 steps are within 1 % of it even where
# the spectrum is dense at its top; the margin covers that.
_LANCZOS_STEPS = 30
_LANCZOS_MARGIN = 1.02


def clear(out: Array) -> None:
    """Set a contiguous array to zero, on every thread. In a fresh one, that is where its pages are faulted in."""
    values = flat(out)
    spread(lambda first, last: values[first:last].fill(0), out.size, out.size / 2)


class Workspace:
    """Scratch arrays that are made on first use and then kept, so that loops allocate nothing."""

    def __init__(self) -> None:
        self._arrays: dict[object, Array] = {}

    def get(self, name: object, shape: tuple[int, ...], dtype: np.dtype) -> Array:
        """The array called `name`: zeros at first, afterwards whatever was left in it."""
        array = self._arrays.get(name)
        if array is None or array.dtype != dtype or array.shape != shape:
            array = self._arrays[name] = np.zeros(shape, dtype)
        return array


class Operator(ABC):
    """A linear map from arrays of shape `domain` to arrays of shape `codomain`.

    A subclass writes `forward` and `adjoint`, and may override `norm` with a closed form.
    """

    def __init__(self, domain: tuple[int, ...], codomain: tuple[int, ...]) -> None:
        self.domain = tuple(domain)
        self.codomain = tuple(codomain)
        self._work = Workspace()

    @abstractmethod
    def forward(self, x: Array, out: Array) -> None:
        """out = Kx."""

    @abstractmethod
    def adjoint(self, y: Array, out: Array) -> None:
        """out = Kᵀy."""

    def once(self, x: Array) -> Array:
        """Kx for a finite x, where no loop follows that would repay loading a kernel."""
        return self(x)

    def add_forward(self, x: Array, scale: float, out: Array) -> None:
        """out += scale · Kx."""
        image = self._work.get("codomain", self.codomain, out.dtype)
        self.forward(x, image)
        combine(out, (1, out), (scale, image))

    def add_adjoint(self, y: Array, scale: float, out: Array) -> None:
        """out += scale · Kᵀy."""
        image = self._work.get("domain", self.domain, out.dtype)
        self.adjoint(y, image)
        combine(out, (1, out), (scale, image))

    def add_normal(self, x: Array, scale: float, out: Array, room: Array) -> None:
        """out += scale · KᵀKx, by way of `room` for Kx."""
        self.forward(x, room)
        self.add_adjoint(room, scale, out)

    def __call__(self, x: Array) -> Array:
        """Kx, as a new array."""
        out = np.empty(self.codomain, x.dtype)
        self.forward(x, out)
        return out

    @cached_property
    def norm(self) -> float:
        """An upper bound on ‖K‖."""
        return lanczos_norm(self)


class Scaled(Operator):
    """An operator whose result is multiplied at each pixel by a factor from 0 to 1."""

    def __init__(self, operator: Operator, factors: Array) -> None:
        super().__init__(operator.domain, operator.codomain)
        self._operator, self._factors, self.norm = operator, factors, operator.norm

    def forward(self, x: Array, out: Array) -> None:
        self._operator.forward(x, out)
        self._scaled(out, out)

    def adjoint(self, y: Array, out: Array) -> None:
        self._operator.adjoint(self._scaled(y, self._work.get("scaled", y.shape, y.dtype)), out)

    def add_normal(self, x: Array, scale: float, out: Array, room: Array) -> None:
        self.forward(x, room)
        self._operator.add_adjoint(self._scaled(room, room), scale, out)

    def _scaled(self, y: Array, out: Array) -> Array:
        factors = np.broadcast_to(self._factors, y.shape)

        def multiply(first: int, last: int) -> None:
            np.multiply(y[..., first:last, :], factors[..., first:last, :], out=out[..., first:last, :])

        spread(multiply, y.shape[-2], y.size)
        return out


class Weighted(Scaled):
    """The same for factors of any size. Its norm is found when it is first needed."""

    def __init__(self, operator: Operator, factors: Array) -> None:
        Operator.__init__(self, operator.domain, operator.codomain)
        self._operator, self._factors = operator, factors


def lanczos_norm(operator: Operator, dtype: type = np.float64) -> float:
    """‖K‖ by Lanczos steps on KᵀK, with a safe margin."""
    v: Array = np.random.default_rng(0).standard_normal(operator.domain).astype(dtype)
    v /= norm(v)
    before, w = np.zeros_like(v), np.empty_like(v)
    image: Array = np.empty(operator.codomain, dtype)
    diagonal, beside = [], [0.0]
    for _ in range(min(_LANCZOS_STEPS, v.size)):
        operator.forward(v, image)
        operator.adjoint(image, w)
        diagonal.append(dot(v, w))
        combine(w, (1, w), (-diagonal[-1], v), (-beside[-1], before))
        beside.append(norm(w))
        if beside[-1] <= 1e-6 * max(diagonal):
            break
        before, v, w = v, combine(w, (1 / beside[-1], w)), before
    largest = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[-1]
    return math.sqrt(max(largest, 0) * _LANCZOS_MARGIN)


class Identity(Operator):
    """Kx = x."""

    norm = 1.0

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape, shape)

    def forward(self, x: Array, out: Array) -> None:
        np.copyto(out, x)

    def add_forward(self, x: Array, scale: float, out: Array) -> None:
        combine(out, (1, out), (scale, x))

    def adjoint(self, y: Array, out: Array) -> None:
        self.forward(y, out)

    def add_adjoint(self, y: Array, scale: float, out: Array) -> None:
        self.add_forward(y, scale, out)
