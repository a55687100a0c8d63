import numpy as np
import pytest
from skimage import data

from fairpd_cli.imaging.defects.stripes.removal import destripe

Y, X = np.indices((256, 192))


@pytest.fixture(scope="module")
def scene():
    return data.camera()[::2, 64:448:2] / 255 + np.random.default_rng(0).normal(0, 0.02, Y.shape)


def offsets(seed=1):
    random = np.random.default_rng(seed)
    return random.normal(0, 0.04, 700) * (random.random(700) < 0.5)


def left(result, scene, stripes):
    return np.std(result - scene) / np.std(stripes)


@pytest.mark.parametrize(("degrees", "most"), [(90, 0.25), (0, 0.45), (30, 0.5), (112, 0.5)])
def test_offsets_are_found_and_removed_at_any_angle(scene, degrees, most):
    angle = np.radians(degrees)
    stripes = offsets()[np.rint(X * np.sin(angle) + Y * np.cos(angle)).astype(int) + 300]
    result, found = destripe(scene + stripes)
    assert found == [pytest.approx(degrees, abs=0.1)]
    assert left(result, scene, stripes) < most


def test_rows_and_columns_together(scene):
    stripes = offsets()[X] + offsets(2)[Y]
    result, found = destripe(scene + stripes)
    assert sorted(found) == [0, 90] and left(result, scene, stripes) < 0.4


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (lambda scene: 2 * offsets()[X] * scene, 0.3),
        (lambda scene: 0.04 * np.sin(X / 2.3), 0.3),
        (lambda scene: offsets()[X] * (abs(Y - np.random.default_rng(2).integers(256, size=192)) < 70), 0.65),
    ],
    ids=["gains", "banding", "partial"],
)
def test_kinds_of_stripe(scene, make, most):
    stripes = make(scene)
    assert left(destripe(scene + stripes, "columns")[0], scene, stripes) < most


@pytest.mark.parametrize("width", [2, 5])
def test_a_fence_stays(scene, width):
    posts = (Y > 100) & (Y < 240) & (width > X % 16)
    fenced = np.where(posts, 0.95 + np.random.default_rng(3).normal(0, 0.02, Y.shape), scene)
    assert np.abs(destripe(fenced + offsets()[X], "columns")[0] - fenced)[posts].mean() < 0.015


def test_dead_columns_are_bridged(scene):
    seen = scene.copy()
    seen[:, 50:52] = 0
    assert np.abs(destripe(seen, "columns")[0] - scene)[:, 50:52].mean() < 0.06


def test_units_and_missing_values_do_not_matter(scene):
    seen = 4000 * (scene + offsets()[X]) - 900
    seen[40:90, 30:70] = seen[:, 100] = np.nan
    result = destripe(seen, "columns")[0]
    assert np.array_equal(np.isnan(result), np.isnan(seen))
    assert np.nanstd((result + 900) / 4000 - scene) < 0.008


@pytest.mark.parametrize("plane", [np.zeros((40, 40)), np.full((80, 40), 3.0), np.eye(5), np.full((20, 20), np.nan)])
@pytest.mark.parametrize("direction", ["auto", "rows", 45.0])
def test_planes_with_nothing_to_fit_come_back(plane, direction):
    np.testing.assert_allclose(destripe(plane, direction)[0], plane, atol=1e-5)


def test_noise_has_no_direction():
    noise = np.random.default_rng(0).normal(size=(128, 128))
    result, found = destripe(noise)
    assert not found and np.array_equal(result, noise)
