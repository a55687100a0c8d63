"""Deconvolving a wide-field stack of counts with no options."""

from functools import cache

import numpy as np
import pytest
from scipy import fft, ndimage, signal

import fairpd_cli
from fairpd_cli.core.solvers.iteration import Iteration
from fairpd_cli.core.solvers.settings import Callbacks, Settings
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.priors.tv import stacks, variation
from fairpd_cli.imaging.restoring import restore

SHAPE = (16, 48, 48)


@cache
def stack():
    """Beads amid an empty field, a PSF that is a double cone as large as the stack, and the counts."""
    random, (z, y, x) = np.random.default_rng(0), np.ogrid[-8:8, -24:24, -24:24]
    psf = np.exp(-(y**2 + x**2) / (2 + 2 * z**2)) / (2 + 2 * z**2)
    psf, truth = psf / psf.sum(), np.zeros(SHAPE)
    truth[tuple(random.integers((5, 10, 10), (11, 38, 38), (25, 3)).T)] = 1
    truth = 5 + 2000 * ndimage.binary_dilation(truth, iterations=2)
    blurred = fft.irfftn(fft.rfftn(truth - 5, (32, 96, 96)) * fft.rfftn(psf, (32, 96, 96)))[8:24, 24:72, 24:72]
    return truth, psf, random.poisson(5 + blurred.clip(0)).astype(np.float32)


def task(counts=None, prior="entropy", **options):
    _, psf, usual = stack()
    counts = usual if counts is None else counts
    return make_task("deblur", counts[None], psf=psf, prior=prior, noise_model="poisson", **options)


def test_it_beats_richardson_lucy_and_tells_how_far_it_is():
    truth, psf, counts = stack()
    response, x = fft.rfftn(fft.ifftshift(psf)), np.full(SHAPE, counts.mean())
    for _ in range(400):
        x *= fft.irfftn(fft.rfftn(counts / fft.irfftn(fft.rfftn(x) * response)) * response.conj())
    told = []
    solution = restore(task(), Settings(), Callbacks(stage=lambda label, done, total: told.append((done, total))))
    assert solution.converged and solution.iterations < 400 and solution.x.min() >= 0
    assert np.linalg.norm(solution.x[0] - truth) < np.linalg.norm(x - truth)
    assert told[0][0] == 0 and told[-1] == (solution.iterations,) * 2
    assert all(done < total and 0.5 < total / solution.iterations < 2.5 for done, total in told[:-1])


@pytest.mark.parametrize("prior", ["entropy", "tv"])
def test_once_converged_a_much_longer_run_moves_the_picture_by_under_one_per_cent(prior):
    short = restore(task(prior=prior), Settings())
    long = restore(task(prior=prior), Settings(tol=0, max_iter=3 * short.iterations))
    assert short.converged and np.linalg.norm(short.x - long.x) < 0.01 * np.linalg.norm(long.x)


def test_the_entropy_prior_finds_the_minimum_that_cvxpy_does():
    cvxpy = pytest.importorskip("cvxpy")
    psf, weight = np.einsum("i,j,k", *[np.array([1, 2, 1]) / 4] * 3), 5e-4
    b = np.random.default_rng(0).poisson(20 + 200 * (np.arange(64).reshape(4, 4, 4) % 7 == 0)) * 1.0
    units = np.eye(64).reshape(64, 4, 4, 4)
    blur = ndimage.convolve(units, psf[None], mode="wrap").reshape(64, 64).T
    steps = [np.diff(units, axis=axis, append=units.take([-1], axis)).reshape(64, 64).T for axis in (1, 2, 3)]
    x = cvxpy.Variable(64)
    tv = cvxpy.sum(cvxpy.norm(cvxpy.vstack([step @ x for step in steps]), 2, axis=0))
    given = {"boundary": "periodic", "background": "none", "noise_model": "poisson", "prior": "entropy"}
    stated = make_task("deblur", b[None], psf=psf, weight=weight, spacing=(1, 1, 1 + 1e-9), **given)
    entropy = 4 * cvxpy.sum(cvxpy.kl_div(x, stacks.pilot(stated)[1].ravel()))
    least = cvxpy.Problem(
        cvxpy.Minimize(cvxpy.sum(cvxpy.kl_div(b.ravel(), blur @ x)) + weight * (tv + entropy))
    ).solve()
    assert restore(stated, Settings(tol=0, max_iter=1500)).objective == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize(("background", "peak"), [(10, 300), (200, 5000)])
