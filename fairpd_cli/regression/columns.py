"""A matrix stored by columns, and coordinate descent on it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import columns, coordinates
from fairpd_cli.core.kernels.coordinates import LENGTH, PEAK, RATE, REMEMBERED, SQUARE, SWEEPS, VISITS, WORST
from fairpd_cli.core.kernels.simd import aligned
from fairpd_cli.core.kernels.threads import spread
from fairpd_cli.core.solvers.iteration import ratio
from fairpd_cli.regression.design import Design, Point, inner

# Extrapolation uses up to this many steps, and one for so many entries in a row, so that it costs less than a sweep.
_MEMORY, _ENTRIES_PER_STEP = 5, 30
# About how many powers of ten the steps must fall by.
_DIGITS = 9
# With columns and b of lengths between this and its inverse, single precision holds the square of every useful step.
_SINGLE_RANGE = 1e7
# Steps are told from the rounding errors of the running residual down to this many of those.
_FEWEST_ROUNDINGS = 30


class Columns(Design):
    """A dense matrix in Fortran's order, or a sparse one as CSC. Products skip the columns where x is zero."""

    by_columns = True

    def __init__(self, A: Any, b: Array) -> None:
        m, n = A.shape
        if not isinstance(A, np.ndarray):
            self.arrays = A.data, A.indices, A.indptr.astype(np.int64)
        else:
            if not A.flags.f_contiguous:
                given, A = np.ascontiguousarray(A), aligned((n, m), A.dtype).T
                spread(columns.transpose, -(-m // columns.TILE), A.size, given, A.T)
            self.arrays = A.T.reshape(-1), None, np.arange(n + 1) * m
        super().__init__(A, b)

    def _survey(self) -> tuple[Array, Array]:
        return self._measure(self.b)

    def _measure(self, r: Array) -> tuple[Array, Array]:
        squares, products = np.empty((2, self.A.shape[1]))
        spread(columns.measure, len(squares), self.A.size / 2, *self.arrays, r, products, squares)
        return squares, products

    def products(self, x: Array, r: Array) -> tuple[Array, Array]:
        self.applications += 2
        (used,) = x.nonzero()
        chosen, factors = np.zeros(size := len(used) + -len(used) % 4, int), np.zeros(size)
        chosen[: len(used)], factors[: len(used)] = used, x[used]
        columns.add_product(*self.arrays, chosen, factors, r)
        return r, self._measure(r)[1]


class CoordinateDescent:
    """Sweeps over the variables that are positive or near to it, each followed by extrapolation.

    They run in the precision of A. An exact gradient now and then removes their rounding errors.
    """

    def __init__(self, design: Columns, weight: float, point: Point) -> None:
        self._design, self._weight, (m, n) = design, weight, design.A.shape
        self._square = inner(point.residual, point.residual)
        sizes = design.lengths.min(), design.longest, self._square**0.5
        fits = min(sizes) > _SINGLE_RANGE**-1 and max(sizes) < _SINGLE_RANGE
        dtype: Any = design.A.dtype if fits else np.float64
        self._resolution = _FEWEST_ROUNDINGS * float(np.finfo(dtype).eps)
        self.x, self._r = point.x.copy(), aligned((m,), dtype)
        self._r[:], self._is_residual = point.residual, True
        self._slope, self._slack = np.full(n, weight), (point.gradient + weight) / design.lengths
        rows = 1 + min(1 + design.A.size // m // _ENTRIES_PER_STEP, _MEMORY)
        rings = np.zeros((rows, n)), aligned((rows, m), dtype), np.zeros(rows)
        self._scratch = np.arange(n), *rings, np.empty((rows, rows + 1))
        self._state = np.zeros(coordinates.STATE)
        self._state[PEAK] = self._square
        first = np.minimum(self._slack, point.x * design.lengths)
        self._first_length = inner(first, first) ** 0.5

    def step(self, sweeps: int, stop: str, goal: float) -> None:
        """Move x, in place, to a lower objective. The sweeps end early if the stop rule's measure is near `goal`."""
        design, before = self._design, round(2 * self.passes)
        arrays = design.lengths, self._slope, self.x, self._r, self._slack, *self._scratch, self._state
        coordinates.descend(*design.arrays, *arrays, sweeps, (*self._ends(stop, goal), self._resolution))
        design.applications += round(2 * self.passes) - before
        self._square = float(self._state[SQUARE]) if self._is_residual else self._square

    def _ends(self, stop: str, goal: float) -> tuple[float, float]:
        """The largest gradient and the length of step at which the measure would be about `goal`."""
        if stop != "gap":
            return 0.0, goal * max(self._square**0.5, self._design.least_residual) * (self.passes > 0)
        # An excess e of the gradient over the weight leaves a gap of about e·penalty + e²·fit.
        fit, penalty = self._square / 2, self._weight * float(self.x.sum())
        wanted = goal * (fit + penalty)
        excess = ratio(2 * wanted, penalty + math.sqrt(penalty**2 + 4 * fit * wanted))
        return self._weight * (excess if penalty else goal), 0.0

    def is_near(self, stop: str, goal: float) -> bool:
        """Whether the stop rule's measure has likely reached `goal`, judged by the last sweep."""
        (worst, length), rate = self._ends(stop, goal), min(self._state[RATE], 1) or 1
        return bool(rate * self._state[WORST] <= worst or rate * self._state[LENGTH] <= length)

    def is_blurred(self) -> bool:
        """Whether the steps are too short to be told from rounding errors."""
        return bool(self._state[LENGTH] < self._resolution * self._state[PEAK] ** 0.5)

    def review(self) -> Point:
        """The exact point. Sweeps go on from its gradient, and follow only the change in the residual from here."""
        point = self._design.at(self.x.copy())
        self._state[REMEMBERED] = self._state[PEAK] = 0
        self._slope = point.gradient + self._weight
        self._slack = self._slope / self._design.lengths
        self._r[:], self._is_residual, self._square = 0, False, inner(point.residual, point.residual)
        return point

    @property
    def passes(self) -> float:
        """The work so far, in passes over all of A."""
        return float(self._state[VISITS]) / len(self.x)

    def passes_left(self) -> float:
        """How many more are needed, at the mean rate so far. Until there is a rate, the answer is 0."""
        length, rate, sweeps = (float(self._state[place]) for place in (LENGTH, RATE, SWEEPS))
        if sweeps < 2:
            return 0.0
        digits = math.log10(max(ratio(self._first_length, length * min(rate, 1)), 10))
        return self.passes * max(_DIGITS - digits, 1) / digits
