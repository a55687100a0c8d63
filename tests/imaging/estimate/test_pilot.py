"""The estimator through `denoise`: what must not change its gain, and whether its stated error is the true one."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import fairpd_cli
from fairpd_cli.errors import FairpdWarning
from fairpd_cli.imaging.estimate.pilot import Told, estimate, planes

SCENES = {"grey": data.camera()[60:220, 170:330] / 255, "colour": data.astronaut()[40:200, 150:310] / 255}
NOISES = {
    "white": lambda clean, random: clean + random.normal(0, 0.06, clean.shape),
    "photons": lambda clean, random: random.poisson(30 * clean) / 30,
    "grain": lambda clean, random: (
        clean + ndimage.gaussian_filter(random.normal(0, 0.15, clean.shape), 0.7, axes=(0, 1))
    ),
}
CASES = [("grey", "white"), ("grey", "photons"), ("colour", "grain")]


def noisy(scene, noise, seed=0):
    return NOISES[noise](SCENES[scene], np.random.default_rng(seed)).astype(np.float32)


def gain(x, seen, clean):
    return 10 * np.log10(np.mean((seen - clean) ** 2) / np.mean((x - clean) ** 2))


@pytest.mark.parametrize(("scene", "noise"), CASES)
def test_small_changes_move_neither_the_prior_nor_the_gain(scene, noise):
    seen, clean = noisy(scene, noise), SCENES[scene]
    hot, bars = seen.copy(), [(13, 20), (0, 9), (0, 0)][: seen.ndim]
    hot[0, 80] = 6e4
    changes = {
        "mirrored": (seen[:, ::-1], lambda x: x[1:, ::-1]),
        "transposed": (seen.swapaxes(0, 1), lambda x: x.swapaxes(0, 1)[1:]),
        "lost row": (seen[1:], lambda x: x),
        "hot pixel": (hot, lambda x: x[1:]),
        "bars": (np.pad(seen, bars), lambda x: x[14:-20, :-9]),
    }
    first = gain(fairpd_cli.denoise(seen).x[1:], seen[1:], clean[1:])
    assert first > 4
    for name, (changed, back) in changes.items():
        result = fairpd_cli.denoise(changed)
        assert result.summary["prior"] == "wiener", name
        assert gain(back(result.x), seen[1:], clean[1:]) == pytest.approx(first, abs=0.2), name
    again = noisy(scene, noise, seed=1)
    assert gain(fairpd_cli.denoise(again).x[1:], again[1:], clean[1:]) == pytest.approx(first, abs=0.2)


@pytest.mark.parametrize("value", [-9999, -3.4e38])
def test_fill_values_stay_and_spoil_nothing(value):
    seen, clean = noisy("grey", "white"), SCENES["grey"]
    filled = np.zeros(seen.shape, bool)
    filled[[40, 41, 90, 15], [70, 70, 20, 100]] = True
    x, plain = fairpd_cli.denoise(np.where(filled, np.float32(value), seen)).x, fairpd_cli.denoise(seen).x
    assert (x[filled] == np.float32(value)).all()
    assert gain(x[~filled], plain[~filled], clean[~filled]) > -0.1


@pytest.mark.parametrize(("scene", "noise"), CASES)
def test_the_stated_error_is_the_true_one(scene, noise):
    result = fairpd_cli.denoise(noisy(scene, noise))
    errors = np.abs(result.x - SCENES[scene])
    assert 0.8 < result.summary["estimated_error"] / np.sqrt(np.mean(errors**2)) < 1.4
    assert 0.88 < np.mean(errors < 2 * result.uncertainty) < 0.99


def test_a_prior_that_knows_no_error_claims_none():
    result = fairpd_cli.denoise(noisy("grey", "white")[:32, :32], weight=0.05)
    assert result.summary["estimated_error"] is None and result.uncertainty is None


@pytest.mark.parametrize("name", ["grass", "gravel", "page", "chelsea"])
def test_clean_pictures_stay_clean(name):
    clean = getattr(data, name)()[:256, :256] / 255
    assert np.mean((fairpd_cli.denoise(clean).x - clean) ** 2) < 1e-4


@pytest.mark.parametrize("told", [Told(), Told(sigma=0.06)])
def test_windows_agree_with_one_pass(monkeypatch, told):
    seen = noisy("grey", "white")[None, None]
    whole = estimate(seen, told=told)
    monkeypatch.setattr(planes, "_LONGEST", 7)
    assert np.abs(estimate(seen, told=told).noise - whole.noise).max() * whole.unit < 0.003


@pytest.mark.parametrize("frames", [3, 8])
def test_a_lost_frame_does_not_refuse_its_series(frames):
    clean = SCENES["grey"][:48, :48]
    seen = clean + np.random.default_rng(0).normal(0, 0.08, (frames, 48, 48))
    seen[1] = np.nan
    x = fairpd_cli.denoise(seen, axes="TYX", nodata=np.nan).x
    assert np.isnan(x[1]).all() and gain(x[2:], seen[2:], clean) > 5


def test_rounding_away_the_light_is_warned_of():
    counts = np.random.default_rng(0).poisson(0.3, (64, 64)).astype(np.uint16)
    result = fairpd_cli.denoise(counts)
    assert 65535 * result.x.mean() == pytest.approx(counts.mean(), rel=0.02)
    with pytest.warns(FairpdWarning, match="--dtype"):
        assert result.image.dtype == np.uint16


def test_a_large_area_of_fill_values_spoils_nothing_around_it():
    seen, clean = noisy("grey", "white"), SCENES["grey"]
    seen[40:90, 40:90] = -9999
    x, rest = fairpd_cli.denoise(seen).x, seen > -9999
    assert (x[~rest] == -9999).all() and gain(x[rest], seen[rest], clean[rest]) > 5


def test_scattered_missing_values_do_not_hide_the_noise():
    seen, clean = noisy("grey", "white"), SCENES["grey"]
    known = np.random.default_rng(1).random(seen.shape) > 0.1
    x = fairpd_cli.denoise(np.where(known, seen, np.nan), nodata=np.nan).x
    assert gain(x[known], seen[known], clean[known]) > 4


def test_channels_of_unlike_scale_are_each_denoised():
    seen, clean = noisy("grey", "white"), SCENES["grey"]
    x = fairpd_cli.denoise(np.dstack([seen, 100 * seen.T, 0 * seen])).x
    assert gain(x[..., 0], seen, clean) > 5 and np.abs(x[..., 2]).max() < 1e-9


def test_a_wide_constant_area_stays_constant():
    seen = np.full((32, 800), 0.5, np.float32)
    seen[:, :32] = seen[:, -32:] = noisy("colour", "grain")[:32, :32, 0]
    result = fairpd_cli.denoise(seen)
    assert np.abs(result.x[:, 100:-100] - 0.5).max() < 0.01 and not result.uncertainty[:, 400].any()


def test_noise_in_one_half_is_not_taken_for_even():
    clean = data.immunohistochemistry()[100:292, 100:292] / 255
    seen = clean + np.random.default_rng(0).normal(0, 0.08, clean.shape) * (np.arange(192) > 96)[:, None]
    best = max(gain(ndimage.gaussian_filter(seen, width, axes=(0, 1)), seen, clean) for width in (0.6, 0.8, 1.1))
    assert gain(fairpd_cli.denoise(seen).x, seen, clean) > best + 1
