"""Filling a few holes from a list of pixels gives what filling them in the whole picture does."""

import numpy as np
import pytest
from skimage import data

from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.interpolation import double, fill_from_half
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.restoring import restore


def scratched(channels, own_masks):
    picture = np.stack([data.astronaut()[60:191, 150:290, c % 3] for c in range(channels)])[:, None] / np.float32(255)
    mask = np.zeros((channels if own_masks else 1, *picture.shape[1:]), bool)
    y, x = np.indices(picture.shape[2:])
    mask[:, 0] = (abs(y - x) < 2) | ((y > 127) & (x > 100)) | ((x == 0) & (y > 90)) | (np.hypot(y - 30, x - 100) < 8)
    mask[-1, 0, 0, 50:] = True
    return np.where(mask, 0, picture), mask


@pytest.mark.parametrize(
    ("channels", "own_masks", "options"),
    [(1, False, {"spacing": (1, 1, 1.7)}), (3, False, {"bounds": (0.2, 0.7)}), (5, True, {})],
)
def test_the_list_gives_the_same_filling(channels, own_masks, options):
    task = make_task("inpaint", *scratched(channels, own_masks), prior="guided", **options)
    listed, whole = (restore(task.with_request(named_method=named), Settings(tol=1e-6)) for named in (False, True))
    assert listed.converged and 0 < listed.objective < whole.objective / 2  # It leaves out the constant terms.
    np.testing.assert_allclose(listed.x, whole.x, atol=4e-3)
    np.testing.assert_array_equal(np.where(task.mask, 0, listed.x), task.observed)


@pytest.mark.parametrize("shape", [(2, 1, 31, 40), (1, 1, 1, 45), (1, 1, 44, 1)])
def test_few_holes_start_from_the_enlarged_half(shape):
    random = np.random.default_rng(0)
    half, missing = random.random((shape[0], 1, (shape[2] + 1) // 2, (shape[3] + 1) // 2)), random.random(shape) < 0.06
    fill_from_half(x := np.zeros(shape), missing, half)
    assert missing.any()
    np.testing.assert_allclose(x, np.where(missing, double(half, shape), 0), atol=1e-15)
