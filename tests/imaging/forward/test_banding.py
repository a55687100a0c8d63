import numpy as np
import pytest
from scipy import ndimage

import fairpd_cli


def banding(x, factor):
    steps = [np.abs(np.diff(x, axis=0))[factor + phase : -factor : factor].mean() for phase in range(factor)]
    return max(steps) / min(steps)


@pytest.mark.parametrize("axis", [0, 2])
def test_thick_slices_beat_splines_without_steps_at_their_borders(axis):
    field = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((60, 20, 22)), 3)
    truth = ndimage.gaussian_filter((field > 0) * 1.0, 0.6)
    thick = truth.reshape(-1, 3, 20, 22).mean(axis=1)
    splines = ndimage.zoom(thick, (3, 1, 1), mode="reflect", grid_mode=True)
    result = fairpd_cli.upscale(np.moveaxis(thick, 0, axis), np.roll((3, 1, 1), axis), psf="sharp")
    x = np.moveaxis(result.x, axis, 0)
    assert np.mean((x - truth) ** 2) < 0.8 * np.mean((splines - truth) ** 2)
    assert banding(x, 3) < 1.1 * banding(splines, 3)
