import tracemalloc

import numpy as np
import pytest
from skimage import data

import fairpd_cli
from fairpd_cli.pipeline.load import memory

pytestmark = pytest.mark.filterwarnings("ignore::fairpd_cli.FairpdWarning")

PICTURE, VOLUME = (600, 600), (36, 100, 100)


@pytest.mark.parametrize(
    ("problem", "shape", "options"),
    [
        ("denoise", PICTURE, {"prior": "nonlocal"}),
        ("denoise", PICTURE, {"prior": "tgv", "method": "fpdfp"}),
        ("denoise", VOLUME, {"prior": "tgv", "method": "fpdfp"}),
        ("denoise", VOLUME, {"noise_model": "poisson", "method": "fpdfp"}),
        ("inpaint", PICTURE, {"method": "fpdfp"}),
        ("hsi", (320, 320, 3), {}),
    ],
)
def test_the_estimate_covers_the_peak_and_is_near_it(problem, shape, options, monkeypatch):
    estimates = []
    monkeypatch.setattr(memory, "require", lambda needed, *_: estimates.append(needed))
    rng = np.random.default_rng(0)
    image = (np.indices(shape).sum(axis=0) // 20 % 2 + 0.2 * rng.random(shape)).astype(np.float32)
    if problem == "inpaint":
        image[rng.random(shape) < 0.3] = np.nan
    restore = getattr(fairpd_cli, problem)
    restore(image[:24, :24], max_iter=2, **options)  # Compiling takes memory of its own.
    tracemalloc.start()
    try:
        restore(image, max_iter=2, **options)
        peak = tracemalloc.get_traced_memory()[1] + image.nbytes
    finally:
        tracemalloc.stop()
    fixed = 10e6 if problem == "hsi" else 0  # Its buffers that do not grow with the cube.
    assert peak - fixed <= estimates[-1] <= 1.3 * peak


@pytest.mark.parametrize(("problem", "side"), [("inpaint", 600), ("upscale", 400)])
def test_a_default_holds_under_twenty_copies_of_a_channel(problem, side):
    rng = np.random.default_rng(0)
    image = np.tile(data.astronaut(), (2, 2, 1))[:side, :side]
    restore = getattr(fairpd_cli, problem)
    arguments = {size: rng.random((size, size)) < 0.5 if problem == "inpaint" else 2 for size in (24, side)}
    restore(image[:24, :24], arguments[24])
    tracemalloc.start()
    try:
        result = restore(image, arguments[side], threads=1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20 * 4 * result.x[..., 0].size + 2e6
