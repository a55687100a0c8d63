"""What real pictures add to a blur: an inexact PSF, lamps, padding, transparency, and an unknown shrinking filter."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, signal
from skimage import data
from skimage.restoration import denoise_tv_chambolle

import fairpd_cli
from fairpd_cli.imaging.estimate.blur.model_error import model_error
from fairpd_cli.imaging.estimate.blur.padding import padding
from fairpd_cli.imaging.estimate.blur.refit import Refit
from fairpd_cli.imaging.forward.decimation import Decimation
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.psf import shapes

SCENE = data.camera()[80:208, 180:308] / 255
LINE = shapes.line(9, 0.5)


def psnr(x, truth):
    return -10 * np.log10(np.mean((x - truth) ** 2))


def as_bytes(x):
    return np.uint8(np.rint(255 * x.clip(0, 1)))


def test_an_inexact_psf_shows_as_noise_and_an_exact_one_does_not():
    exact = ndimage.convolve(SCENE, LINE)
    assert model_error(exact[None, None], None, LINE[None])[0] < 0.004
    off = ndimage.convolve(SCENE, shapes.line(8, 0.7))
    least, seen = model_error(off[None, None], None, LINE[None])
    assert seen and least > 0.004
    assert (
        psnr(fairpd_cli.deblur(off, LINE).x, SCENE)
        > psnr(fairpd_cli.deblur(off, LINE, sigma=3e-4, max_iter=150).x, SCENE) + 2
    )


def test_a_scenes_own_lines_do_not_pass_for_an_inexact_psf():
    psf = np.outer(*[shapes.bell(0.6)] * 2)
    for picture in (data.brick(), data.grass(), data.camera()):
        assert not model_error(as_bytes(ndimage.convolve(picture / 255, psf))[None, None] / 255, None, psf[None])[1]


def test_refitting_brings_a_measured_kernel_nearer_to_the_true_one():
    true = ndimage.gaussian_filter(np.pad(shapes.line(11, 0.5), 1), 0.5)
    measured = true * np.random.default_rng(0).lognormal(0, 0.1, true.shape)
    measured /= measured.sum()
    scene = data.camera()[60:320, 140:400] / 255
    seen = signal.fftconvolve(scene, true, "valid")
    refit = Refit(make_task("deblur", seen[None, None]), measured[None])
    fitted = refit(denoise_tv_chambolle(scene, 0.05)[None, None])[0]
    assert fitted.sum() == pytest.approx(1) and ((fitted > 0) == (measured > 0)).all()
    assert np.abs(fitted - true).sum() < 0.8 * np.abs(measured - true).sum()


def test_clipped_lamps_stay_lit_and_do_not_ring(fairpd):
    scene = 0.6 * SCENE
    scene[30:33, 30:33] = scene[90:94, 70:74] = 15
    Image.fromarray(as_bytes(ndimage.convolve(scene, LINE))).save("in.png")
    np.save("psf.npy", LINE)
    fairpd("deblur in.png --psf psf.npy --prior tv -o aware.png")
    fairpd("deblur in.png --psf psf.npy --prior tv -o plain.png --saturation none")
    aware, plain = (np.asarray(Image.open(f"{name}.png")) / 255 for name in ("aware", "plain"))
    assert aware[31, 31] == aware[92, 72] == 1
    assert psnr(aware, scene.clip(0, 1)) > psnr(plain, scene.clip(0, 1)) + 2


@pytest.mark.parametrize(
    "command", ["denoise", "deblur --psf gaussian:1", "upscale --factor 2", "inpaint --mask m.png"]
)
def test_colour_under_transparent_pixels_has_no_effect(fairpd, command):
    inside = np.hypot(*(np.indices((40, 40)) - 19.5)) < 14
    Image.fromarray(np.pad(np.full((4, 4), 255, np.uint8), ((18, 18), (6, 30)))).save("m.png")
    results = []
    for hidden in (0, 255):
        colours = np.where(inside[..., None], data.astronaut()[100:140, 200:240], hidden)
        Image.fromarray(np.uint8(np.dstack([colours, 255 * inside]))).save("in.png")
        fairpd(f"{command} in.png -o out{hidden}.png")
        result = np.asarray(Image.open(f"out{hidden}.png"))
        results.append(result[result[..., 3] > 0])
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("factor", [1, 2])
def test_bars_do_not_leak_and_are_kept(factor):
    picture = ndimage.gaussian_filter(SCENE, 1)[:48, :64]
    results = []
    for colour in (-1.0, 2.0):
        framed = np.pad(picture, ((8, 8), (0, 0)), constant_values=colour)
        options = {"psf": "gaussian:1", "weight": 1e-3}
        x = (fairpd_cli.deblur(framed, **options) if factor == 1 else fairpd_cli.upscale(framed, 2, **options)).x
        assert (x[: 8 * factor] == colour).all() and (x[-8 * factor :] == colour).all()
        results.append(x[8 * factor : -8 * factor])
    np.testing.assert_allclose(*results, atol=1e-6)


def test_a_plain_background_is_not_padding():
    square = np.pad(np.ones((20, 20)), 20)
    for picture in (square, ndimage.uniform_filter(square, 5), ndimage.gaussian_filter(square, 1.5).round(2)):
        assert padding(picture[None, None]) is None


@pytest.mark.parametrize("kind", ["BOX", "BICUBIC", "LANCZOS"])
def test_enlarging_an_ordinary_picture_beats_bicubic(kind):
    small = Image.fromarray(as_bytes(SCENE)).resize((64, 64), Image.Resampling[kind])
    bicubic = np.asarray(small.resize((128, 128), Image.Resampling.BICUBIC)) / 255
    assert psnr(fairpd_cli.upscale(np.asarray(small), 2).x, SCENE) > psnr(bicubic, SCENE) + 1


def test_what_degrade_shrank_beats_bicubic_and_gains_more_from_its_gaussian():
    small = Decimation(factor=(1, 2, 2)).simulate(SCENE[None, None])[0, 0]
    bicubic = np.asarray(Image.fromarray(np.float32(small)).resize((128, 128), Image.Resampling.BICUBIC))
    default, told = (psnr(fairpd_cli.upscale(small, 2, psf=psf).x, SCENE) for psf in ("auto", "gaussian:1"))
    assert told > default > psnr(bicubic, SCENE)


def test_thick_slices_beat_cubic_splines_without_banding():
    volume = np.tanh(40 * ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(48, 24, 24)), 3))
    thick = volume.reshape(16, 3, 24, 24).mean(axis=1)
    x = fairpd_cli.upscale(thick, (3, 1, 1)).x
    assert psnr(x, volume) > psnr(ndimage.zoom(thick, (3, 1, 1), mode="reflect", grid_mode=True), volume)
    steps = [np.abs(np.diff(x, axis=0))[3 + phase : -3 : 3].mean() for phase in range(3)]
    assert max(steps) < 1.25 * min(steps)
