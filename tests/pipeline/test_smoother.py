"""More strength is always smoother, on every prior and command."""

import warnings
from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage
from skimage import data, transform

import fairpd_cli
from fairpd_cli.imaging.catalogue import PRIORS

RANDOM = np.random.default_rng(0)
SCENE = data.camera()[100:196:2, 200:296:2] / 255
STACK = 20 + 500 * ndimage.maximum_filter(RANDOM.random((8, 20, 20)) > 0.99, 3)


def noisy(image, sigma):
    return np.float32(image + RANDOM.normal(0, sigma, image.shape))


SINOGRAM = transform.radon(SCENE * (np.hypot(*np.ogrid[-24:24, -24:24]) < 22), np.arange(0, 180, 4)).T / 48
KSPACE = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(noisy(SCENE, 0.03))))
KSPACE[(np.arange(48) % 2 == 1) & (np.abs(np.arange(48) - 24) > 8)] = 0
CUBE = np.dstack([SCENE, SCENE.T, 1 - SCENE]) @ RANDOM.random((3, 12)) / 2

# For each case: the command, its arguments, and the priors that must take it. Any other that does is tested too.
# With none, the default is tested.
CASES = {
    "denoise": ("denoise", {"image": noisy(SCENE, 0.06)}, "tv tgv wiener learned nonlocal"),
    "series": ("denoise", {"image": noisy(np.stack([SCENE] * 8), 0.06), "axes": "TYX"}, ""),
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
    "ct": ("ct", {"scan": noisy(SINOGRAM, 0.01), "angles": (0, 180), "values": "attenuation", "centre": 24}, "tv"),
    "mri": ("mri", {"kspace": np.complex64(KSPACE), "denoise": True}, "wavelet tv"),
    "fuse": ("fuse", {"inputs": [noisy(np.roll(SCENE, k, 1), 0.06) for k in range(3)]}, ""),
    "hsi": ("hsi", {"cube": noisy(CUBE, 0.05)}, ""),
}


def roughness(x):
    return sum(np.abs(np.diff(x, axis=axis)).mean() for axis in (-1, -2))


@pytest.mark.parametrize(
    ("case", "prior"),
    [(case, prior) for case in CASES for prior in (PRIORS if CASES[case][2] else [None])],
)
def test_more_strength_is_smoother(case, prior):
    command, given, needed = CASES[case]
    named = {"prior": prior} if prior else {}
    try:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            results = [getattr(fairpd_cli, command)(**given, **named, strength=one) for one in (0.5, 1, 4)]
    except fairpd_cli.InputError:
        assert prior and prior not in needed.split()
        return
    rough = [roughness(result.x) for result in results]
    if any("strength has no effect" in str(one.message) for one in said):
        assert prior not in needed.split() and len(set(rough)) == 1
    else:
        assert all(stronger < weaker for weaker, stronger in pairwise(rough))
