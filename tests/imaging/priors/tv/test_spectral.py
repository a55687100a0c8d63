"""Deblurring with u in the Fourier domain takes the steps of the form with four transforms."""

import numpy as np
import pytest
from core_reference import lopsided, picture

from fairpd_cli.core.kernels import threads
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.priors.tv import spectral
from fairpd_cli.imaging.priors.tv.ctv import build


def iterate(shape, taps, count):
    task = make_task("deblur", picture(shape), psf=lopsided(taps), weight=0.01, bounds=(0.1, 0.9))
    problem = build(task, Settings())
    iteration = problem.fastest(problem)
    iteration.advance(count)
    return iteration


@pytest.mark.parametrize(("shape", "taps"), [((1, 1, 21, 70), (1, 3, 4)), ((3, 1, 30, 17), (1, 6, 3))])
def test_the_padding_changes_no_iterate(shape, taps, monkeypatch):
    monkeypatch.setattr(spectral, "_PADDING_WORK", np.inf)
    two = iterate(shape, taps, 200)
    monkeypatch.setattr(spectral, "_PADDING_WORK", 0)
    four = iterate(shape, taps, 200)
    assert len(two._padding) == 2 and not four._padding
    np.testing.assert_allclose(two.x, four.x, atol=1e-9)
    np.testing.assert_allclose(two.bounds(), four.bounds(), rtol=1e-8)


@pytest.mark.parametrize(("shape", "taps"), [((3, 1, 30, 17), (1, 3, 3)), ((1, 9, 8, 11), (2, 3, 3))])
def test_threads_change_no_iterate(shape, taps, monkeypatch):
    monkeypatch.setattr(threads, "_ELEMENTS_PER_THREAD", 1)
    results = []
    for count in (1, 3):
        monkeypatch.setattr(threads, "_limit", count)
        results.append(iterate(shape, taps, 12).x)
    np.testing.assert_array_equal(*results)