def test_beads_in_their_haze_keep_their_flux_and_get_no_dark_rings(background, peak):
    psf, points = stack()[1], np.zeros(SHAPE)
    points[[7, 8, 8, 9], [12, 12, 34, 34], [12, 34, 12, 34]] = 1
    blurred = signal.fftconvolve(ndimage.gaussian_filter(points, 0.6), psf)[8:24, 24:72, 24:72].clip(0)
    counts = np.random.default_rng(0).poisson(background + peak * blurred / blurred.max())
    light = fairpd_cli.deblur(np.float32(counts), psf).image - background
    assert light[ndimage.maximum_filter(points, 9) > 0].sum() == pytest.approx(4 * peak / blurred.max(), rel=0.02)
    assert ndimage.uniform_filter(light, 2).min() > -2 * background**0.5


def test_a_psf_centred_between_voxels_does_not_shift_the_result():
    def bell(size, width):
        return np.exp(-((np.indices(size).T - (np.array(size) - 1) / 2) ** 2).T.sum(axis=0) / (2 * width**2))

    counts = np.random.default_rng(0).poisson(1 + 3000 * bell((15, 25, 25), 2.0))
    x = fairpd_cli.deblur(np.float32(counts), bell((10, 12, 12), 1.5), noise_model="poisson").image
    assert x.max() > 2 * counts.max()
    np.testing.assert_allclose(ndimage.center_of_mass((x - 1).clip(0)), (7, 12, 12), atol=0.05)


def test_bright_stars_on_a_sky_settle_under_least_squares():
    random, points = np.random.default_rng(5), np.zeros((96, 96))
    points[12::18, 12::18] = 1e5
    counts = np.float32(random.poisson(200 + ndimage.gaussian_filter(points, 1.8)))
    result = fairpd_cli.deblur(counts, "gaussian:1.8", noise_model="gaussian", max_iter=2000)
    assert result.summary["converged"] and (result.image - 200).sum() == pytest.approx(points.sum(), rel=0.02)


def test_its_residual_is_that_of_any_method():
    counts = stack()[2].astype(float)
    problem = variation.build(task(counts, "tv", weight=0.002, bounds=(0, 1500)), Settings(), 1)
    iteration = problem.fastest(problem)
    iteration.advance(30)
    own, (_, data) = iteration.residual(), problem.blocks
    scaled = data.operator(iteration.x)
    gain = data.operator.norm
    iteration.duals = [iteration.duals[0], (1 - counts * gain / scaled) / gain]
    assert own == pytest.approx(Iteration.residual(iteration), rel=1e-6)


@pytest.mark.parametrize("level", [0, 7])
def test_a_flat_stack_stays_flat(level):
    solution = restore(task(np.full(SHAPE, level, np.float32), weight=0.001), Settings())
    assert solution.converged and solution.iterations < 200
    np.testing.assert_allclose(solution.x, level, atol=1e-3)


@pytest.mark.parametrize("init", ["auto", "zeros", "observed"])
def test_a_few_photons_in_the_dark_stay_finite_from_any_start(init):
    counts = np.random.default_rng(1).poisson(stack()[2] / 2000).astype(np.float32)
    solution = restore(task(counts, weight=0.05), Settings(init=init))
    assert solution.converged and solution.iterations < 500
    assert 0.5 * counts.sum() < solution.x.sum() < 2 * counts.sum()
