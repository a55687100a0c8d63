"""`--uncertainty` as a file: its units, and that tiles and folders give the same."""

import json
import os

import numpy as np
import pytest
import tifffile
from skimage import data

CLEAN = 2000 + 40.0 * data.camera()[60:188, 170:330]


@pytest.fixture
def folder(fairpd):
    os.mkdir("in")
    tifffile.imwrite("in/a.tif", np.random.default_rng(0).normal(CLEAN, 400).astype(np.uint16))


def test_it_is_in_the_results_units_whole_in_tiles_and_in_folders(fairpd, folder):
    summary = json.loads(fairpd("denoise in/a.tif -o out.tif --uncertainty u.tif --report r.html --json").stdout)
    stated = tifffile.imread("u.tif")
    rms = np.sqrt(np.mean(stated**2))
    assert stated.dtype == np.float32 and rms == pytest.approx(65535 * summary["estimated_error"], rel=1e-3)
    assert 0.8 < rms / np.std(tifffile.imread("out.tif") - CLEAN) < 1.4
    with open("r.html", encoding="utf-8") as page:
        assert "expected error" in page.read()
    tiled = json.loads(fairpd("denoise in/a.tif -o tiled.tif --uncertainty t.tif --tile 80 --json").stdout)
    assert tiled["estimated_error"] == pytest.approx(summary["estimated_error"], rel=0.05)
    np.testing.assert_allclose(tifffile.imread("t.tif"), stated, rtol=0.02)
    fairpd("denoise in -o outs --uncertainty errors --jobs 1")
    np.testing.assert_allclose(tifffile.imread("errors/a.tif"), stated, rtol=1e-4)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("denoise --prior tv --uncertainty u.tif", "--prior wiener"),
        ("denoise --uncertainty u.png", "floats"),
        ("upscale --factor 2 --uncertainty u.tif", "only with denoise"),
    ],
)
def test_it_is_refused_before_anything_is_written(fairpd, folder, words, cause):
    fairpd.refuses(f"{words} in/a.tif -o out.tif", cause)
