import numpy as np
import pytest

from fairpd_cli.imaging.defects.spikes import despike

Y, X = np.indices((160, 160))


def sky(width, seed=0, drift=0.0):
    places = np.random.default_rng(0).uniform(6, 154, (30, 2))
    peaks = np.geomspace(40, 8000, len(places))
    bells = [np.exp(-2.77 * ((Y - y) ** 2 + (X - x - drift) ** 2) / width**2) for y, x in places]
    return np.random.default_rng(seed).poisson(300 + np.tensordot(peaks, bells, 1)).astype(np.float32)


@pytest.mark.parametrize("width", [1.6, 2.5, 5])
def test_hot_pixels_go_and_the_stars_keep_their_flux(width):
    clean, random = sky(width), np.random.default_rng(1)
    hot = random.random(clean.shape) < 0.005
    seen = clean + hot * random.uniform(300, 5000, clean.shape)
    (result,), (found,) = despike(seen[None])
    assert found[hot].mean() >= 0.98
    assert (result - 300).sum() == pytest.approx((clean - 300).sum(), rel=0.02)
    assert np.array_equal(result[~found], seen[~found])


def test_dead_pixels_and_a_track_with_its_fringe():
    clean = sky(3)
    seen = clean + 2500 * np.exp(-((X - 0.4 * Y - 60.3) ** 2) / 0.4) * (abs(Y - 80) < 10)
    seen[5::31, 7::29] = 0
    assert np.abs(despike(seen[None])[0][0] - clean).max() < 150


def test_a_saturated_star_stays():
    seen = np.minimum(sky(3) + 1e6 * np.exp(-((Y - 80) ** 2 + (X - 80) ** 2) / 2.5), 9000)
    assert not despike(seen[None])[1][0, 72:88, 72:88].any()


def test_a_series_shows_hot_pixels_too_faint_for_one_frame():
    frames = np.array([sky(2.5, seed, drift=seed) for seed in range(9)])
    frames[:, 4::20, 4::20] += 60
    alone, together = (despike(some)[1][0, 4::20, 4::20].mean() for some in (frames[:1], frames))
    assert alone < 0.3 and together > 0.85


def test_a_series_shows_a_hit_on_a_star_and_keeps_a_flash():
    star, flash = (3000 * np.exp(-((Y - at) ** 2 + (X - at) ** 2) / 3) for at in (40, 100))
    frames = np.random.default_rng(0).poisson(300 + star + flash * (np.arange(6) == 2)[:, None, None]).astype(float)
    seen = frames.copy()
    seen[3, 40, 41] += 1200
    result, found = despike(seen)
    assert abs(result[3, 40, 41] - frames[3, 40, 41]) < 200 and not found[2, 95:105, 95:105].any()


@pytest.mark.parametrize("level", [0.02, 0.5, 5])
def test_few_photons_are_no_spikes(level):
    counts = np.random.default_rng(0).poisson(level, (1, 160, 160)).astype(np.float32)
    assert despike(counts)[0].sum() == pytest.approx(counts.sum(), rel=0.01)


def test_missing_values_stay_missing():
    seen = sky(3)[None]
    seen[0, 20:40, 20:40], seen[0, 100, 9] = np.nan, 9000
    result, found = despike(seen)
    assert np.array_equal(np.isnan(result), np.isnan(seen)) and found[0, 100, 9]


@pytest.mark.parametrize("frames", [np.zeros((4, 20, 20)), np.ones((1, 3, 3)), np.full((3, 9, 9), np.nan)])
def test_blank_frames_come_back(frames):
    np.testing.assert_array_equal(despike(frames)[0], frames)


def test_a_bright_line_runs_on_under_a_steep_track():
    clean = np.random.default_rng(0).poisson(60 + 140 * (abs(X - 80) < 3)).astype(np.float32)
    seen = clean + 2500 * np.exp(-((X - 0.6 * Y - 32.3) ** 2) / 0.4) * (abs(Y - 80) < 14)
    crossing = (seen - clean > 100) & (abs(X - 80) < 3)
    assert despike(seen[None])[0][0][crossing].mean() == pytest.approx(200, abs=15)
