"""`--prior learned` as users run it, on scikit-image's pictures, none of which it was trained on."""

import subprocess
import sys

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, signal
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

import fairpd_cli
from fairpd_cli import io
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.restoring import restore
from fairpd_cli.imaging.task import Origin

FACE = data.astronaut()[70:166, 170:282] / 255
PORTRAIT = data.astronaut()[:200, 150:350] / 255
"""It has the flat areas that the noise profile needs to tell grain from texture."""


def psnr(picture, truth=FACE):
    return peak_signal_noise_ratio(truth, picture / 255 if picture.dtype == np.uint8 else picture, data_range=1)


def white(shape, sigma):
    return np.random.default_rng(0).normal(0, sigma, shape)


def camera_noise(shape):
    """Grain in luma and blotches in chroma."""
    luma, chroma = np.split(white((*shape[:2], 4), 0.06), [1], axis=-1)
    return ndimage.gaussian_filter(luma, (0.6, 0.6, 0)) + ndimage.gaussian_filter(chroma, (1.5, 1.5, 0))


def as_bytes(picture):
    return np.rint(255 * picture.clip(0, 1)).astype(np.uint8)


@pytest.mark.parametrize("clean", [FACE, FACE[..., 1]], ids=["colour", "grey"])
def test_it_beats_tv_on_white_noise_whose_level_it_finds(fairpd, clean):
    np.save("in.npy", clean + white(clean.shape, 0.08))
    summary = fairpd.summary("denoise in.npy -o out.npy --prior learned --strict")
    fairpd("denoise in.npy -o tv.npy --prior tv")
    assert psnr(np.load("out.npy"), clean) > psnr(np.load("tv.npy"), clean) + 1
    assert summary["noise_profile"]["sigma"] == pytest.approx(0.08, rel=0.1)
    assert (summary["gap"], summary["stop_reason"]) == (None, "rounds")


@pytest.mark.parametrize(("least", "option"), [(1, ""), (0, "--prior learned")], ids=["default", "flat parts hidden"])
def test_it_judges_camera_noise_and_keeps_alpha(fairpd, least, option):
    noisy, alpha = as_bytes(PORTRAIT + camera_noise(PORTRAIT.shape)), as_bytes(PORTRAIT[..., :1]).clip(least)
    iio.imwrite("in.png", np.dstack([noisy, alpha]))
    fairpd(f"denoise in.png -o out.png {option}")
    restored = iio.imread("out.png")
    assert psnr(restored[..., :3], PORTRAIT) > psnr(noisy, PORTRAIT) + 2
    np.testing.assert_array_equal(restored[..., 3:], alpha)


def test_a_clean_photograph_is_left_alone():
    assert psnr(fairpd_cli.denoise(FACE, prior="learned").x) > 36


@pytest.mark.parametrize("noise", [camera_noise(PORTRAIT.shape), white(PORTRAIT.shape, 0.05)], ids=["camera", "white"])
def test_more_strength_is_smoother(noise):
    results = [fairpd_cli.denoise(PORTRAIT + noise, prior="learned", strength=strength).x for strength in (0.5, 1, 2)]
    gentle, plain, strong = (np.abs(np.diff(result, axis=0)).mean() for result in results)
    assert gentle > 1.05 * plain > 1.1 * strong


@pytest.mark.parametrize(("mode", "subsampling", "turn"), [("L", 0, 1), ("RGB", 0, 1), ("RGB", 2, 1), ("RGB", 2, 3)])
def test_jpeg_blocks_go(fairpd, mode, subsampling, turn):
    picture, exif = Image.fromarray(as_bytes(0.2 + 0.6 * FACE[:93, :107])).convert(mode), Image.Exif()
    exif[274] = turn
    picture.save("in.jpg", quality=20, subsampling=subsampling, exif=exif)
    fairpd("denoise in.jpg -o out.png")
    restored, decoded = np.rot90(iio.imread("out.png"), turn - 1) / 255, np.asarray(Image.open("in.jpg")) / 255
    truth = np.asarray(picture) / 255
    assert psnr(restored, truth) > psnr(decoded, truth) + 0.7


