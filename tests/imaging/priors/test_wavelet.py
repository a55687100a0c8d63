import cvxpy
import numpy as np
import pytest
from core_reference import matrix_of
from scipy.ndimage import gaussian_filter
from skimage import data

from fairpd_cli import deblur, denoise, inpaint, upscale
from fairpd_cli.core.terms.wavelets import WaveletSparsity

GREY, COLOUR = data.camera()[96:160, 192:256] / 255, data.astronaut()[64:128, 176:240] / 255


def psnr(x, truth):
    return -10 * np.log10(np.mean((x - truth) ** 2))


def noisy(image, sigma):
    return image + np.random.default_rng(0).normal(0, sigma, image.shape)


@pytest.mark.parametrize("options", [{}, {"method": "pd3o"}, {"method": "fpdfp", "inner": "accelerated"}])
def test_it_finds_the_minimum_that_cvxpy_does(options):
    observed = noisy(GREY[20:30, 20:29], 0.1)
    prior = WaveletSparsity((1, 1, 10, 9), 0.05, picture=True)
    weights = np.repeat(prior.term.weights, 3 * observed.size)
    x, frame = cvxpy.Variable(observed.size), weights[:, None] * matrix_of(prior.operator, prior.operator.domain)
    cost = cvxpy.sum_squares(x - observed.ravel()) / 2 + cvxpy.norm1(frame @ x)
    cvxpy.Problem(cvxpy.Minimize(cost), [x >= 0.1]).solve("CLARABEL")
    found = denoise(observed, prior="wavelet", weight=0.05, bounds=(0.1, 2), tol=1e-4, **options)
    assert found.x.ravel() == pytest.approx(x.value, abs=5e-4)


@pytest.mark.parametrize("shape", [(1, 1, 32, 32), (1, 32, 32, 32)])
def test_an_edge_costs_what_it_does_in_tv(shape):
    edge = np.broadcast_to(3.0 * (np.arange(32) >= 16), shape).copy()
    assert WaveletSparsity(shape, 0.5).value(edge) == pytest.approx(0.5 * 3 * edge.size / 32)


@pytest.mark.parametrize("image", [GREY, COLOUR])
def test_it_denoises_better_than_any_gaussian_blur(image):
    observed = noisy(image, 0.08)
    blurred = max(psnr(gaussian_filter(observed, width, axes=(0, 1)), image) for width in (0.5, 0.7, 1, 1.4))
    assert psnr(denoise(observed, prior="wavelet").x, image) > blurred


def test_it_goes_with_the_other_commands_and_with_photon_counts():
    holes = np.random.default_rng(1).random(GREY.shape) < 0.3
    filled = inpaint(GREY * ~holes, holes, prior="wavelet").x
    assert np.array_equal(filled[~holes], GREY[~holes]) and psnr(filled, GREY) > 28
    blurred = noisy(gaussian_filter(GREY, 1.5), 0.005)
    assert psnr(deblur(blurred, "gaussian:1.5", prior="wavelet").x, GREY) > psnr(blurred, GREY) + 2
    small = GREY.reshape(32, 2, 32, 2).mean(axis=(1, 3))
    assert (
        psnr(upscale(small, 2, psf="sharp", prior="wavelet").x, GREY) > psnr(small.repeat(2, 0).repeat(2, 1), GREY) + 1
    )
    counts = np.random.default_rng(2).poisson(30 * GREY) / 30
    assert psnr(denoise(counts, prior="wavelet", noise_model="poisson").x, GREY) > psnr(counts, GREY) + 4
