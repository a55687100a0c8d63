import warnings

import numpy as np
import pytest

from fairpd_cli import io


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def no_stray_warnings():
    """Every warning is one that the test asked for."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def copy():
    """Take a file the way that a restoration does, with nothing changed, or enlarged by repeating pixels."""

    def run(source, target, factors=None):
        image = io.read_image(source)
        assert io.probe(source) == image.header
        io.check_output(target, image)
        floats = io.to_working(image, "float64")
        for axis, factor in enumerate(factors or ()):
            floats = floats.repeat(factor, axis)
        io.write_image(target, io.upscaled(image, floats, factors) if factors else io.with_working(image, floats))
        return image

    return run
