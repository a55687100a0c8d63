"""The sliding means and ranks, against SciPy's and NumPy's."""

import numpy as np
import pytest
from scipy import ndimage

from fairpd_cli.imaging.defects.windows import local_mean, median_of_five, quantile

PLANE = np.random.default_rng(0).random((12, 31))


@pytest.mark.parametrize("side", [1, 3, 7, 9, 21, 31])
def test_local_mean(side):
    np.testing.assert_allclose(local_mean(PLANE, side), ndimage.uniform_filter(PLANE, side))


def test_median_of_five():
    np.testing.assert_array_equal(median_of_five(PLANE), ndimage.median_filter(PLANE, (1, 5), mode="mirror"))


@pytest.mark.parametrize("axis", [0, 1, None])
def test_quantile(axis):
    for share in (0, 0.25, 0.5, 1):
        np.testing.assert_allclose(quantile(PLANE, share, axis), np.quantile(PLANE, share, axis))