def test_it_deblurs_better_than_tv():
    psf = np.eye(7) / 7
    blurred, truth = signal.fftconvolve(FACE, psf[..., None], "valid"), FACE[3:-3, 3:-3]
    blurred += white(blurred.shape, 0.01)
    ours, tv = (psnr(fairpd_cli.deblur(blurred, psf, prior=prior).x, truth) for prior in ("learned", "tv"))
    assert ours > tv + 1


def test_it_enlarges_better_than_bicubic():
    small = FACE.reshape(48, 2, 56, 2, 3).mean((1, 3))
    bicubic = np.asarray(Image.fromarray(as_bytes(small)).resize((112, 96), Image.Resampling.BICUBIC))
    assert psnr(fairpd_cli.upscale(small, 2, psf=np.ones((1, 1)), prior="learned").x) > psnr(bicubic) + 0.8


def test_it_fills_holes_and_keeps_what_is_known():
    lost = np.random.default_rng(0).random(FACE.shape[:2]) < 0.5
    ours, tv = (fairpd_cli.inpaint(FACE * ~lost[..., None], lost, prior=prior).x for prior in ("learned", "tv"))
    assert psnr(ours) > psnr(tv) + 1
    np.testing.assert_array_equal(ours[~lost], FACE[~lost])


@pytest.mark.parametrize("value", [0.0, 0.5, -7e9])
@pytest.mark.parametrize("command", ["denoise", "deblur --psf gaussian:1", "upscale --factor 2"])
def test_a_constant_stays_constant(fairpd, command, value):
    np.save("in.npy", np.full((9, 12), value))
    fairpd(f"{command} in.npy -o out.npy --prior learned")
    np.testing.assert_allclose(np.load("out.npy"), value, rtol=1e-5, atol=1e-5)


def test_a_tile_of_a_jpeg_agrees_with_the_whole(tmp_path):
    Image.fromarray(data.astronaut()[:256, 150:278]).save(tmp_path / "in.jpg", quality=30)
    image = io.read_image(tmp_path / "in.jpg")
    observed = np.float32(image.data.transpose(2, 0, 1)[:, None] / 255)

    def restored(top, left):
        origin = Origin(True, False, image.quantisation, (0, top, left))
        return restore(
            make_task("denoise", observed[..., top:, left:].copy(), prior="learned", origin=origin), Settings()
        ).x

    assert np.abs(restored(20, 0)[..., 160:, :] - restored(0, 0)[..., 180:, :]).max() < 0.5 / 255


@pytest.mark.parametrize(
    ("option", "word"),
    [("--stop gap", "not convex"), ("--noise-model poisson", "poisson"), ("--method fpd3o", "solver")],
)
def test_what_it_cannot_do_is_refused(fairpd, scene, option, word):
    np.save("in.npy", scene)
    fairpd.refuses(f"denoise in.npy -o out.npy --prior learned {option}", word)


def test_the_catalogue_does_not_import_onnx_runtime():
    code = "import sys, fairpd_cli.imaging.restoring; sys.exit('onnxruntime' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize("quality", [95, 100])
def test_a_fine_jpeg_of_a_clean_picture_loses_nothing(fairpd, quality):
    Image.fromarray(as_bytes(FACE)).save("in.jpg", quality=quality)
    fairpd("denoise in.jpg -o out.png")
    assert psnr(iio.imread("out.png")) >= psnr(iio.imread("in.jpg"))


def test_a_fine_jpeg_of_a_noisy_picture_is_denoised(fairpd):
    clean = PORTRAIT
    Image.fromarray(as_bytes(clean + camera_noise(clean.shape))).save("in.jpg", quality=97)
    fairpd("denoise in.jpg -o out.png")
    assert psnr(iio.imread("out.png"), clean) > psnr(iio.imread("in.jpg"), clean) + 2


def test_a_dark_jpeg_keeps_its_light(fairpd):
    Image.fromarray(data.hubble_deep_field()[300:428, 300:428]).save("in.jpg", quality=30)
    fairpd("denoise in.jpg -o out.png")
    assert iio.imread("out.png").mean() == pytest.approx(iio.imread("in.jpg").mean(), rel=0.005)
