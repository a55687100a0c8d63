"""The local Wiener prior: its minimum, its gain, what it keeps, and when it is the default."""

import json

import numpy as np
import pytest
from scipy import ndimage
from scipy.fft import dctn
from skimage import data

import fairpd_cli
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.priors.wiener import model

CAMERA = data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3)) / 255


def psnr(x, truth):
    return -10 * np.log10(np.mean((x - truth) ** 2))


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def fibres(random):
    """Mean counts of a fluorescence micrograph."""
    field = ndimage.gaussian_filter(random.standard_normal((160, 160)), 7)
    return 2 + 40 * ndimage.gaussian_filter((np.abs(field) < 0.003) * 1.0, 1.5)


def test_the_closed_form_minimises_the_stated_objective(random, monkeypatch):
    """Against a dense solve. The picture of 4 × 4 pixels has a margin of 1, and two grids of 2 × 2 blocks."""
    monkeypatch.setattr(model, "_PICTURE_GRIDS", [((1, 2, 2), (0, 0, 0)), ((1, 2, 2), (0, 4, 4))])
    picture, noise = random.standard_normal((2, 1, 1, 4, 4))
    found = model.minimise(picture, noise, noise, (0, 0, 0), lambda share: None)
    b, noise = (np.pad(part[0, 0], 1, "symmetric").ravel() for part in (picture, noise))
    frames, penalties, centres = [], [], []
    for first, last in ((1, 5), (0, 6)):
        frame, free = np.eye(36).reshape(36, 6, 6), np.ones((6, 6), bool)
        for row in range(first, last, 2):
            for column in range(first, last, 2):
                block = np.s_[..., row : row + 2, column : column + 2]
                frame[block], free[block] = dctn(frame[block], axes=(1, 2), norm="ortho"), [[1, 0], [0, 0]]
        frames.append(frame := frame.reshape(36, 36).T)
        gain = 1 - frame @ noise / (frame @ b + 1e-30)
        centres.append(3 * (gain > 1) * (frame @ b) / np.sqrt(2))
        share = np.clip(np.where(gain > 1, (gain - 1) / 2, 1 - gain), 1e-6, 1 - 1e-6)
        penalties.append(np.where(free.ravel(), 0, share / (1 - share)))
    a, penalty = np.concatenate(frames) / np.sqrt(2), np.concatenate(penalties)
    system = np.concatenate([a.T, np.eye(72) - a @ a.T, np.diag(np.sqrt(penalty))])
    c, squares, *_ = np.linalg.lstsq(
        system, np.concatenate([b, np.zeros(72), np.sqrt(penalty) * np.concatenate(centres)])
    )
    np.testing.assert_allclose((a.T @ c).reshape(6, 6)[1:5, 1:5], (picture - found.removed)[0, 0], atol=1e-8)
    assert (found.objective, found.bound) == pytest.approx((squares[0] / 2, squares[0] / 2))


def test_the_gap_shows_a_wrong_picture(random):
    problem = model.Problem(*random.standard_normal((3, 3, 1, 40, 50)), (0, 0, 0))
    removed = problem.removed(lambda share: None)
    objective, bound = problem.certificate(removed, lambda share: None)
    assert objective == pytest.approx(bound, rel=1e-9)
    objective, same = problem.certificate(1.1 * removed, lambda share: None)
    assert same == bound and objective > 1.001 * bound


def test_no_pilot_can_add_what_the_data_lack(random):
    """The gains are at most 3, however much the pilot has made up."""
    b = 0.01 * random.standard_normal((1, 1, 64, 64))
    x = b - model.minimise(b, b - CAMERA[:64, 100:164], b, (0, 0, 0), lambda share: None).removed
    assert np.linalg.norm(x) < 3 * np.linalg.norm(b)


def test_a_micrograph_beats_the_best_gaussian_blur(random, fibres):
    counts = random.poisson(fibres).astype(np.float32)
    result = fairpd_cli.denoise(counts)
    summary = result.summary
    assert (summary["prior"], summary["noise_model"], summary["converged"]) == ("wiener", "poisson", True)
    assert 0 <= summary["relative_gap"] < 1e-5 and summary["weight"] > 0
    blurs = [psnr(ndimage.gaussian_filter(counts, width), fibres) for width in np.linspace(0.6, 2, 8)]
    assert psnr(result.x, fibres) > max(blurs) + 0.3
    assert result.x.mean() == pytest.approx(counts.mean(), rel=1e-3)


