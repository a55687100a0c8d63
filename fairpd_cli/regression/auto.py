"""Quasi-Newton steps, and interior-point steps once those have taken too long."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.lasso import projected_gradient
from fairpd_cli.core.kernels.vector import norm
from fairpd_cli.core.solvers.iteration import Iteration, ratio
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.regression.design import Design, Point, assess
from fairpd_cli.regression.quasi_newton import QuasiNewton

_LARGEST_FACTOR = 8000
"""The order of the largest Cholesky factor, which takes 0.5 GB."""
_PATIENCE = 0.15
"""Quasi-Newton steps get this share of the expected time of the interior-point method."""
_RESIDUAL_FLOOR = 1e-4
"""Where Ax = b can be met, the `residual` rule is relative to this share of ‖b‖."""
_LONGEST_WAIT = 50


class LassoAuto(Iteration):
    """On well-conditioned problems the first phase is all that runs.

    Should the interior-point steps end without meeting the stop rule, quasi-Newton steps go on from the best point.
    """

    check_every = 1

    def __init__(self, problem: Problem, design: Design, weight: float, stop: str, tol: float) -> None:
        super().__init__(problem)
        self._design, self._weight, self._stop, self._tol = design, weight, stop, tol
        self.details["algorithm"] = "projected L-BFGS with continuation"
        self.x, self.duals = problem.start, []
        self._count = 0
        self._dual: tuple[Array, Array] | None = None
        self._point = self._exact = design.at(self.x)
        self._steps = self._phases()

    def _phases(self) -> Iterator[None]:
        design, weight = self._design, self._weight
        design.use_rough()
        yield from self._descend(QuasiNewton(design, weight, self._point), _patience(design))
        from fairpd_cli.regression.interior import interior_points

        design.use_exact()
        self._point = design.at(self.x)
        self.details |= {"algorithm": "projected L-BFGS, then interior point", "interior_point_from": self._count}
        for point, dual in interior_points(design, weight, self._point):
            self.x, self._dual = point.x, dual
            self._point = self._exact = min(point, self._point, key=lambda point: assess(point, weight)[0])
            yield
        yield from self._descend(QuasiNewton(design, weight, self._point, continuation=False), np.inf)

    def _descend(self, method: QuasiNewton, steps: float) -> Iterator[None]:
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
        point = self._point
        if self._stop == "gap":
            value, gap = self._assess(point)
            near = gap <= self._tol * value
        else:
            near = self._stationarity(point) <= self._tol
        return (near and self._tol > 0) or self._count % _LONGEST_WAIT == 0

    def answer(self) -> Array:
        return self._point.x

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
            return self._point
        self.applications += 2
        return self._design.at(self._point.x)

    def _assess(self, point: Point) -> tuple[float, float]:
        return min(assess(point, self._weight, dual) for dual in ([None, self._dual] if self._dual else [None]))

    def _stationarity(self, point: Point) -> float:
        """The projected gradient for unit columns, relative to ‖Ax − b‖."""
        scale = max(norm(point.residual), _RESIDUAL_FLOOR * norm(self._design.b))
        return ratio(projected_gradient(point.x, point.gradient, self._design.lengths, self._weight)[0], scale)


def _patience(design: Design) -> float:
    """How many quasi-Newton steps to try.

    Times are in nanoseconds, as measured on one core. They are constants so that a run can be repeated.
    """
    m, n = design.A.shape
    side = min(m, n)
    if side > _LARGEST_FACTOR:
        return np.inf
    entries = design.A.size
    product = entries * (0.15 if design.dense else 2) + 30 * (m + n) + 100_000
    gram = entries * side / 40 if design.dense else 3 * entries**2 / max(m, n)
    factor = side**3 / 100 + 20 * product
    return float(_PATIENCE * (gram * (1 if n <= m else 20) + 20 * factor) / product)
