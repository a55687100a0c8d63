"""Cheap steps first, and methods that factor a matrix once those have taken too long."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.iteration import Iteration, ratio
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.regression.design import Design, Point, assess, inner
from fairpd_cli.regression.quasi_newton import QuasiNewton

_LARGEST_FACTOR = 8000
"""The order of the largest Cholesky factor, which takes 0.5 GB."""
_PATIENCE = 0.15
"""Quasi-Newton steps get this share of the expected time of the interior-point method."""
_FEW_PASSES = 6
"""The passes over A that pivoting needs for its exact gradients."""
_MOST_PASSES = 500
"""Where no factor fits, quasi-Newton steps take over from coordinate descent that would need more passes than this."""
_MOST_SWEEPS = 6
"""An iteration of coordinate descent is at most so many sweeps."""
_CAUTION = 1.5
"""A test in vain costs more than a sweep too many, so it waits until it is expected to pass by this factor."""
_LEEWAY = 1e-10
"""The last correction cuts the gap, but changes the objective by less than this, which is its rounding."""
_LONGEST_WAIT = 50


class LassoAuto(Iteration):
    """Phases follow one another until the stop rule is met. On well-conditioned problems only the first runs.

    | More rows than columns                    | Otherwise          |
    |-------------------------------------------|--------------------|
    | coordinate descent, if A is in `Columns`  | quasi-Newton steps |
    | block pivoting                            |                    |
    | interior point                            | interior point     |
    | quasi-Newton steps                        | quasi-Newton steps |

    Coordinate descent makes use of the exact gradient of each stop test, so its iterates depend on the tolerance.
    """

    check_every = 1

    def __init__(self, problem: Problem, design: Design, weight: float, stop: str, tol: float) -> None:
        super().__init__(problem)
        self._design, self._weight, self._stop, self._tol = design, weight, stop, tol
        self.x = self._bare = problem.start
        self.duals = []
        self._count, self._names = 0, list[str]()
        self._dual: tuple[Array, Array] | None = None
        self._exact = design.at(self.x)
        self._point: Point | None = self._exact
        """The answer, with a running residual and gradient unless it is `_exact`. `None` stands for `_bare`."""
        self._steps = self._phases()

    def _phases(self) -> Iterator[None]:
        design, weight = self._design, self._weight
        m, n = design.A.shape
        if design.by_columns:
            yield from self._sweep()
        elif m <= n:
            design.use_rough()
            yield from self._descend(QuasiNewton(design, weight, self._exact), _patience(design))
            design.use_exact()
        self._point = self._exact = self._checked()
        if n < m and n <= _LARGEST_FACTOR:
            yield from self._pivot()
        if min(m, n) <= _LARGEST_FACTOR:
            from fairpd_cli.regression.interior import interior_points

            self._begin("interior point", interior_point_from=self._count)
            for point, dual in interior_points(design, weight, self._exact):
                self._dual = dual
                self._keep_better(point)
                yield
        yield from self._descend(QuasiNewton(design, weight, self._exact, continuation=False), np.inf)

    def _begin(self, name: str, **details: Any) -> None:
        self._names.append(name)
        self.details |= {"algorithm": ", then ".join(self._names), **details}

    def _keep_better(self, point: Point, leeway: float = 0.0) -> None:
        better = assess(point, self._weight)[0] <= (1 + leeway) * assess(self._exact, self._weight)[0]
        self.x, self._point = point.x, point if better else self._exact
        self._exact = self._point

    def _sweep(self) -> Iterator[None]:
        """Go on while that should end sooner, at its mean rate so far, than pivoting would."""
        from fairpd_cli.regression.columns import Columns, CoordinateDescent

        assert isinstance(self._design, Columns)
        self._begin("coordinate descent")
        method, budget = CoordinateDescent(self._design, self._weight, self._exact), _pivoting_passes(self._design)
        self.x = self._bare = method.x
        sweeps, goal = int(min(max(budget / 8, 2), _MOST_SWEEPS)), self._tol / _CAUTION * (self._stop != "change")
        while True:
            method.step(sweeps, self._stop, goal)
            self._point, near = None, method.is_near(self._stop, goal)
            if near or method.is_blurred():
                self._point = self._exact = method.review()
            yield
            if near:  # The test was in vain, so the estimate errs on the hopeful side.
                goal /= _CAUTION**2
            if method.passes_left() > budget or method.passes > 2 * budget:
                return

    def _pivot(self) -> Iterator[None]:
        from fairpd_cli.regression.pivoting import pivots

        self._begin("block pivoting")
        for found in pivots(self._design, self._weight, self._exact):
            if isinstance(found, Point):
                self._keep_better(found, _LEEWAY)
            else:
                (self.x, self._bare), self._point = found, None
            yield
        self._keep_better(self._checked())

    def _descend(self, method: QuasiNewton, steps: float) -> Iterator[None]:
        self._begin("projected L-BFGS")
        while steps > 0:
            method.step()
            self._point, self.x, steps = method.point, method.point.x, steps - 1
            yield

    def advance(self, count: int) -> None:
        before = self._design.applications
        for _ in range(count):
            next(self._steps)
            self._count += 1
        self.applications += self._design.applications - before

    def due(self) -> bool:
        """The running gradient tells, up to its rounding, whether a test would pass."""
        if self._count % _LONGEST_WAIT == 0:
            return True
        if not (self._point and self._tol):
            return False
        if self._stop != "gap":
            return self._stationarity(self._point) <= self._tol
        value, gap = self._assess(self._point)
        return gap <= self._tol * value

    def answer(self) -> Array:
        return self._point.x if self._point else self._bare

    def objective(self) -> float:
        return self._assess(self._checked())[0]

    def bounds(self) -> tuple[float, float]:
        value, gap = self._assess(self._checked())
        return value, value - gap

    def residual(self) -> float:
        return self._stationarity(self._checked())

    def _checked(self) -> Point:
        """The answer with an exact residual and gradient. The steps never use them, so a log cannot alter the run."""
        if self._point is self._exact:
            return self._exact
        self.applications += 2
        return self._design.at(self.answer().copy())

    def _assess(self, point: Point) -> tuple[float, float]:
        return min(assess(point, self._weight, dual) for dual in ([None, self._dual] if self._dual else [None]))

    def _stationarity(self, point: Point) -> float:
        """The projected gradient for unit columns, relative to ‖Ax − b‖."""
        lengths, scale = self._design.lengths, inner(point.residual, point.residual) ** 0.5
        projected = np.minimum((point.gradient + self._weight) / lengths, point.x * lengths)
        return ratio(inner(projected, projected) ** 0.5, max(scale, self._design.least_residual))


# Times below are in nanoseconds, as measured on one core. They are constants so that a run can be repeated.


def pivoting_time(A: Any) -> float:
    """That of the Gram matrix and of a few factors, for a matrix with more rows than columns."""
    (m, n), dense = A.shape, isinstance(A, np.ndarray)
    size = A.dtype.itemsize / 8 if dense else 1
    gram = size * A.size * (n + 40) / 40 if dense else 3 * A.size**2 / m + 20 * A.size
    return float(gram + size * (n**3 / 60 + 15 * n**2) + 500_000)


def _pivoting_passes(design: Design) -> float:
    """How many passes of coordinate descent take as long as pivoting."""
    A = design.A
    if A.shape[1] > _LARGEST_FACTOR:
        return _MOST_PASSES
    one_pass = A.size * (A.dtype.itemsize / 25 if design.dense else 1.5) + 10 * sum(A.shape)
    return float(pivoting_time(A) / one_pass + _FEW_PASSES)


def _patience(design: Design) -> float:
    """How many quasi-Newton steps to try, on a matrix with no more rows than columns."""
    m, n = design.A.shape
    if m > _LARGEST_FACTOR:
        return np.inf
    entries = design.A.size
    product = entries * (0.15 if design.dense else 2) + 30 * (m + n) + 100_000
    gram = entries * m / 40 if design.dense else 3 * entries**2 / n
    factor = m**3 / 100 + 20 * product
    return float(_PATIENCE * (gram * (1 if n == m else 20) + 20 * factor) / product)
