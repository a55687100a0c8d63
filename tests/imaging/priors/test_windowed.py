"""A large picture is deblurred in windows."""

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

from fairpd_cli.core.solvers.settings import Callbacks, Settings
from fairpd_cli.imaging.gamma import linear
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.priors import windowed
from fairpd_cli.imaging.psf import shapes
from fairpd_cli.imaging.restoring import restore

PSF = np.squeeze(shapes.line(5, 0.6))
SEEN = np.float32(ndimage.convolve(data.camera()[100:260, 150:350] / 255, PSF))[None, None]


@pytest.mark.parametrize("psf", [PSF[None], np.array([[PSF, PSF[::-1]]])], ids=["kernel", "grid"])
def test_the_windows_join_into_the_whole_answer(psf, monkeypatch):
    mask = np.random.default_rng(0).random(SEEN.shape) < 0.01
    task, steps = make_task("deblur", SEEN, mask, psf=psf, weight=0.002, bounds=(0, 1)), []
    whole = restore(task, Settings(tol=0.003))
    for name, value in {"_MOST_VALUES": 1000, "_SIDE": 100, "_OVERLAPS": 1}.items():
        monkeypatch.setattr(windowed, name, value)
    joined = restore(task, Settings(tol=0.003), Callbacks(log=steps.append))
    assert joined.details["windows"] == 4 and joined.converged and 0 < joined.gap <= 0.003 * joined.objective
    assert np.sqrt(np.mean((joined.x - whole.x) ** 2)) < 0.5 / 255 and steps[-1].objective == joined.objective
    assert not restore(task, Settings(tol=0.003, max_iter=3)).converged


def test_strips_give_the_values_of_the_formula():
    values = np.random.default_rng(0).random((3, 1, 300, 400), np.float32)
    np.testing.assert_array_equal(linear(values, 2.2), values**2.2, strict=True)
