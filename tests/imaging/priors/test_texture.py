import numpy as np
import pytest
from scipy import ndimage
from skimage import data
from skimage.restoration import inpaint_biharmonic

from fairpd_cli.errors import InputError
from fairpd_cli.imaging.priors.texture.filling import fill_with_texture

Y, X = np.indices((160, 160))
HOLE = np.hypot(Y - 80, X - 80) < 22


def filled(truth, hole=HOLE, **named):
    return fill_with_texture(np.where(hole, 9.0, truth)[..., None], hole, **named)[..., 0]


@pytest.mark.parametrize("name", ["grass", "gravel", "brick"])
def test_the_fill_has_the_grain_and_the_tone_of_the_truth(name):
    truth = getattr(data, name)()[:160, :160] / 255
    result = filled(truth)

    def energy(picture):
        return np.square(np.gradient(picture))[:, HOLE].sum()

    def coarse_error(picture):
        return np.linalg.norm(ndimage.gaussian_filter(picture - truth, 4)[HOLE])

    assert 0.6 < energy(result) / energy(truth) < 1.4
    assert coarse_error(result) < coarse_error(inpaint_biharmonic(truth, HOLE))
    assert np.array_equal(result[~HOLE], truth[~HOLE])


def test_a_dot_screen_and_a_line_run_through():
    screen = 0.5 + 0.2 * np.cos(0.9 * X + 0.35 * Y) * np.cos(0.35 * X - 0.9 * Y) + 0.3 * (abs(Y - 75) < 3)
    assert np.corrcoef(filled(screen)[HOLE], screen[HOLE])[0, 1] > 0.9


def test_the_seed_decides():
    truth = data.gravel()[:160, :160] / 255
    first, again, other = (filled(truth, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_holes_at_the_edge_and_far_apart():
    truth = np.tile([0.2, 0.2, 0.8], (60, 150))
    hole = np.zeros(truth.shape, bool)
    hole[:15, :20] = hole[30:, 430:] = hole[40, 200] = True
    np.testing.assert_allclose(filled(truth, hole), truth, atol=0.02)


def test_scattered_pixels_leave_no_patch_to_copy():
    with pytest.raises(InputError, match="whole patches"):
        filled(np.zeros(Y.shape), np.random.default_rng(0).random(Y.shape) < 0.5)
