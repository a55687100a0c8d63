import math

import numpy as np
import pytest
from skimage import metrics as reference

from fairpd_cli.core.kernels.threads import set_threads
from fairpd_cli.report.metrics import score


def pair(shape, peak=1.0):
    random = np.random.default_rng(0)
    truth = np.cumsum(random.normal(0, 0.05, shape), axis=-1) + 0.5
    return ((truth + random.normal(0, 0.05, shape)) * peak), truth * peak


@pytest.mark.parametrize("shape", [(1, 1, 11, 11), (1, 1, 300, 37), (3, 1, 20, 31), (2, 13, 14, 15)])
@pytest.mark.parametrize("peak", [1e-6, 1, 4095])
def test_scores_equal_scikit_images(shape, peak):
    x, truth = pair(shape, peak)
    flat = [array[:, 0] if shape[1] == 1 else array for array in (x, truth)]
    window = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    assert score(x, truth, peak) == pytest.approx(
        {
            "snr": 20 * math.log10(np.linalg.norm(truth) / np.linalg.norm(x - truth)),
            "psnr": reference.peak_signal_noise_ratio(truth, x, data_range=peak),
            "ssim": reference.structural_similarity(*flat, data_range=peak, channel_axis=0, **window),
        },
        abs=1e-9,
    )


def test_one_pixel_has_only_the_brightness_term():
    one = np.ones((1, 1, 1, 1))
    assert score(0.2 * one, 0.4 * one)["ssim"] == pytest.approx((2 * 0.08 + 1e-4) / (0.2 + 1e-4))


@pytest.mark.parametrize("shape", [(1, 1, 1, 30), (1, 4, 6, 2)])
def test_equal_tiny_images_score_perfectly(shape):
    x, _ = pair(shape)
    assert score(x, x) == {"snr": math.inf, "psnr": math.inf, "ssim": pytest.approx(1)}


def test_ignored_pixels_do_not_count():
    x, truth = pair((1, 1, 20, 20))
    ignore = np.zeros(x.shape, bool)
    ignore[..., 10:] = True
    expected = reference.peak_signal_noise_ratio(truth[..., :10], x[..., :10], data_range=1)
    assert score(np.where(ignore, 99, x), truth, ignore=ignore)["psnr"] == pytest.approx(expected)


def test_scores_do_not_depend_on_the_threads():
    x, truth = pair((3, 1, 600, 500))
    try:
        assert [set_threads(1), score(x, truth)] == [set_threads(3), score(x, truth)]
    finally:
        set_threads(None)
