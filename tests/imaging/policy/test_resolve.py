import tracemalloc

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, restoration

import fairpd_cli as fairpd
from fairpd_cli.imaging.estimate.noise.white import estimate_gain, estimate_sigma
from fairpd_cli.imaging.policy.resolve import make_task, resolve

CAMERA = data.camera()[::2, ::2] / 255
PSF = np.ones((1, 3, 3)) / 9


def noisy(image, sigma):
    return image + sigma * np.random.default_rng(0).standard_normal(image.shape)


def error(x, truth):
    return 10 * np.log10(np.mean((x - truth) ** 2))


def tasks():
    image = noisy(CAMERA[40:120, 80:160], 0.05).clip(0).astype(np.float32)[None, None]
    mask = np.random.default_rng(1).random(image.shape) < 0.2
    return {
        "denoise": make_task("denoise", image),
        "no-data": make_task("denoise", image, mask),
        "inpaint": make_task("inpaint", image, mask),
        "noisy inpaint": make_task("inpaint", image, mask, sigma=0.05),
        "deblur": make_task("deblur", image, psf=PSF),
        "upscale": make_task("upscale", image, factor=(1, 2, 2)),
        "lrtv": make_task("upscale", image, factor=(1, 2, 2), prior="tv"),
        "poisson": make_task("denoise", image, noise_model="poisson"),
        "impulse": make_task("denoise", image, noise_model="impulse"),
        "nonlocal": make_task("denoise", image, prior="nonlocal"),
    }


def choices(task):
    return task.model.prior.name, task.model.weight, task.model.rank_weight, task.model.sigma


@pytest.mark.parametrize("sigma", [0.03, 0.2])
@pytest.mark.parametrize("kind", ["grey", "clipped", "colour", "volume"])
def test_the_denoising_weight_is_near_the_best_in_hindsight(kind, sigma):
    truth, options = data.chelsea()[50:200, 100:250] / 255 if kind == "colour" else CAMERA, {}
    if kind == "volume":
        blobs = ndimage.gaussian_filter(np.random.default_rng(2).standard_normal((24, 64, 64)), (2, 4, 4))
        truth, options = ndimage.gaussian_filter((blobs > 0) * 0.6 + 0.2, 0.7), {"spacing": (2, 1, 1)}
    observed = noisy(truth, sigma).clip(0, 1) if kind == "clipped" else noisy(truth, sigma)
    best = min(
        error(fairpd.denoise(observed, weight=w, **options).x, truth) for w in sigma * np.geomspace(0.2, 2.5, 13)
    )
    assert error(fairpd.denoise(observed, **options).x, truth) < best + 0.3


def test_deblurring_beats_the_best_wiener_filter():
    psf = np.eye(9) / 9
    blurry, truth = noisy(ndimage.convolve(CAMERA, psf), 0.01)[20:-20, 20:-20], CAMERA[20:-20, 20:-20]
    padded = np.pad(blurry, 20, "edge")
    wiener = min(error(restoration.wiener(padded, psf, b)[20:-20, 20:-20], truth) for b in np.geomspace(1e-3, 1, 10))
    assert error(fairpd.deblur(blurry, psf).x, truth) < wiener - 2


def test_mri_is_enlarged_far_better_than_by_splines(shared_data):
    import nibabel

    truth = np.asarray(nibabel.load(shared_data / "mri" / "brainweb_t1.nii.gz").dataobj)[:, :, 80] / 255
    small = ndimage.gaussian_filter(truth, 1).reshape(90, 2, 108, 2).mean(axis=(1, 3))
    for observed, lead in ((small, 5), (noisy(small, 0.03), 1)):
        cubic = ndimage.zoom(observed, 2, order=3, mode="reflect", grid_mode=True)
        assert error(fairpd.upscale(observed, 2, psf="gaussian:1").x, truth) < error(cubic, truth) - lead
        assert error(fairpd.upscale(observed, 2).x, truth) < error(cubic, truth)


def test_a_clean_picture_is_left_nearly_alone():
    for picture in (data.camera(), data.astronaut()):
        assert error(fairpd.denoise(picture).x, picture / 255) < -42


def test_grey_saved_as_colour_is_denoised_like_grey():
    observed = noisy(CAMERA, 0.08)
    assert error(fairpd.denoise(np.dstack([observed] * 3)).x[..., 0], fairpd.denoise(observed).x) < -50


@pytest.mark.parametrize("name", tasks())
def test_the_choice_repeats_and_a_resolved_task_stays(name):
    resolved = resolve(tasks()[name])
    assert choices(resolved) == choices(resolve(tasks()[name])) == choices(resolve(resolved))


@pytest.mark.parametrize("name", ["denoise", "no-data", "deblur", "upscale"])
@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (4000, -1000)])
def test_the_weight_follows_scale_and_offset(name, scale, offset):
    task = tasks()[name]
    moved = resolve(task.with_data(values=task.observed * scale + offset))
    assert moved.model.weight == pytest.approx(scale * resolve(task).model.weight, rel=0.01)


def test_what_stands_under_the_mask_has_no_effect():
    task = tasks()["no-data"]
    assert choices(resolve(task.with_data(values=np.where(task.mask, 99, task.observed)))) == choices(resolve(task))


def test_default_priors():
    priors = {name: resolve(task).model.prior.name for name, task in tasks().items()}
    assert [priors[name] for name in ("denoise", "inpaint", "noisy inpaint", "deblur", "upscale")] == [
        "wiener", "guided", "tv", "tv", "tgv",
    ]  # fmt: skip
    for name in ("inpaint", "upscale"):
        assert choices(resolve(tasks()[name].with_model(weight=0.01)))[:3] == ("tv", 0.01, 0)
    assert fairpd.upscale(CAMERA[:32, :32], 2, stop="gap", tol=0.01).summary["prior"] == "tv"


@pytest.mark.parametrize("noise_model", ["gaussian", "poisson", "impulse"])
def test_a_huge_image_is_not_copied(noise_model):
    task = make_task("denoise", tasks()["denoise"].observed, noise_model=noise_model)
    resolve(task)
    huge = np.tile(task.observed, (1, 1, 80, 80))
    tracemalloc.start()
    resolve(task.with_data(values=huge))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < huge.size / 2  # Bytes: less than even a mask takes.


@pytest.mark.parametrize("sigma", [0.03, 0.2])
def test_the_noise_level_is_found(sigma):
    assert estimate_sigma(noisy(CAMERA, sigma)[None, None]) == pytest.approx(sigma, rel=0.08)


@pytest.mark.parametrize("peak", [2, 20, 200])
def test_the_value_of_a_photon_is_found(peak):
    counts = np.random.default_rng(0).poisson(
        peak * ndimage.gaussian_filter(CAMERA, 0.7)
    )  # Without the picture's own grain.
    assert estimate_gain(3.5 * counts[None, None]) == pytest.approx(3.5, rel=0.1)
