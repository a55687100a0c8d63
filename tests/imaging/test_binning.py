"""Deblurring on a smaller copy."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import fairpd_cli
from fairpd_cli.imaging.psf import shapes

SCENE = ndimage.gaussian_filter(data.camera()[60:221, 140:303] / 255, 1.5)
STREAK = shapes.line(21, 0.4)
SEEN = np.float32(ndimage.convolve(SCENE, STREAK))


def error(x):
    return np.mean((x - SCENE)[16:-16, 16:-16] ** 2)


@pytest.mark.parametrize("binning", [2, 3])
def test_a_long_blur_is_undone_at_a_smaller_size(binning):
    result = fairpd_cli.deblur(SEEN, STREAK, binning=binning, weight=0.001)
    assert result.summary["binning"] == binning and error(result.x) < error(SEEN) / 5


def test_a_grid_leaves_its_sharp_cells_as_they_were():
    point = np.zeros_like(STREAK)
    point[tuple(side // 2 for side in point.shape)] = 1
    x = fairpd_cli.deblur(SEEN, np.array([[point, STREAK]]), binning=2, weight=0.004).x
    np.testing.assert_allclose(x[:, :30], SEEN[:, :30], atol=1e-6)
    assert np.abs(x - SEEN)[:, -40:].max() > 0.05


def test_a_log_scores_each_iterate_at_full_size(fairpd):
    np.save("in.npy", SEEN)
    np.save("truth.npy", SCENE)
    summary = fairpd.summary(
        "deblur in.npy --psf motion:21,23 --binning 2 --weight 0.001 --reference truth.npy --log log.csv -o out.npy"
    )
    assert np.genfromtxt("log.csv", delimiter=",", names=True)["psnr"][-1] == pytest.approx(summary["psnr"], abs=0.01)


def test_a_volume_is_refused(fairpd):
    np.save("in.npy", np.random.default_rng(0).random((8, 12, 12)))
    np.save("psf.npy", np.ones((3, 3, 3)))
    fairpd.refuses("deblur in.npy --psf psf.npy --binning 2 -o out.npy", "binning", "flat")
