"""Blur acts on light: a file's gamma, and the background behind stars."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import color, data

import fairpd_cli
from fairpd_cli.imaging import gamma
from fairpd_cli.imaging.estimate.blur.background import has_background
from fairpd_cli.imaging.estimate.blur.encoding import is_srgb
from fairpd_cli.imaging.psf import shapes

PLACES = tuple(np.mgrid[12:90:18, 12:90:18].reshape(2, -1))
FLUXES = np.geomspace(3e3, 1e5, len(PLACES[0]))


def stars(sky):
    points = np.zeros((96, 96))
    points[PLACES] = FLUXES
    return np.float32(np.random.default_rng(0).poisson(ndimage.gaussian_filter(points, 1.8) + sky))


def fluxes(image):
    return ndimage.uniform_filter(np.float64(image), 15)[PLACES] * 15**2


def test_the_srgb_curve_is_scikit_images():
    levels = np.linspace(0, 1, 256)
    light = gamma.linear(levels, "srgb")
    np.testing.assert_allclose(light, color.rgb2xyz(np.outer(levels, np.ones(3)))[:, 1], atol=1e-6)
    np.testing.assert_allclose(gamma.encoded(light, "srgb"), levels, atol=1e-6)


@pytest.mark.parametrize("curve", ["srgb", 2.2])
def test_dark_twigs_on_snow_come_back_in_linear_light(fairpd, curve):
    picture = Image.new("L", (96, 96), 235)
    for ends in np.random.default_rng(0).integers(0, 96, (8, 4)).tolist():
        ImageDraw.Draw(picture).line(ends, 50, 3)
    truth = ndimage.gaussian_filter(np.asarray(picture) / 255, 0.5)
    seen = gamma.encoded(ndimage.gaussian_filter(gamma.linear(truth, curve), 1.2), curve)
    Image.fromarray(np.uint8(np.rint(255 * seen))).save("in.png")
    errors = []
    for flag in ("none", curve):
        summary = fairpd.summary(f"deblur in.png --psf gaussian:1.2 --gamma {flag} --prior tv -o {flag}.png")
        errors.append(np.mean((np.asarray(Image.open(f"{flag}.png")) / 255 - truth) ** 2))
    assert summary["gamma"] == curve and errors[1] < errors[0] / 4


@pytest.mark.parametrize("curve", ["srgb", 1])
def test_a_disk_tells_whether_it_acted_on_linear_light(curve):
    light = ndimage.convolve(gamma.linear(data.camera()[60:260, 140:340] / 255, curve), shapes.disk(4))
    seen = np.rint(255 * gamma.encoded(light, curve)) / 255
    assert is_srgb(seen[None, None], None, shapes.disk(4)[None]) == (curve == "srgb")


def test_a_gamma_that_is_no_curve_is_refused(fairpd):
    np.save("in.npy", np.ones((8, 8)))
    fairpd.refuses("deblur in.npy --psf disk:1 --gamma 0 -o out.npy", "gamma", "srgb")


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize("slope", [0, 3])
def test_stars_get_no_dark_rings_and_keep_their_flux(noise, slope):
    sky = 1000.0 + slope * np.arange(96)
    seen = stars(sky)
    result = fairpd_cli.deblur(seen, "gaussian:1.8", noise_model=noise)
    above = result.x - sky
    assert result.summary["background"] == "fit" and above.min() > -(1000**0.5)
    assert above[PLACES].sum() > 2 * (seen - sky)[PLACES].sum()
    assert fluxes(above).sum() == pytest.approx(FLUXES.sum(), rel=0.02)
    np.testing.assert_allclose(fluxes(above)[-8:], FLUXES[-8:], rtol=0.02)


@pytest.mark.parametrize("name", ["camera", "coins", "page", "gravel", "moon"])
def test_a_picture_with_dark_things_in_it_has_no_background(name):
    scene = ndimage.gaussian_filter(getattr(data, name)()[:256, :256] / 255, 1.5)
    seen = scene + np.random.default_rng(0).normal(0, 0.02, scene.shape)
    assert not has_background(seen[None, None], None, shapes.ellipse(1.5, 1.5, 0)[None])
