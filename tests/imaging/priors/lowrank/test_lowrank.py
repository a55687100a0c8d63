import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data

import fairpd_cli
from fairpd_cli.imaging.priors.lowrank.components import decompose

SIGMA = 0.04


def noise(shape, width=0.0):
    values = gaussian_filter(np.random.default_rng(1).normal(size=shape), (0, width, width))
    return SIGMA * values / values.std()


def run(series, **options):
    return fairpd_cli.denoise(series, **{"axes": "TYX", "prior": "lowrank", **options})


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def test_the_edge_gives_the_rank_and_the_noise():
    random = np.random.default_rng(2)
    signal = random.normal(size=(20, 30, 3)) @ random.normal(size=(20, 3, 200))
    parts = decompose(signal + random.normal(0, 0.5, signal.shape), np.full(20, 200))
    assert np.median(parts.rank) == 3
    assert np.sqrt(parts.variance) == pytest.approx(0.5, rel=0.04)


@pytest.mark.parametrize("width", [0, 0.8])
def test_it_finds_the_noise_under_texture_and_nears_the_true_subspace(film, width):
    added = noise(film.shape, width)
    result, basis = run(film + added), np.linalg.svd(film.reshape(12, -1), full_matrices=False)[0][:, :3]
    assert result.summary["sigma"] == pytest.approx(SIGMA, rel=0.12)
    assert rms(result.x - film) < 1.1 * rms(basis @ basis.T @ added.reshape(12, -1))


def test_noise_is_measured_place_by_place(film):
    added = noise(film.shape) * np.linspace(0.25, 2, 44)
    error = run(film + added).x - film
    for side in np.s_[..., :10], np.s_[..., -10:]:
        assert rms(error[side]) < 0.55 * rms(added[side])


def test_strength_and_sigma_scale_what_is_removed(film):
    noisy = film + noise(film.shape)
    removed = [rms(run(noisy, strength=strength).x - noisy) for strength in (0.5, 1, 2)]
    assert 0 < removed[0] < 0.7 * removed[1] < 0.7 * removed[2]
    np.testing.assert_allclose(run(noisy, sigma=SIGMA, strength=0.5).x, run(noisy, sigma=SIGMA / 2).x, atol=1e-4)
    np.testing.assert_allclose(run(noisy, sigma=0).x, noisy, atol=1e-5)


def test_an_event_in_one_frame_stays_in_it(film):
    event = np.zeros_like(film)
    event[5, 20:24, 20:24] = 4 * SIGMA
    added = noise(film.shape)
    change = (run(film + event + added).x - run(film + added).x)[:, 20:24, 20:24].mean(axis=(1, 2)) / (4 * SIGMA)
    assert change[5] > 0.8
    assert np.abs(np.delete(change, 5)).max() < 0.15


def test_a_faint_smooth_activation_under_the_edge_comes_through(film):
    rows, columns = np.indices(film.shape[1:])
    spot = np.exp(-((rows - 24) ** 2 + (columns - 20) ** 2) / 18)
    activation = 0.35 * SIGMA * spot * np.resize([1, 1, -1, -1], 48)[:, None, None]
    noisy = film[0] + activation + noise(activation.shape)
    before, after = (np.vdot(x - film[0], activation) for x in (noisy, run(noisy).x))
    assert after > 0.6 * before


def test_a_texture_that_sweeps_past_is_not_taken_for_noise():
    gravel = data.gravel() / 255
    clean = np.array([gravel[:64, 4 * frame : 4 * frame + 64] for frame in range(8)])
    assert rms(run(clean).x - clean) < 0.015
    assert rms(run(clean + noise(clean.shape)).x - clean) < 0.85 * SIGMA


@pytest.mark.parametrize("photons", [4, 200])
def test_photon_counts_keep_their_mean(photons):
    rows, columns = np.indices((64, 64))
    cells = sum(np.exp(-((np.hypot(rows - y, columns - x) / 6) ** 4)) for y, x in ((14, 20), (40, 44), (50, 12)))
    clean = photons * (0.03 + cells * np.linspace(0.6, 1, 10)[:, None, None])
    counts = np.random.default_rng(3).poisson(clean).astype(np.int16)
    x = run(counts).x
    assert rms(x - clean) < 0.35 * rms(counts - clean)
    assert x.mean() == pytest.approx(counts.mean(), rel=0.01)


def test_padding_and_blank_frames_come_back_as_they_were(film):
    noisy = film + noise(film.shape)
    noisy[:, :, :13], noisy[4] = 0, 0
    x = run(noisy).x
    assert not x[:, :, :13].any()
    assert not x[4].any()
    assert rms(np.delete(x - film, 4, axis=0)[:, :, 13:]) < 0.5 * SIGMA


def test_missing_values_stay_missing_and_do_little_harm(film):
    noisy, missing = film + noise(film.shape), np.random.default_rng(4).random(film.shape) < 0.05
    missing[:, :9, :9] = True
    x = run(np.where(missing, np.nan, noisy), nodata=np.nan).x
    np.testing.assert_array_equal(np.isnan(x), missing)
    assert rms((x - film)[~missing]) < 0.55 * SIGMA


def test_impulses_that_the_default_finds_are_removed():
    clean, random = np.tile(data.camera()[100:228, 200:328] / 255, (6, 1, 1)), np.random.default_rng(5)
    noisy, hit = clean + noise(clean.shape) / 4, random.random(clean.shape) < 0.05
    noisy[hit] = random.integers(2, size=hit.sum())
    result = fairpd_cli.denoise(noisy, axes="TYX")
    assert (result.summary["prior"], result.summary["noise_model"]) == ("lowrank", "impulse")
    assert rms(result.x - clean) < 0.2 * rms(noisy - clean)


def test_a_long_series_gains_from_its_length(film):
    clean = np.tile(film[:, :20, :20], (22, 1, 1))
    assert rms(run(clean + noise(clean.shape)).x - clean) < 0.25 * SIGMA


@pytest.mark.parametrize(("scale", "offset"), [(1e-20, 0), (1e9, -3e9), (1, 1e6)])
def test_units_and_threads_do_not_matter(film, scale, offset):
    noisy = film + noise(film.shape)
    np.testing.assert_allclose((run(scale * noisy + offset, threads=2).x - offset) / scale, run(noisy).x, atol=2e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noise_model", ["auto", "rician"])
@pytest.mark.parametrize(
    "shape", [(2, 1, 1, 1), (6, 1, 1, 40), (40, 1, 3, 3), (2, 2, 2, 2), (5, 3, 17, 1), (2, 1, 40, 40)]
)
def test_tiny_and_constant_series_stay_finite(shape, noise_model):
    values = np.random.default_rng(6).random(shape)
    assert np.isfinite(run(values, axes="TZYX", noise_model=noise_model).x).all()
    for same in np.zeros(shape), np.broadcast_to(values[0], shape):
        np.testing.assert_allclose(run(same, axes="TZYX", noise_model=noise_model).x, same, atol=1e-6)
