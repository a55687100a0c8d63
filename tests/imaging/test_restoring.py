"""A problem with no blur and no weight needs no solver."""

import numpy as np
import pytest

import fairpd_cli


def test_a_point_psf_with_no_weight_gives_the_data_within_the_bounds():
    data = np.random.default_rng(0).random((20, 30))
    result = fairpd_cli.deblur(data, np.ones((1, 1)), weight=0, bounds=(0.2, 0.9))
    np.testing.assert_allclose(result.x, data.clip(0.2, 0.9), atol=1e-7)
    assert (result.summary["stop_reason"], result.summary["converged"]) == ("closed_form", True)
    assert result.summary["objective"] == pytest.approx(np.sum((data - data.clip(0.2, 0.9)) ** 2) / 2, rel=1e-5)
