import numpy as np
import pytest
from skimage import data

from fairpd_cli.imaging.defects.signs import seems_spiked, seems_striped


def noisy(name):
    picture = getattr(data, name)()[:256, :256] / 255
    return (picture.mean(2) if picture.ndim > 2 else picture) + np.random.default_rng(0).normal(0, 0.02, (256, 256))


@pytest.mark.parametrize("name", ["camera", "astronaut", "coins", "moon"])
def test_a_noisy_photograph_shows_neither(name):
    assert not seems_striped(noisy(name)) and not seems_spiked(noisy(name))


@pytest.mark.parametrize("degrees", [0, 90, 35])
def test_stripes_show(degrees):
    y, x = np.indices((256, 256))
    line = np.rint(x * np.sin(np.radians(degrees)) + y * np.cos(np.radians(degrees))).astype(int)
    seen = noisy("coins") + np.random.default_rng(1).normal(0, 0.03, 400)[line]
    assert seems_striped(seen) and not seems_spiked(seen)


def test_spikes_show():
    seen = noisy("moon")
    seen[7::50, 9::50] = 1
    assert seems_spiked(seen) and not seems_striped(seen)


@pytest.mark.parametrize("plane", [np.zeros((80, 80)), np.ones((3, 300))])
def test_a_blank_shows_neither(plane):
    assert not seems_striped(plane) and not seems_spiked(plane)
