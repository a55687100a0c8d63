import ellipses
import numpy as np
import pytest

from fairpd_cli.core.operators.radon import Radon
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.constraints import Box
from fairpd_cli.core.terms.variation import TotalVariation
from fairpd_cli.imaging.tomography.iteration import Filtered


def test_it_reaches_the_minimiser_that_cvxpy_finds():
    cvxpy = pytest.importorskip("cvxpy")
    size, weight, degrees, random = 12, 0.02, ellipses.half_turn(9), np.random.default_rng(0)
    projector = Radon((1, 1, size, size), np.radians(degrees), size, 5.7)
    observed = ellipses.sinogram(ellipses.scattered(5), degrees, size, 5.7) + random.normal(0, 0.03, (1, 1, 9, size))
    weights = random.uniform(0.1, 2, observed.shape) * (random.uniform(size=observed.shape) > 0.1)
    matrix = np.array([projector(pixel).ravel() for pixel in np.eye(size**2).reshape(-1, *projector.domain)]).T
    x, difference = cvxpy.Variable((size, size), nonneg=True), np.eye(size, k=1) - np.eye(size)
    difference[-1] = 0
    slopes = cvxpy.vstack([cvxpy.vec(difference @ x, order="C"), cvxpy.vec(x @ difference.T, order="C")])
    misfit = cvxpy.multiply(np.sqrt(weights.ravel()), matrix @ cvxpy.vec(x, order="C") - observed.ravel())
    cvxpy.Problem(
        cvxpy.Minimize(cvxpy.sum_squares(misfit) / 2 + weight * cvxpy.sum(cvxpy.norm(slopes, axis=0)))
    ).solve()

    start = np.full(projector.domain, 0.1)
    problem = Problem(start=start, h=Box(0), blocks=[TotalVariation(start.shape, weight)])
    iteration = Filtered(problem, projector, observed, weights)
    iteration.advance(600)
    np.testing.assert_allclose(iteration.x[0, 0], x.value, atol=1e-4)
