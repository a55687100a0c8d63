import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, gaussian_filter1d

import fairpd_cli
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.policy.format1 import FORMAT_1
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.restoring import restore

SIGMA, BANDS = 0.01, np.arange(40)
ROWS, COLUMNS = np.indices((48, 48))


def disc(row, column, radius):
    return np.hypot(ROWS - row, COLUMNS - column) < radius


TARGETS = {
    "a plume as deep as the noise": (disc(10, 10, 4), -1.0 * np.isin(BANDS, (20, 23, 26, 29))),
    "a streak": ((abs(ROWS - COLUMNS - 16) < 1.5) & (abs(COLUMNS - 14) < 9), 1.3 * np.isin(BANDS, (2, 3, 33))),
    "lines as strong as impulses": (disc(10, 38, 2), -6.0 * np.isin(BANDS, (12, 17))),
    "one band": (disc(38, 38, 3), 2.5 * (BANDS == 36)),
    "a broad feature": (disc(24, 26, 2), 1.6 * np.exp(-(((BANDS - 10) / 6) ** 2))),
}
"""Where each lies, and its spectrum in units of the noise."""
SIGNALS = {name: SIGMA * place[..., None] * spectrum for name, (place, spectrum) in TARGETS.items()}
RANDOM = np.random.default_rng(2)
SHARES = np.exp(10 * gaussian_filter(RANDOM.normal(size=(48, 48, 3)), (3, 3, 0)))
GROUND = SHARES / SHARES.sum(2, keepdims=True) @ (0.5 + 0.5 * gaussian_filter1d(RANDOM.normal(size=(3, 40)), 5))
NOISE = RANDOM.normal(0, SIGMA, GROUND.shape)
CLEAN = GROUND + sum(SIGNALS.values())


def matched(cube, signal):
    return np.vdot(cube - GROUND, signal) / np.vdot(signal, signal)


@pytest.fixture(scope="module")
def restored():
    return fairpd_cli.hsi(np.float32(CLEAN + NOISE)).x


@pytest.mark.parametrize("name", SIGNALS)
def test_a_matched_filter_finds_what_it_found_in_the_noisy_cube(restored, name):
    assert matched(restored, SIGNALS[name]) == pytest.approx(matched(CLEAN + NOISE, SIGNALS[name]), abs=0.25)


def test_the_first_format_erases_the_plume_and_is_further_from_the_truth(restored):
    planes = np.ascontiguousarray((CLEAN + NOISE).transpose(2, 0, 1)[:, None], np.float32)
    classic = restore(make_task("hsi", planes, policy=FORMAT_1), Settings()).x[:, 0].transpose(1, 2, 0)
    assert matched(classic, SIGNALS["a plume as deep as the noise"]) < 0.5
    assert np.linalg.norm(restored - CLEAN) < np.linalg.norm(classic - CLEAN)


def test_noise_and_impulses_are_not_given_back():
    cube, random = GROUND + NOISE, np.random.default_rng(3)
    hit = random.random(cube.shape) < np.resize([0, 0.01, 0, 0.2], 40)
    cube[hit] = random.integers(2, size=hit.sum())
    result = fairpd_cli.hsi(np.float32(cube))
    assert result.summary["details"]["given_back"] == 0
    assert np.abs(result.x - GROUND).max() < 3 * SIGMA