@pytest.mark.parametrize(("width", "peak"), [(1, 10), (1, 100), (2, 5)])
def test_stars_keep_their_flux(random, width, peak):
    rows, columns = np.indices((160, 160))
    distances = [
        np.hypot(rows - y, columns - x) for y, x in 20 + 30 * np.argwhere(np.ones((5, 5))) + random.random((25, 2))
    ]
    seen = random.normal(50, 1, rows.shape) + sum(peak * np.exp(-0.5 * (r / width) ** 2) for r in distances)
    aperture = np.min(distances, axis=0) < 3 * width + 0.5
    assert (fairpd_cli.denoise(seen).x - 50)[aperture].sum() == pytest.approx((seen - 50)[aperture].sum(), rel=0.02)


def test_correlated_noise_is_removed_by_the_default_and_by_tv(random):
    noisy = CAMERA + ndimage.gaussian_filter(random.normal(0, 0.15, CAMERA.shape), 0.8)
    best = max(psnr(fairpd_cli.denoise(noisy, weight=weight).x, CAMERA) for weight in (0.03, 0.045, 0.07, 0.1))
    assert best > psnr(noisy, CAMERA) + 2
    assert psnr(fairpd_cli.denoise(noisy).x, CAMERA) > best - 0.3
    assert psnr(fairpd_cli.denoise(noisy, prior="tv").x, CAMERA) > best - 0.5


@pytest.mark.parametrize("options", [{"weight": 0.5}, {"sigma": 2}, {"stop": "gap"}, {"method": "cv", "tol": 0.1}])
def test_what_named_tv_and_least_squares_still_does(random, fibres, options):
    summary = fairpd_cli.denoise(random.poisson(fibres).astype(np.float32), **options).summary
    assert (summary["prior"], summary["noise_model"]) == ("tv", "gaussian")


def test_on_white_noise_the_default_beats_tv_and_is_certified(random):
    noisy = CAMERA + random.normal(0, 0.05, CAMERA.shape)
    result = fairpd_cli.denoise(noisy)
    assert result.summary["prior"] == "wiener" and 0 <= result.summary["relative_gap"] < 1e-5
    assert psnr(result.x, CAMERA) > psnr(fairpd_cli.denoise(noisy, prior="tv").x, CAMERA) + 0.5


@pytest.mark.parametrize("prior", ["auto", "tv"])
def test_speckle(random, prior):
    noisy = CAMERA * random.gamma(4, 1 / 4, CAMERA.shape)
    result = fairpd_cli.denoise(noisy, prior=prior)
    assert result.summary["noise_model"] == "speckle"
    assert psnr(result.x, CAMERA) > psnr(ndimage.uniform_filter(noisy, 5), CAMERA) + 1


def test_speckle_on_an_even_ground_can_be_named(random):
    result = fairpd_cli.denoise(random.gamma(4, 1 / 4, (64, 64)), noise_model="speckle")
    assert result.summary["noise_profile"]["looks"] == pytest.approx(4, rel=0.25) and result.x.std() < 0.1


def test_salt_and_pepper_is_found(random):
    noisy = np.where(random.random(CAMERA.shape) < 0.1, random.integers(2, size=CAMERA.shape), CAMERA)
    result = fairpd_cli.denoise(noisy)
    assert result.summary["noise_model"] == "impulse" and psnr(result.x, CAMERA) > 33


@pytest.mark.parametrize("prior", ["auto", "tv"])
@pytest.mark.parametrize(("offset", "read_noise"), [(0, 2), (500, 0)])
def test_the_poisson_model_takes_an_offset_and_negative_counts(random, fibres, prior, offset, read_noise):
    seen = random.poisson(fibres) + random.normal(offset, read_noise, fibres.shape)
    x = fairpd_cli.denoise(seen, noise_model="poisson", prior=prior).x - offset
    assert psnr(x, fibres) > psnr(seen - offset, fibres) + (6 if prior == "auto" else 3)
    assert x.mean() == pytest.approx(fibres.mean(), rel=0.02 if prior == "auto" else 0.1)


def test_a_volume_gains_from_its_depth(random):
    truth = 5 + 400 * ndimage.gaussian_filter(random.random((16, 48, 48)) < 0.004, 1.5, output=float) * 10
    counts = random.poisson(truth).astype(np.float32)
    slices = np.stack([fairpd_cli.denoise(one, prior="wiener").x for one in counts])
    assert psnr(fairpd_cli.denoise(counts).x, truth) > psnr(slices, truth) + 1


