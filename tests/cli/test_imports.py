"""A short run is mostly imports, so each command loads only the libraries that it needs."""

import subprocess
import sys

import numpy as np
import pytest
from PIL import Image
from skimage import data

HEAVY = {"numba", "scipy", "matplotlib", "dask", "skimage", "tifffile", "imageio", "yaml", "jinja2"}


def imported_by(line):
    code = f"import sys, fairpd_cli.cli as c; c.main({line.split()}, standalone_mode=False); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "Wrote" in done.stderr or "Usage" in done.stdout
    return set(done.stdout.splitlines()[-1].split())


@pytest.fixture(autouse=True)
def pictures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noisy = data.astronaut()[::4, ::4] + np.random.default_rng(0).normal(0, 10, (128, 128, 3))
    colour = Image.fromarray(noisy.clip(0, 255).astype(np.uint8))
    colour.save("colour.png"), colour.save("colour.jpg"), colour.convert("L").save("grey.png")
    Image.fromarray(np.eye(128, dtype=bool)).save("mask.png")


def test_help_imports_nothing_heavy():
    assert not imported_by("--help") & {*HEAVY, "numpy"}


@pytest.mark.parametrize(
    "line",
    [
        "denoise grey.png -o out.png",
        "denoise colour.png -o out.png --threads 2",
        "denoise colour.jpg -o out.jpg",
        "upscale colour.png --factor 2 -o out.png",
    ],
)
def test_a_default_run_compiles_nothing_and_needs_no_scipy(line):
    assert not imported_by(line) & HEAVY
