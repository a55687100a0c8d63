import dng
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose
from PIL import Image
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr

from fairpd_cli import io
from fairpd_cli.imaging.mosaic import noise
from fairpd_cli.imaging.mosaic.interpolation import colours_of, interpolate

FACE = data.astronaut()[60:156, 170:266] / 255
LEVELS = np.array([3000, 9000, 1000])


@pytest.mark.parametrize("pattern", [dng.BAYER, dng.X_TRANS], ids=["Bayer", "X-Trans"])
def test_photon_noise_is_measured_and_made_even(pattern):
    scene = data.astronaut()[::2, ::2].repeat(2, 0).repeat(2, 1)[:384, :384] / 255
    clean, light = ((dng.frame(scene, pattern, n, 4) - 512.0) / (dng.WHITE - 512) for n in (None, 400))
    sensor = noise.measure(light, pattern.shape)
    assert sensor.gain == pytest.approx(1 / 400, rel=0.15)
    errors = sensor.stabilised(light) - sensor.stabilised(clean)
    for part in (clean < 0.05, (clean > 0.2) & (clean < 0.7)):
        assert errors[part].std() == pytest.approx(sensor.level, rel=0.15)


def test_dim_light_comes_back_without_bias():
    sensor, random = noise.Sensor(1 / 100, 9 / 100**2), np.random.default_rng(0)
    light = (random.poisson(3, 100_000) + random.normal(0, 3, 100_000)) / 100
    assert sensor.light(sensor.stabilised(light).mean()) == pytest.approx(0.03, rel=0.03)


@pytest.mark.parametrize("pattern", [dng.BAYER, dng.X_TRANS], ids=["Bayer", "X-Trans"])
def test_interpolation_keeps_the_samples_and_a_flat_colour(pattern):
    colours = colours_of(pattern, (13, 17), (1, 4))
    assert_allclose(interpolate(1.0 * LEVELS[colours], colours), np.broadcast_to(LEVELS[:, None, None], (3, 13, 17)))


@pytest.mark.parametrize("photons", [200, 3000])
def test_the_mosaic_beats_denoising_libraws_picture(photons, fairpd):
    dng.write("shot.dng", dng.frame(FACE, photons=photons), orientation=8)
    assert fairpd.summary("denoise shot.dng -o shot.tif")["prior"] == "learned"
    tifffile.imwrite("developed.tif", io.read_image("shot.dng").data, photometric="rgb")
    fairpd("denoise developed.tif -o after.tif")
    ours, after = (psnr(np.rot90(FACE), tifffile.imread(f"{name}.tif") / 65535) for name in ("shot", "after"))
    assert ours > after + 1
    with Image.open("shot.tif") as picture:
        assert picture.getexif()[271] == "Maker"


def test_a_raw_file_in_tiles_and_with_a_convex_prior(fairpd):
    dng.write("shot.dng", dng.frame(FACE, photons=300))
    fairpd("denoise shot.dng -o whole.tif --report whole.html --removed removed.tif")
    fairpd("denoise shot.dng -o tiled.tif --tile 48 -j 1")
    assert psnr(tifffile.imread("whole.tif"), tifffile.imread("tiled.tif")) > 45
    assert fairpd.summary("denoise shot.dng -o tv.tif --prior tv")["converged"]
    assert psnr(FACE, tifffile.imread("tv.tif") / 65535) > psnr(FACE, io.read_image("shot.dng").data / 65535) + 1


@pytest.fixture
def sky(fairpd):
    """A flat field of odd size, whose colours are far apart."""
    truth = LEVELS[colours_of(dng.BAYER, (49, 63))]
    fits.writeto("sky.fits", np.uint16(np.random.default_rng(0).poisson(truth)), fits.Header({"BAYERPAT": "RGGB"}))
    return truth


@pytest.mark.parametrize("flags", ["", "--prior tv --tile 32 -j 1"])
def test_a_bayer_frame_stays_a_mosaic(flags, sky, fairpd):
    assert fairpd.summary(f"denoise sky.fits -o out.fits {flags}")["prior"] in ("tv", "wiener")
    assert fits.getheader("out.fits")["BAYERPAT"] == "RGGB"
    assert np.abs(fits.getdata("out.fits") - sky).mean() < np.abs(fits.getdata("sky.fits") - sky).mean() * 0.7


def test_colour_is_given_when_asked_for(sky, fairpd):
    fairpd("denoise sky.fits --demosaic -o out.fits")
    assert "BAYERPAT" not in fits.getheader("out.fits")
    assert_allclose(fits.getdata("out.fits").mean(axis=(1, 2)), LEVELS, rtol=0.01)
    fairpd.refuses("denoise sample:camera --demosaic -o out.png", "colour filters")
    assert "mosaic" in fairpd("upscale sky.fits --factor 2 -o large.fits").stderr
