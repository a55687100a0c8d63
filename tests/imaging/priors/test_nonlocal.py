import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle, inpaint_biharmonic, wiener
from skimage.transform import resize

import fairpd_cli
from fairpd_cli.core.solvers.registry import METHODS
from fairpd_cli.errors import FairpdWarning, InputError

CLEAN = data.camera()[80:144, 230:294] / 255


def psnr(x, clean=CLEAN):
    return peak_signal_noise_ratio(clean, x, data_range=1)


def noisy(x, sigma=0.1):
    return x + np.random.default_rng(0).normal(0, sigma, x.shape)


def denoise(x, **options):
    return fairpd_cli.denoise(x, prior="nonlocal", **options)


def best_tv(y, clean, **options):
    return max(psnr(denoise_tv_chambolle(y, weight=w, **options), clean) for w in (0.03, 0.05, 0.07, 0.1, 0.14))


def test_denoising_beats_tv_and_non_local_means_and_claims_no_gap():
    y = noisy(CLEAN)
    result = denoise(y)
    assert psnr(result.x) > max(best_tv(y, CLEAN), psnr(denoise_nl_means(y, 5, 10, 0.07, sigma=0.1))) + 0.5
    summary = result.summary
    assert (summary["gap"], summary["stop_reason"], summary["converged"]) == (None, "rounds", True)
    assert summary["weight"] == pytest.approx(0.1, rel=0.1)
    np.testing.assert_array_equal(denoise(y, weight=summary["weight"]).x, result.x)


def test_colour_beats_tv():
    clean = data.astronaut()[80:128, 180:228] / 255
    y = noisy(clean)
    assert psnr(denoise(y).x, clean) > best_tv(y, clean, channel_axis=-1) + 1


def test_grey_saved_as_colour_is_restored_as_grey_is():
    y = noisy(CLEAN)
    assert psnr(denoise(np.dstack([y] * 3)).x[..., 1]) == pytest.approx(psnr(denoise(y).x), abs=0.15)


def test_a_volume_beats_tv():
    z, y, x = np.indices((20, 22, 24))
    clean = 0.5 + 0.3 * np.sin(x + 0.5 * y) * np.cos(0.7 * z)
    assert psnr(denoise(noisy(clean)).x, clean) > best_tv(noisy(clean), clean) + 2


def test_inpainting_beats_biharmonic_and_keeps_known_pixels():
    mask = np.random.default_rng(1).random(CLEAN.shape) < 0.5
    y = np.where(mask, 0, CLEAN).astype(np.float32)
    x = fairpd_cli.inpaint(y, mask, prior="nonlocal").x
    np.testing.assert_array_equal(x[~mask], y[~mask])
    assert psnr(x) > psnr(inpaint_biharmonic(y, mask)) + 0.5


def test_inpainting_with_a_noise_level_denoises_too():
    mask = np.random.default_rng(1).random(CLEAN.shape) < 0.2
    y = noisy(CLEAN)
    assert psnr(fairpd_cli.inpaint(y, mask, prior="nonlocal", sigma=0.1).x) > best_tv(y, CLEAN)


def test_deblurring_beats_the_best_wiener_filter():
    psf = gaussian_filter(np.pad([[1.0]], 4), 1.2)
    y = noisy(gaussian_filter(CLEAN, 1.2, mode="wrap", radius=4), 0.01)
    x = fairpd_cli.deblur(y, psf, boundary="periodic", prior="nonlocal").x
    assert psnr(x) > max(psnr(wiener(y, psf, balance)) for balance in (0.001, 0.003, 0.01, 0.03)) + 1.5


def test_upscaling_beats_cubic_splines():
    small = gaussian_filter(CLEAN, 1).reshape(32, 2, 32, 2).mean((1, 3))
    large = fairpd_cli.upscale(small, 2, prior="nonlocal", psf="gaussian:1").x
    assert psnr(large) > psnr(resize(small, CLEAN.shape, order=3)) + 2.5


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_same_picture(method):
    y = noisy(CLEAN[:24, :24])
    result = denoise(y, method=method)
    assert result.summary["method"] == method
    assert psnr(result.x, denoise(y).x) > 45


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (4000, -1000)])
def test_the_result_follows_the_scale(scale, shift):
    y = noisy(CLEAN[:32, :32])
    assert psnr((denoise(y * scale + shift).x - shift) / scale, denoise(y).x) > 55


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (3, 4), (2, 2, 3), (2, 9, 9)])
def test_tiny_and_constant_images_stay_finite(shape):
    y = np.random.default_rng(0).normal(size=shape)
    assert np.isfinite(denoise(y, sigma=0.5).x).all()
    assert np.isfinite(fairpd_cli.upscale(y, 2, prior="nonlocal").x).all()
    for sigma in (None, 0.1):
        np.testing.assert_allclose(denoise(np.full(shape, -3.0), sigma=sigma).x, -3, rtol=1e-6)


def test_a_round_is_an_iteration():
    y = noisy(CLEAN[:24, :24])
    with pytest.warns(FairpdWarning):
        cut = denoise(y, max_iter=2).summary
    assert (cut["iterations"], cut["converged"], cut["stop_reason"]) == (2, False, "max_iter")
    longer = denoise(y, tol=0, max_iter=11, history=True)
    assert [row["iteration"] for row in longer.history] == list(range(1, 12))
    np.testing.assert_array_equal(longer.x, denoise(y, tol=0, max_iter=11).x)


def test_a_gap_is_refused():
    with pytest.raises(InputError, match="not convex"):
        denoise(CLEAN, stop="gap")
