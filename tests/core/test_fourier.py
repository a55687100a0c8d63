"""The transform against SciPy's, and the short scene of a wide PSF against a direct convolution."""

import numpy as np
import pytest
from scipy import fft, ndimage

from fairpd_cli.core.kernels import threads
from fairpd_cli.core.kernels.fourier import Fourier, fast_size
from fairpd_cli.core.operators.blur import blur, frame, margins, short_margins


def normal(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize(("dtype", "error"), [(np.float32, 1e-5), (np.float64, 1e-13)])
@pytest.mark.parametrize(
    ("sizes", "given", "wanted"),
    [
        ((1, 1, 1), (1, 1, 1), (1, 1, 1)),
        ((1, 64, 1), (1, 61, 1), (1, 64, 1)),
        ((1, 1, 135), (1, 1, 135), (1, 1, 130)),
        ((6, 35, 16), (6, 35, 16), (5, 17, 9)),
        ((8, 24, 98), (3, 23, 47), (8, 24, 98)),
        ((1, 420, 512), (1, 400, 509), (1, 420, 512)),
    ],
)
def test_it_convolves_and_correlates_as_scipy_does(sizes, given, wanted, dtype, error):
    fourier, x, kernel = Fourier(sizes), normal((2, *given)), normal(np.minimum(sizes, 4), 1)
    response, scratch = fourier.response(kernel, (0, 0, 0), dtype), fourier.empty(2, dtype)
    scratch.fill(np.nan)
    for transposed, factor in ((False, fft.fftn(kernel, sizes)), (True, fft.fftn(kernel, sizes).conj())):
        out = np.empty((2, *wanted), dtype)
        fourier.convolve(x.astype(dtype), response, out, scratch, transposed)
        truth = fft.ifftn(fft.fftn(x, sizes) * factor, sizes).real[:, *map(slice, wanted)]
        np.testing.assert_allclose(out, truth, atol=error * np.abs(truth).max())


def test_each_wave_is_where_its_frequency_says():
    fourier, x = Fourier((12, 40, 21)), normal((1, 12, 40, 21))
    spectrum = fourier.forward(x, fourier.empty(1, float))
    waves = tuple(np.rint(f * n).astype(int) for f, n in zip(fourier.frequencies(), fourier.sizes, strict=True))
    np.testing.assert_allclose(spectrum[0, ..., 0, :] + 1j * spectrum[0, ..., 1, :], fft.fftn(x[0])[waves], atol=1e-10)
    np.testing.assert_allclose(fourier.inverse(spectrum, np.empty_like(x)), x, atol=1e-13)


def test_threads_change_no_digit(monkeypatch):
    operator, x = blur((1, 9, 210, 200), np.abs(normal((3, 5, 4))), "reflect"), normal((1, 9, 210, 200))
    answers = []
    for count in (1, 2):
        monkeypatch.setattr(threads, "_limit", count)
        answers.append(operator(x.astype(np.float32)))
    np.testing.assert_array_equal(*answers)


def test_fast_sizes_have_no_prime_factor_above_seven():
    assert [fast_size(n) for n in (1, 11, 97, 509, 513, 530)] == [1, 12, 98, 512, 525, 540]


def test_a_wide_psf_gets_a_short_scene_that_wraps_round():
    z, y, x = np.ogrid[-10:10, -32:32, -32:32]
    psf = np.exp(-(y**2 + x**2) / (2 + 4 * z**2)) / (2 + 4 * z**2)
    psf, shape = psf / psf.sum(), (1, 20, 64, 64)
    reach = short_margins(psf, shape)
    operator = blur(shape, psf, "open", reach=reach)
    assert np.prod(operator.domain) < 3 * np.prod(shape)
    scene = np.zeros(operator.domain)
    scene[0, 2, 3, 70] = 1
    spot = np.roll(
        np.pad(psf, [(0, n - k) for n, k in zip(scene.shape[1:], psf.shape, strict=True)]), (-8, -29, 38), (0, 1, 2)
    )
    np.testing.assert_allclose(operator(scene), frame(spot[None], reach), atol=1e-15)


@pytest.mark.parametrize(("taps", "shape"), [((1, 401, 401), (1, 1, 400, 400)), ((5, 9, 9), (1, 64, 128, 128))])
def test_flat_and_narrow_psfs_keep_the_whole_scene(taps, shape):
    psf = ndimage.gaussian_filter(np.abs(normal(taps)), 1)
    assert short_margins(psf / psf.sum(), shape) == margins(psf)
