"""More strength is always smoother, on every prior and command."""

import warnings
from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage
from skimage import data

import fairpd_cli
from fairpd_cli.imaging.catalogue import PRIORS

RANDOM = np.random.default_rng(0)
SCENE = data.camera()[100:196:2, 200:296:2] / 255
STACK = 20 + 500 * ndimage.maximum_filter(RANDOM.random((8, 20, 20)) > 0.99, 3)


def noisy(image, sigma):
    return np.float32(image + RANDOM.normal(0, sigma, image.shape))


# For each case: the command, its arguments, and the priors that must take it. Any other that does is tested too.
CASES = {
    "denoise": ("denoise", {"image": noisy(SCENE, 0.06)}, "tv tgv wiener learned nonlocal"),
    "series": ("denoise", {"image": noisy(np.stack([SCENE] * 8), 0.06), "axes": "TYX"}, "lowrank"),
    "inpaint": (
        "inpaint",
        {"image": noisy(SCENE, 0.04), "mask": RANDOM.random(SCENE.shape) < 0.2, "sigma": 0.04},
        "tv",
    ),
    "deblur": ("deblur", {"image": noisy(ndimage.gaussian_filter(SCENE, 1), 0.02), "psf": "gaussian:1"}, "tv tgv"),
    "photons": (
        "deblur",
        {"image": np.float32(RANDOM.poisson(ndimage.gaussian_filter(STACK, 1))), "psf": "gaussian:1"}
        | {"noise_model": "poisson"},
        "tv entropy",
    ),
    "upscale": ("upscale", {"image": noisy(SCENE[::2, ::2], 0.02), "factor": 2, "sigma": 0.02}, "tv tgv"),
}


def roughness(x):
    return sum(np.abs(np.diff(x, axis=axis)).mean() for axis in (-1, -2))


@pytest.mark.parametrize(
    ("case", "prior"), [(case, prior) for case in CASES for prior in PRIORS if case != "series" or prior == "lowrank"]
)
def test_more_strength_is_smoother(case, prior):
    command, given, needed = CASES[case]
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            results = [getattr(fairpd_cli, command)(**given, prior=prior, strength=one) for one in (0.5, 1, 4)]
    except fairpd_cli.InputError:
        assert prior not in needed.split()
        return
    rough = [roughness(result.x) for result in results]
    if any("strength has no effect" in str(one.message) for one in said):
        assert prior not in needed.split() and len(set(rough)) == 1
    else:
        assert all(stronger < weaker for weaker, stronger in pairwise(rough))
