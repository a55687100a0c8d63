"""`method: auto` for the guided prior: it works on the missing pixels and their neighbours only."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import curvature as kernels
from fairpd_cli.core.operators.curvature import Curvature, Spans
from fairpd_cli.core.solvers.iteration import Iteration, ratio, widen
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.constraints import Pinned

# Scratches make short spans, on which the kernels spend most of their time starting loops. A sparse matrix is then
# several times as fast. It is built once a run has lasted this many iterations, in a flat picture that has at least
# this many spans, at most this long on average.
_MATRIX_FROM, _MANY_SPANS, _SHORT_SPAN = 16, 2000, 40
# The gradient at a pixel depends on a square of this side around it.
_REACH = 5


class HoleFilling(Iteration):
    """FISTA on ½‖Kx‖² + (tension/2)‖∇x‖², restarted whenever its momentum points uphill (O'Donoghue and Candès):

        x⁺ = prox_h(z − (KᵀKz + tension · ∇ᵀ∇z)/L),    z⁺ = x⁺ + (k − 1)/(k + 2) · (x⁺ − x)

    where k counts the iterations since the last restart.
    """

    check_every = 2

    def __init__(self, problem: Problem, tension: float, missing: Array) -> None:
        super().__init__(problem)
        operator, pinned = problem.blocks[0].operator, problem.h
        assert isinstance(operator, Curvature) and isinstance(pinned, Pinned)
        self._operator, self._box = operator, (pinned.low, pinned.high)
        self._missing = np.ascontiguousarray(missing).view(np.uint8)
        self._spans = Spans(problem.start.shape, _with_neighbours(np.asarray(missing.any(axis=0))))
        self._tension = tension * operator.weights**2
        self.primal_step = 1 / (operator.norm**2 + 4 * self._tension.sum())
        self.x = problem.start.copy()
        pinned.prox(self.x, 0)
        self._z = self.x.copy()
        self._bend, self._slope = (np.zeros(self.x.shape, self.x.dtype) for _ in range(2))
        self._sums = np.zeros((3, len(self._spans.table)))
        self._packed: _Packed | None = None
        self._count, self._run, self._moved, self._force = 0, 0, math.inf, 1.0
        self.details = {"algorithm": "restarted FISTA on the missing pixels", "primal_step": self.primal_step}

    def _gradient(self, z: Array) -> Array:
        bend, slope = self._bend[: len(z)], self._slope[: len(z)]
        self._operator.forward(z, bend, self._spans)
        self._operator.adjoint(bend, slope, self._spans)
        self._spans.run(kernels.add_tension, slope, z, self._tension.astype(z.dtype))
        return slope

    def advance(self, count: int) -> None:
        for _ in range(count):
            if self._count == _MATRIX_FROM and self._suits_a_matrix():
                self._packed = _Packed(self._gradient, self.x, self._z, self._missing)
            numbers = np.array([self.primal_step, self._run / (self._run + 3), *self._box], self.x.dtype)
            if self._packed:
                uphill, self._moved = self._packed.descend(numbers)  # The force at the known pixels has settled.
            else:
                slope = self._gradient(self._z)
                self._spans.run(kernels.descend, self._sums, self.x, self._z, slope, self._missing, numbers)
                uphill, self._moved, self._force = self._sums.sum(axis=1)
            self._count, self._run = self._count + 1, 0 if uphill > 0 else self._run + 1
            self._count_sweep(2)
        if self._packed:
            self._packed.unpack(self.x, self._z)

    def _suits_a_matrix(self) -> bool:
        lengths = self._spans.table[:, kernels.LENGTH]
        return self.x.shape[1] == 1 and len(lengths) >= _MANY_SPANS and lengths.mean() <= _SHORT_SPAN

    def residual(self) -> float:
        """The force that is left on the missing pixels, over the force on them and their known neighbours."""
        return math.sqrt(ratio(self._moved, self._force))

    def promote(self) -> None:
        widen(self)
        if self._packed:
            self._packed = _Packed(self._gradient, self.x, self._z, self._missing)


class _Packed:
    """The missing pixels of a flat picture side by side, with the gradient on them as Qz + c."""

    def __init__(self, gradient: Callable[[Array], Array], x: Array, z: Array, missing: Array) -> None:
        from scipy import sparse

        columns = x.shape[3]
        self._places = places = np.flatnonzero(missing.any(axis=0))
        row, column = np.divmod(places, columns)
        # Pixels this far apart do not meet in any gradient, so one probe reads the columns of Q for all of them.
        probe, entries = np.zeros((1, *x.shape[1:]), x.dtype), []
        for down, across in product(range(_REACH), repeat=2):
            lit = places[(row % _REACH == down) & (column % _REACH == across)]
            probe.ravel()[lit] = 1
            values = gradient(probe).ravel()[places]
            probe.ravel()[lit] = 0
            (felt,) = np.nonzero(values)
            source = _nearest(row[felt], down) * columns + _nearest(column[felt], across)
            entries.append((values[felt], felt, np.searchsorted(places, source)))
        values, *where = map(np.concatenate, zip(*entries, strict=True))
        self._matrix = sparse.csr_array((values, tuple(where)), shape=(len(places),) * 2)
        # The gradient is taken as a change from here, so that its rounding errors do not grow with the image's values.
        self._x, self._z, self._origin, self._constant = (self._pack(a) for a in (x, z, z, gradient(z)))
        self._free = self._pack(np.broadcast_to(missing, x.shape))

    def _pack(self, image: Array) -> Array:
        return np.ascontiguousarray(image[:, 0, *np.divmod(self._places, image.shape[3])].T)

    def descend(self, numbers: Array) -> tuple[float, float]:
        """One step, and the first two sums of `kernels.descend`."""
        slope, sums = self._matrix @ (self._z - self._origin) + self._constant, np.empty((3, 1))
        lines = (a.reshape(1, -1) for a in (self._x, self._z, slope, self._free))
        kernels.descend(0, 1, np.array([[0, slope.size]]), sums, *lines, numbers)
        return sums[0, 0], sums[1, 0]

    def unpack(self, x: Array, z: Array) -> None:
        """Write the iterates into their images."""
        for image, packed in ((x, self._x), (z, self._z)):
            image.reshape(len(image), -1)[:, self._places] = packed.T


def _nearest(index: Array, remainder: int) -> Array:
    """The nearest index that leaves this remainder."""
    return index + (remainder - index + _REACH // 2) % _REACH - _REACH // 2


def _with_neighbours(mask: Array) -> Array:
    for axis in range(mask.ndim):
        lines, mask = mask.swapaxes(0, axis), mask.copy()
        grown = mask.swapaxes(0, axis)
        grown[1:] |= lines[:-1]
        grown[:-1] |= lines[1:]
    return mask
