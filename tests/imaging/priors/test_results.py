"""What the priors and noise models do to pictures, through the public functions."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data, restoration
from skimage.metrics import peak_signal_noise_ratio as psnr

import fairpd_cli as fairpd
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.estimate.noise.spikes import salt_and_pepper

CAMERA = data.camera()[80:208, 180:308] / 255


def score(x, truth=CAMERA):
    return psnr(truth, x, data_range=1)


def peppered(image, share):
    hit, salt = np.random.default_rng(0).random((2, *image.shape))
    return np.where(hit < share, salt.round(), image), hit < share


def test_tgv_restores_a_ramp_without_stairs():
    y, x = np.indices((64, 64))
    ramps = np.where(y < 32, x, 63 - x) / 63
    noisy = ramps + 0.05 * np.random.default_rng(0).standard_normal(ramps.shape)
    tv, tgv = (score(fairpd.denoise(noisy, prior=prior).x, ramps) for prior in ("tv", "tgv"))
    assert tgv > tv + 2


@pytest.mark.parametrize("kind", ["random", "scratches"])
def test_default_inpainting_beats_biharmonic_and_keeps_what_is_known(kind):
    y, x = np.indices(CAMERA.shape)
    mask = np.random.default_rng(0).random(x.shape) < 0.5 if kind == "random" else (x + 2 * y) % 50 < 8
    result = fairpd.inpaint(np.where(mask, 0, CAMERA), mask)
    assert (result.summary["prior"], result.summary["converged"]) == ("guided", True)
    assert score(result.x) > score(restoration.inpaint_biharmonic(CAMERA, mask)) + 0.3
    np.testing.assert_array_equal(result.x[~mask], CAMERA[~mask])


def test_an_edge_goes_on_through_a_wide_hole():
    y, x = np.indices((128, 128))
    edge, mask = 0.2 + 0.6 * ndimage.gaussian_filter((x > y) * 1.0, 1), (abs(x - 64) < 16) & (abs(y - 64) < 16)
    assert score(fairpd.inpaint(edge, mask).x, edge) > score(restoration.inpaint_biharmonic(edge, mask), edge) + 3


def test_poisson_deblurring_beats_richardson_lucy_at_its_best():
    psf = np.ones((5, 5)) / 25
    counts = np.random.default_rng(0).poisson(100 * ndimage.convolve(CAMERA, psf)).astype(np.uint16)
    padded = np.pad(counts / 100, 10, "symmetric")
    lucy = max(score(restoration.richardson_lucy(padded, psf, count)[10:-10, 10:-10]) for count in range(1, 16))
    assert score(fairpd.deblur(counts, psf, noise_model="poisson").x * 65535 / 100) > lucy + 0.5


@pytest.mark.parametrize("extreme", [True, False])
def test_impulse_denoising_beats_the_best_median(extreme):
    noisy, hit = peppered(CAMERA, 0.15)
    if not extreme:
        noisy[hit] = np.random.default_rng(1).random(hit.sum())
    median = max(score(ndimage.median_filter(noisy, size)) for size in (3, 5, 7))
    assert score(fairpd.denoise(noisy, noise_model="impulse").x) > median + (6 if extreme else 0.3)


def test_black_and_white_areas_are_not_taken_for_impulses():
    image = CAMERA.clip(0.1, 0.9)
    image[:40], image[90:, :50] = 0, 1
    noisy, hit = peppered(image, 0.1)
    found = salt_and_pepper(noisy[None, None])[0, 0]
    assert found[50:80][hit[50:80]].all()
    assert not found[50:80][~hit[50:80]].any()
    assert found[3:37, 3:-3][~hit[3:37, 3:-3]].mean() < 0.01


def test_impulses_are_found_within_noise_that_reaches_past_them():
    noisy, hit = peppered(CAMERA + 0.1 * np.random.default_rng(1).standard_normal(CAMERA.shape), 0.1)
    assert np.count_nonzero(salt_and_pepper(noisy[None, None])[0, 0] != hit) < 5


def test_a_black_and_white_page_keeps_its_strokes():
    page = np.ones((96, 96))
    page[10:86, 20:26] = page[40:46, 10:86] = 0
    assert np.mean(fairpd.denoise(peppered(page, 0.05)[0], noise_model="impulse").x.round() != page) < 0.003


@pytest.mark.parametrize("white", [0.4, 0.5, 0.6])
def test_a_two_tone_picture_keeps_its_shapes(white):
    blobs = data.binary_blobs(128, 0.15, volume_fraction=white, rng=0) * 1.0
    assert np.mean(fairpd.denoise(peppered(blobs, 0.1)[0], noise_model="impulse").x.round() != blobs) < 0.02


MODELS = [{"prior": "tgv"}, {"noise_model": "poisson"}, {"noise_model": "impulse"}, {}]


@pytest.mark.parametrize("options", MODELS, ids=str)
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (12, 12), (2, 5, 4)])
@pytest.mark.parametrize("value", [0.0, 0.4])
def test_a_constant_stays_that_constant(options, shape, value):
    flat = np.full(shape, value, np.float32)
    results = [fairpd.denoise(flat, **options), fairpd.upscale(flat, 2, **options)]
    if flat.size > 1:
        results.append(fairpd.inpaint(flat, np.arange(flat.size).reshape(shape) % 3 == 1, **options))
    if min(shape) > 3:
        results.append(fairpd.deblur(flat, np.eye(3), **options))
    for result in results:
        np.testing.assert_allclose(result.x, value, atol=1e-5)
        assert result.summary["converged"]


@pytest.mark.parametrize("options", MODELS, ids=str)
def test_results_follow_the_scale_of_the_data(options):
    noisy, mask = np.random.default_rng(0).poisson(50 * CAMERA[:48, :48]) / 50, np.eye(48)
    for run in (lambda x: fairpd.upscale(x, 2, **options).x, lambda x: fairpd.inpaint(x, mask, **options).x):
        for scale in (1e-6, 4095):
            np.testing.assert_allclose(run(noisy * scale) / scale, run(noisy), atol=5e-3)


def test_results_do_not_depend_on_the_threads():
    image = data.astronaut()[:400]
    mask = np.random.default_rng(0).random(image.shape[:2]) < 0.3
    for options in ({"prior": "tgv"}, {"prior": "guided"}, {"noise_model": "poisson", "weight": 0.1}):
        one, three = (fairpd.inpaint(image, mask, threads=n, tol=0, max_iter=3, **options).x for n in (1, 3))
        np.testing.assert_array_equal(one, three)


@pytest.mark.parametrize(
    ("run", "words"),
    [
        (lambda: fairpd.denoise(CAMERA - 0.5, noise_model="poisson"), "needs counts"),
        (lambda: fairpd.denoise(CAMERA, noise_model="poisson", bounds=(-2, -1)), "model.bounds"),
        (lambda: fairpd.denoise(CAMERA, noise_model="poisson", prior="nonlocal"), "does not go with"),
        (lambda: fairpd.denoise(CAMERA, noise_model="impulse", prior="nonlocal"), "does not go with"),
        (lambda: fairpd.denoise(CAMERA, prior="guided"), "only fills"),
        (lambda: fairpd.denoise(CAMERA, prior="tgv", stop="gap"), "no dual bound"),
        (lambda: fairpd.deblur(CAMERA, [[-0.1, 1.2, -0.1]], noise_model="poisson"), "negative"),
        (lambda: fairpd.inpaint(CAMERA, np.eye(128), prior="guided", weight=0.1), "no weight"),
        (lambda: fairpd.upscale(CAMERA, 2, prior="tgv", rank_weight=0.1), "rank_weight"),
    ],
)
def test_pairings_with_no_meaning_are_refused(run, words):
    with pytest.raises(InputError, match=words):
        run()


@pytest.mark.parametrize("name", ["grass", "gravel"])
def test_a_shrunk_texture_that_looks_like_noise_is_not_wiped_out(name):
    truth = getattr(data, name)()[:256, :256]
    small = Image.fromarray(truth).resize((64, 64), Image.Resampling.BICUBIC)
    ours, cubic = fairpd.upscale(np.array(small), 4).image, small.resize((256, 256), Image.Resampling.BICUBIC)
    assert np.mean((ours * 1.0 - truth) ** 2) < np.mean((np.array(cubic) * 1.0 - truth) ** 2)
