"""A blur that varies across the picture, given as a grid of PSFs."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import fairpd_cli
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.psf import shapes

SCENE = np.float32(data.camera()[90:154, 200:296] / 255)


def sized(kernel):
    return np.pad(kernel, [((9 - n) // 2,) * 2 for n in kernel.shape])


POINT, LEVEL, UPRIGHT = sized(np.ones((1, 1))), sized(shapes.line(7, 0)), sized(shapes.line(7, np.pi / 2))
LOPSIDED = sized(np.triu(np.ones((5, 5))) / 15)
GRID = np.array([[POINT, LEVEL, LEVEL], [POINT, UPRIGHT, LOPSIDED]])


def blurred(image, mode="reflect"):
    """Every PSF on the whole picture, mixed by SciPy's own interpolation between the cells' middles."""
    total = np.zeros(image.shape)
    for cell in np.ndindex(2, 3):
        hat = np.zeros((2, 3))
        hat[cell] = 1
        share = ndimage.zoom(hat, 32, order=1, mode="nearest", grid_mode=True)
        total += share * ndimage.convolve(np.float64(image), GRID[cell], mode=mode)
    return total


SEEN = np.float32(blurred(SCENE) + np.random.default_rng(0).normal(0, 0.004, SCENE.shape))


def error(x):
    return np.mean((x - SCENE) ** 2)


@pytest.mark.parametrize(("boundary", "mode"), [("open", "reflect"), ("reflect", "reflect"), ("periodic", "wrap")])
def test_the_operator_mixes_the_convolutions_and_has_its_adjoint_and_norm(boundary, mode):
    blur, random = Blur(GRID, boundary=boundary), np.random.default_rng(0)
    np.testing.assert_allclose(blur.simulate(SCENE[None, None])[0, 0], blurred(SCENE, mode), atol=1e-5)
    phi = blur.operator((2, 1, *SCENE.shape))
    x, y, back = random.random(phi.domain), random.random(phi.codomain), np.empty(phi.domain)
    phi.adjoint(y, back)
    assert np.vdot(phi(x), y) == pytest.approx(np.vdot(x, back))
    for _ in range(20):
        phi.adjoint(phi(x / np.linalg.norm(x)), x)
    assert np.linalg.norm(x) ** 0.5 <= phi.norm < 1.5 * np.linalg.norm(x) ** 0.5


@pytest.mark.parametrize("prior", ["tv", "tgv", "learned", "nonlocal"])
def test_every_prior_undoes_it_and_leaves_the_sharp_part_as_it_is(prior):
    x = fairpd_cli.deblur(SEEN, GRID, prior=prior, sigma=0.004).x
    assert error(x) < error(SEEN) / 4
    np.testing.assert_allclose(x[:, :16], SEEN[:, :16], atol=1e-6)


@pytest.mark.parametrize("suffix", ["npy", "tif"])
def test_psf_out_writes_a_grid_that_psf_reads(fairpd, suffix):
    np.save("in.npy", SEEN)
    np.save("grid.npy", GRID)
    line = "deblur in.npy --weight 0.001 --max-iter 20"
    assert "grid of 2 × 3" in fairpd(f"{line} --psf grid.npy -o first.npy --psf-out used.{suffix}").stderr
    assert "side by side" in fairpd(f"{line} --psf used.{suffix} -o again.npy --psf-out used.png").stderr
    np.testing.assert_allclose(np.load("again.npy"), np.load("first.npy"), atol=1e-4)
    assert Path("used.png").exists()


def test_tiles_each_take_their_own_part_of_the_grid(fairpd):
    np.save("in.npy", np.tile(SEEN, 3))
    np.save("grid.npy", np.tile(GRID, (1, 3, 1, 1)))
    line = "deblur in.npy --psf grid.npy --weight 0.002 --bounds 0,1"
    fairpd(f"{line} -o whole.npy")
    fairpd(f"{line} -o tiled.npy --tile 96 --jobs 1")
    assert np.abs(np.load("tiled.npy") - np.load("whole.npy")).mean() < 1e-3


def test_a_bad_psf_in_a_grid_is_named():
    grid = GRID.copy()
    grid[1, 2] = 0
    with pytest.raises(fairpd_cli.InputError, match=r"at \[1, 2\] of its grid"):
        fairpd_cli.deblur(SEEN, grid)
