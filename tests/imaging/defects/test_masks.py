import numpy as np
import pytest
from scipy import ndimage

from fairpd_cli.imaging.defects import classes, masks

Y, X = np.indices((64, 64))


def test_a_point_grows_into_a_disc_in_its_own_plane():
    mask = np.zeros((2, 64, 64), bool)
    mask[0, 30, 20] = True
    wider = masks.grown(mask, 5)
    assert np.array_equal(wider[0], np.hypot(Y - 30, X - 20) <= 5) and not wider[1].any()


def test_the_collar_is_what_scipy_does_not_call_a_hole():
    mask = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(64, 64)), 2) > 0.03
    assert np.array_equal(masks.collar(mask), ~ndimage.binary_fill_holes(~mask))


def test_a_long_scratch_is_no_wide_hole():
    for hole, side in ((abs(Y - 20) < 2, 3), ((abs(Y - 30) < 11) & (abs(X - 30) < 20), 21)):
        assert [masks.has_square(hole, size) for size in (1, side, side + 1, 500)] == [True, True, False, False]


@pytest.mark.parametrize("most", [10, 10_000])
def test_classes_meet_with_nothing_between_them(most, monkeypatch):
    monkeypatch.setattr(classes, "_MOST_PIXELS", most)
    truth = np.where(X + 0.3 * Y < 40, 3, np.where(Y < 45, 200, 90))[None, None]
    hole = ((np.hypot(Y - 20, X - 34) < 9) | (np.hypot(Y - 45, X - 52) < 6) | (X + Y < 6))[None]
    filled = classes.fill_classes(truth * ~hole, hole)
    assert set(filled.ravel()) == {3, 90, 200} and np.mean((filled == truth)[0][hole]) > 0.95


def test_colours_and_lost_slices_keep_their_classes():
    truth = np.array([X < 30, X >= 30, Y < 0])[:, None].repeat(5, 1) * 255
    hole = np.zeros((5, 64, 64), bool)
    hole[2] = True
    assert np.array_equal(classes.fill_classes(truth * ~hole, hole, (2, 1, 1)), truth)
