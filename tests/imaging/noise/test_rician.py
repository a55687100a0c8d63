import nibabel
import numpy as np
import pytest
from scipy import stats

import fairpd_cli
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.estimate.noise import rice

SIGMA = 0.05
STEPS = np.tile(np.repeat([0, 2, 12, 1.5, 6], 14) * SIGMA, (64, 1))
"""Stripes whose signal is 0 to 12 times the noise."""


def magnitude(clean):
    real, imaginary = np.random.default_rng(0).normal(0, SIGMA, (2, *clean.shape))
    return np.hypot(clean + real, imaginary)


def test_the_moments_are_those_of_scipy():
    signals = np.array([0.3, 1, 2, 5, 20])
    law = stats.rice(signals, scale=3)
    assert rice.signal(law.mean(), 3.0) == pytest.approx(3 * signals, rel=0.005)
    assert rice.variance_share(law.mean(), 3.0) == pytest.approx(law.var() / 9, rel=0.005)


@pytest.mark.parametrize("kind", ["background", "masked", "dim all over"])
def test_the_level_is_that_of_the_complex_noise(kind):
    noisy = magnitude(np.full_like(STEPS, 2 * SIGMA) if kind == "dim all over" else STEPS)
    if kind == "masked":
        noisy[STEPS == 0] = 0
    assert rice.level(noisy[None, None], None) == pytest.approx(SIGMA, rel=0.1)


def test_dark_anatomy_is_not_taken_for_the_background(shared_data):
    head = nibabel.load(shared_data / "real" / "mri" / "chris_PD.nii.gz").get_fdata()[:, :, 23:31].T
    white_matter = head[4, 150:158, 120:128]
    assert rice.level(np.ascontiguousarray(head)[None], None) < 2 * white_matter.std() < 20


@pytest.mark.parametrize("prior", ["auto", "tgv", "wiener", "nonlocal"])
def test_every_prior_loses_the_floor(prior):
    noisy = magnitude(STEPS)
    result = fairpd_cli.denoise(noisy, prior=prior, noise_model="rician")
    assert result.x.min() >= 0
    for level in 0, 1.5 * SIGMA:
        assert abs((result.x - STEPS)[level == STEPS].mean()) < 0.45 * (noisy - STEPS)[level == STEPS].mean()
    assert prior != "auto" or result.summary["relative_gap"] < 1e-3


def test_a_series_loses_the_floor_and_keeps_bright_frames():
    clean = STEPS.T * np.resize([1, 0.1, 0.5, 0.2], 12)[:, None, None]
    noisy = magnitude(clean)
    result = fairpd_cli.denoise(noisy, axes="TYX", noise_model="rician")
    dim, bright = (clean > SIGMA) & (clean < 2 * SIGMA), clean > 10 * SIGMA
    assert abs((result.x - clean)[dim].mean()) < 0.4 * (noisy - clean)[dim].mean()
    assert result.x[bright].mean() == pytest.approx(clean[bright].mean(), rel=0.01)
    assert result.summary["sigma"] == pytest.approx(SIGMA, rel=0.12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (3, 2, 2), (20, 20)])
def test_tiny_and_constant_pictures_stay_finite(shape):
    for picture in np.zeros(shape), np.ones(shape), magnitude(np.zeros(shape)):
        assert np.isfinite(fairpd_cli.denoise(picture, noise_model="rician", channel_axis=None).x).all()


def test_values_of_both_signs_are_refused():
    with pytest.raises(InputError, match="needs magnitudes"):
        fairpd_cli.denoise(STEPS - 0.3, noise_model="rician")
