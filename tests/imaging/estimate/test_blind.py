"""Blurs that are known, because the test applied them, are found from the picture alone."""

import numpy as np
import pytest
from scipy import ndimage, signal
from skimage import data

import fairpd_cli
from fairpd_cli.imaging.estimate.blur import edges, lags, regions, rings, support
from fairpd_cli.imaging.estimate.blur.blind import estimate
from fairpd_cli.imaging.psf import grid, shapes

SCENE = data.camera()[60:260, 140:340] / 255


def seen_through(psf):
    blurred = signal.fftconvolve(np.pad(SCENE, [(n // 2, n // 2) for n in psf.shape], "reflect"), psf, "valid")
    return np.float32(blurred + np.random.default_rng(0).normal(0, 0.003, blurred.shape))


def hook():
    """A path with a corner, which is unlike its mirror image."""
    psf = np.zeros((13, 13))
    psf[2:10, 4], psf[9, 4:11] = 1, 1
    psf = ndimage.gaussian_filter(psf, 0.5)
    return psf / psf.sum()


def likeness(first, second):
    return signal.correlate(first, second).max() / np.linalg.norm(first) / np.linalg.norm(second)


def test_each_region_gets_its_own_blur_and_a_sharp_one_is_left_alone():
    sharp = np.tile(data.camera()[100:300, 150:350] / 255, 3)
    level, upright = shapes.line(13, 0), shapes.line(13, np.pi / 2)
    seen = np.hstack(
        [ndimage.convolve(sharp, level)[:, :200], sharp[:, :200], ndimage.convolve(sharp, upright)[:, :200]]
    )
    found = estimate(np.float32(seen + np.random.default_rng(0).normal(0, 0.003, seen.shape))[None, None])
    assert found.kind == "varying" and grid.sharp_cells(found.psf)[:, 2:4].any() and 0 < found.kept < 0.6
    for column, right, wrong in ((0, level, upright), (-1, upright, level)):
        assert all(likeness(psf, right) > 0.7 > likeness(psf, wrong) for psf in found.psf[:, column])


def test_a_large_defocus_is_told_from_a_gaussian_by_its_rings():
    sharp, known = data.camera()[:330, 100:430] / 255, np.ones((288, 288), bool)
    for psf, radius in ((np.pad(shapes.disk(12), 9), pytest.approx(12, rel=0.03)), (shapes.ellipse(6, 6, 0), None)):
        seen = signal.fftconvolve(sharp, psf, "valid") + np.random.default_rng(0).normal(0, 0.002, known.shape)
        assert rings.defocus(*lags.cut(np.float32(seen), known, (2, 2)), 7, 18) == radius


def test_a_blur_longer_than_the_finders_kernel_is_found_on_a_smaller_copy():
    sharp, streak = data.astronaut()[..., 1].repeat(2, 0).repeat(2, 1)[:700, :800] / 255, shapes.line(70, 0.5)
    seen = np.float32(signal.fftconvolve(sharp, streak, "valid"))
    found = regions.Regions(seen, np.ones(seen.shape, bool))
    along, _, angle = support.moments(found.consensus)
    assert found.scale > 1 and angle == pytest.approx(0.5, abs=0.1)
    assert along * found.scale == pytest.approx(70 / np.sqrt(12), rel=0.3)


def test_shake_is_found_with_its_size_and_the_right_way_round():
    shares = []
    found = estimate(seen_through(hook())[None, None], progress=shares.append)
    assert found.kind == "shake" and max(found.psf.shape) <= 19
    assert found.psf.min() >= 0 and found.psf.sum() == pytest.approx(1)
    assert likeness(found.psf[0], hook()) > 0.85 > likeness(found.psf[0], hook()[::-1, ::-1])
    assert shares == sorted(shares) and (shares[0], shares[-1]) == (0, 1)


def test_defocus_is_found_with_its_radius():
    found = estimate(seen_through(shapes.disk(4))[None, None])
    assert found.kind == "defocus"
    assert 1 / found.psf.max() == pytest.approx(np.pi * 4**2, rel=0.12)


@pytest.mark.parametrize("sigma", [1.0, 2.5])
def test_the_width_of_an_edge_is_its_gaussian(sigma):
    disc = np.hypot(*(np.indices((384, 384)) - 192)) < 120
    picture = ndimage.gaussian_filter(disc * 1.0, 3 * sigma)[None, 1::3, 1::3]
    np.testing.assert_allclose(edges.widths(picture, np.ones(picture.shape, bool)), sigma, rtol=0.08)


def test_a_volume_gets_a_gaussian_that_is_longer_across_its_slices():
    balls = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(48, 64, 64)), 6) > 0
    found = estimate(ndimage.gaussian_filter(np.float32(balls), (2.2, 1.2, 1.2))[None])
    deep, wide = (
        np.sqrt(np.cov(np.arange(found.psf.shape[axis]), aweights=found.psf.sum(others), ddof=0))
        for axis, others in ((0, (1, 2)), (2, (0, 1)))
    )
    assert found.kind == "lens" and 0.7 < wide < 1.6 < deep < 2.5


@pytest.mark.parametrize("name", ["camera", "astronaut", "coffee", "coins", "page"])
def test_a_sharp_picture_comes_back_as_it_is(fairpd, name):
    picture = getattr(data, name)()
    assert estimate(np.moveaxis(np.atleast_3d(picture), 2, 0)[:, None] / 255).kind == "sharp"
    np.testing.assert_allclose(fairpd_cli.deblur(picture[40:168, 150:278]).x * 255, picture[40:168, 150:278], atol=0.01)


@pytest.mark.parametrize(
    "picture",
    [np.full((40, 40), 0.3), np.ones((1, 1)), np.arange(60.0)[None], np.add.outer(np.arange(64.0), np.arange(64.0))],
    ids=["constant", "one pixel", "one row", "ramp"],
)
def test_a_picture_with_no_edges_is_left_alone(picture):
    np.testing.assert_allclose(fairpd_cli.deblur(picture).x, picture, rtol=1e-5, atol=1e-5)


def test_a_run_saves_the_blur_it_found_and_repeats_without_estimating(fairpd, tmp_path, monkeypatch):
    np.save("in.npy", blurred := seen_through(hook())[20:180, 20:180])
    (tmp_path / "job.yaml").write_text("problem: deblur\ninput: in.npy\n")
    fairpd("run job.yaml -o first")
    monkeypatch.delattr("fairpd_cli.imaging.estimate.blur.blind.estimate")
    fairpd("run first/config.yaml -o second")
    first = np.load("first/restored.npy")
    np.testing.assert_allclose(np.load("second/restored.npy"), first, atol=1e-4)

    def error(x):
        shifts = (np.roll(x, shift, (0, 1)) for shift in np.ndindex(5, 5))
        return min(np.mean((moved[12:-8, 12:-8] - SCENE[30:170, 30:170]) ** 2) for moved in shifts)

    assert error(first) < error(blurred) / 2.5
