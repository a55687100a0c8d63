"""Resampling's shortcuts give what the long way does."""

import numpy as np
import pytest
from scipy import ndimage

from fairpd_cli.imaging.enlarging import filters
from fairpd_cli.imaging.enlarging.resampling import CUBIC, LANCZOS, resample, smoothed, there_and_back


@pytest.mark.parametrize("shape", [(3, 50, 77), (1, 2, 5)])
def test_smoothing_is_scipys_and_the_round_trip_is_two_resamplings(shape):
    x, fine = np.random.default_rng(0).random(shape), (shape[0], 2 * shape[1], 3 * shape[2])
    np.testing.assert_allclose(smoothed(x, [0, 3, 1.5]), ndimage.gaussian_filter(x, [0, 3, 1.5]), atol=1e-12)
    np.testing.assert_allclose(there_and_back(x, fine), resample(resample(x, fine, CUBIC), shape, LANCZOS), atol=1e-12)


def test_the_filter_is_judged_where_the_known_detail_is():
    plane, known, random = np.zeros((600, 900)), np.ones((600, 900), bool), np.random.default_rng(0)
    plane[400:500, 700:800], plane[:100, :100] = random.random((100, 100)), 9 * random.random((100, 100))
    known[:100, :100] = False
    rows, columns = filters.most_detailed(plane, known, 100)
    assert abs(rows.start - 400) <= 4 and abs(columns.start - 700) <= 4 and plane[rows, columns].shape == (100, 100)