@pytest.mark.parametrize("shape", [(1, 1), (1, 50), (5, 3), (30, 30, 3), (3, 20, 20)])
@pytest.mark.parametrize("scale", [0, 1e-25, 1e25])
def test_any_shape_and_scale(random, shape, scale):
    image = random.standard_normal(shape).astype(np.float32)
    x = fairpd_cli.denoise(scale * image, prior="wiener", sigma=scale or 1).x
    np.testing.assert_allclose(x, scale * fairpd_cli.denoise(image, prior="wiener", sigma=1).x, atol=scale * 1e-4)


def test_thick_slices_may_lie_along_any_axis(random):
    volume = CAMERA[40:200:16, 100:140][:, None, :] + CAMERA[100:132, 60:100] + random.normal(0, 0.02, (10, 32, 40))
    volume += random.normal(0, 0.1, (10, 1, 1))
    turned = fairpd_cli.denoise(volume.swapaxes(0, 2), axes="ZYX", prior="wiener").x.swapaxes(0, 2)
    np.testing.assert_allclose(turned, fairpd_cli.denoise(volume, axes="ZYX", prior="wiener").x, atol=1e-5)


def test_missing_values_stay_missing(random, fibres):
    counts = random.poisson(fibres).astype(np.float32)
    counts[:30, :30] = np.nan
    x = fairpd_cli.denoise(counts, nodata=np.nan).x
    assert (
        np.array_equal(np.isnan(x), np.isnan(counts)) and psnr(x[30:], fibres[30:]) > psnr(counts[30:], fibres[30:]) + 5
    )


@pytest.mark.parametrize("options", [{"method": "cv"}, {"noise_model": "impulse"}, {"noise_profile": "{}"}])
def test_refusals(options):
    with pytest.raises(InputError, match=r"wiener|noise_profile"):
        fairpd_cli.denoise(CAMERA, prior="wiener", **options)


def test_tiles_and_the_written_config_repeat_a_run(fairpd, random, fibres):
    np.save("in.npy", random.poisson(fibres).astype(np.float32))
    fairpd("denoise in.npy -o whole.npy")
    fairpd("denoise in.npy -o tiled.npy --tile 80")
    np.testing.assert_allclose(np.load("tiled.npy"), np.load("whole.npy"), atol=1e-3)
    with open("job.yaml", "w") as file:
        json.dump({"problem": "denoise", "input": "in.npy"}, file)
    fairpd("run job.yaml -o first")
    fairpd("run first/config.yaml -o second")
    with open("first/config.yaml") as file:
        assert "kind: photon" in file.read()
    assert np.array_equal(np.load("first/restored.npy"), np.load("second/restored.npy"))


def test_sparse_counts_stay_positive_and_keep_their_sum(random, fibres):
    counts = random.poisson((fibres - 2) / 10).astype(np.float32)
    x = fairpd_cli.denoise(counts).x
    assert x.min() >= 0 and x.sum() == pytest.approx(counts.sum(), rel=0.02)


def test_a_profile_for_other_channels_is_refused():
    profile = {"kind": "camera", "sigma": 0.1, "components": [{"brightness": [0], "level": [0.1]}] * 3}
    with pytest.raises(InputError, match="3 channels"):
        fairpd_cli.denoise(CAMERA, noise_profile=profile)


def test_deblurring_weighs_correlated_noise_by_what_the_blur_lets_through(random):
    truth = CAMERA[20:148, 60:188]
    seen = ndimage.gaussian_filter(truth, 1.2) + ndimage.gaussian_filter(random.normal(0, 0.08, truth.shape), 0.7)
    options = {"psf": "gaussian:1.2", "boundary": "reflect", "tol": 0.01}
    best = max(psnr(fairpd_cli.deblur(seen, weight=weight, **options).x, truth) for weight in (0.007, 0.014, 0.028))
    assert psnr(fairpd_cli.deblur(seen, **options).x, truth) > best - 0.7


def test_bounds_that_cut_the_picture_get_no_false_certificate(fibres, random):
    counts = random.poisson(fibres).astype(np.float32)
    assert fairpd_cli.denoise(counts, bounds=(0, 100)).summary["prior"] == "wiener"
    assert fairpd_cli.denoise(counts, bounds=(5, 20)).summary["prior"] == "tv"
    named = fairpd_cli.denoise(counts, bounds=(5, 20), prior="wiener")
    assert named.summary["gap"] is None and named.x.min() >= 5
    with pytest.raises(InputError, match="no gap"):
        fairpd_cli.denoise(counts, bounds=(5, 20), prior="wiener", stop="gap")
