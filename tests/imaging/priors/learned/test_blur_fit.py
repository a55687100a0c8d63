"""The data step under a blur, and the start at half the size."""

from functools import partial

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

import fairpd_cli
from fairpd_cli.core.operators.blur import blur
from fairpd_cli.core.solvers.driver import solve
from fairpd_cli.core.solvers.dual_conjugate import DualConjugateGradients
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.core.terms.proximal_term import ProximalTerm
from fairpd_cli.imaging.halving import doubled, halved
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.priors.learned.blur_fit import white_share
from fairpd_cli.imaging.psf import shapes


def test_the_dual_steps_reach_the_weighted_least_squares_solution():
    random = np.random.default_rng(0)
    psf, b, variances = random.random((1, 3, 4)), random.random((1, 1, 6, 7)), 0.5 + random.random((1, 1, 6, 7))
    phi, missing = blur(b.shape, psf / psf.sum(), "open"), random.random(b.shape) < 0.2
    z = random.random(phi.domain)
    matrix = np.array(
        [signal.convolve(unit, psf[0] / psf.sum(), "valid").ravel() for unit in np.eye(80).reshape(-1, 8, 10)]
    )
    weights = (~missing / variances).ravel()
    expected = np.linalg.solve(
        matrix * weights @ matrix.T + 0.1 * np.eye(80), matrix @ (weights * b.ravel()) + 0.1 * z.ravel()
    )
    least = (weights @ (expected @ matrix - b.ravel()) ** 2 + 0.1 * np.sum((expected - z.ravel()) ** 2)) / 2
    steps = partial(
        DualConjugateGradients, covariance=partial(np.multiply, variances), inverse=partial(np.multiply, 1 / variances)
    )
    problem = Problem(start=z, f=LeastSquares(b, phi, missing), h=ProximalTerm(z, 0.1), fastest=steps)
    solution = solve(problem, Settings(tol=1e-9))
    assert solution.converged and solution.objective == pytest.approx(least)
    np.testing.assert_allclose(solution.x.ravel(), expected, atol=1e-7)


@pytest.mark.parametrize("taps", [(1, 5, 8), (1, 7, 6), (2, 2, 3, 9)])
def test_a_halved_task_sees_a_slope_where_the_whole_one_does(taps):
    psf = np.random.default_rng(0).random(taps[-2:]) ** 4 * np.ones(taps)
    psf /= psf.sum(axis=(-2, -1), keepdims=True)
    task = make_task("deblur", np.zeros((1, 1, 21, 24)), psf=psf)
    small = halved(task)
    scene = np.tensordot([1.0, 3.0], np.indices(small.operator().domain)[2:], 1)
    seen = halved(task.with_data(values=task.operator()(doubled(scene, small, task)))).observed
    np.testing.assert_allclose(seen[..., 1:-1, 1:-1], small.operator()(scene)[..., 1:-1, 1:-1], atol=1e-4)


def test_errors_beyond_the_white_noise_are_taken_for_the_psfs():
    random = np.random.default_rng(0)
    seen = ndimage.gaussian_filter(data.camera()[:200, 150:350] / 255, 2) + random.normal(0, 0.01, (200, 200))
    task = make_task("deblur", seen[None, None], psf=np.ones((1, 1, 1)))
    assert white_share(task, 0.01) > 0.9 and white_share(task, 0.02) == pytest.approx(0.25, abs=0.03)


def test_a_psf_that_is_a_little_wrong_still_gains_more_than_under_tv():
    truth, psf = data.camera()[60:190, 180:310] / 255, np.squeeze(shapes.line(11, 0.6))
    actual = psf * np.random.default_rng(0).lognormal(0, 0.25, psf.shape)
    seen = ndimage.convolve(truth, actual / actual.sum()).astype(np.float32)
    learned, tv = (fairpd_cli.deblur(seen, psf, prior=prior, sigma=0.006) for prior in ("learned", "tv"))
    assert learned.summary["iterations"] < 10
    assert np.std(learned.x - truth) < np.std(tv.x - truth) < np.std(seen - truth)
