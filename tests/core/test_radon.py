import ellipses
import numpy as np
import pytest
from scipy import fft
from skimage.transform import radon

from fairpd_cli.core.kernels import threads
from fairpd_cli.core.operators.radon import Radon


@pytest.mark.parametrize(
    ("size", "views", "columns", "centre"), [(33, 17, 40, 11.3), (64, 5, 64, 31.5), (5, 1, 3, 1), (47, 90, 150, 70)]
)
def test_the_adjoint_is_exact(size, views, columns, centre):
    random = np.random.default_rng(0)
    projector = Radon((2, size, size), random.uniform(-7, 7, views), columns, centre)
    x, y = random.normal(size=projector.domain), random.normal(size=projector.codomain)
    back = np.empty_like(x)
    projector.adjoint(y, back)
    assert np.vdot(projector(x), y) == pytest.approx(np.vdot(x, back), rel=1e-11)


def test_it_gives_the_line_integrals_of_ellipses_in_every_direction():
    body, degrees = ellipses.scattered(40), np.arange(0, 360, 7.5)
    found = Radon((96, 96), np.radians(degrees), 110, 50.25)(ellipses.picture(body, 96))
    exact = ellipses.sinogram(body, degrees, 110, 50.25)
    assert (np.linalg.norm(found - exact, axis=1) < 0.012 * np.linalg.norm(exact, axis=1)).all()


def test_it_turns_as_scikit_image_does():
    image, degrees = ellipses.picture(ellipses.scattered(28), 65), ellipses.half_turn(20)
    theirs = radon(image, degrees).T
    assert np.linalg.norm(Radon((65, 65), np.radians(degrees), 65, 32)(image) - theirs) < 0.015 * np.linalg.norm(theirs)


def test_threads_change_no_digit(monkeypatch):
    random = np.random.default_rng(0)
    projector = Radon((50, 50), random.uniform(0, 7, 37), 50, 24.5)
    x = random.normal(size=(50, 50))

    def both():
        projector.adjoint(y := projector(x), back := np.empty_like(x))
        return y, back

    alone = both()
    monkeypatch.setattr(threads, "_ELEMENTS_PER_THREAD", 1)
    monkeypatch.setattr(threads, "_limit", 3)
    assert all(map(np.array_equal, alone, both()))


@pytest.mark.parametrize("degrees", [ellipses.half_turn(12), np.arange(0, 360, 30), np.arange(0, 60, 5)])
def test_the_filter_bounds_the_gram_matrix_closely(degrees):
    projector = Radon((12, 12), np.radians(degrees), 12, 5.2)
    columns = [fft.dct(projector(pixel), norm="ortho") for pixel in np.eye(144).reshape(-1, 12, 12)]
    assert 0.95 < np.linalg.norm((columns / np.sqrt(projector.gram_bound)).reshape(144, -1), 2) <= 1
