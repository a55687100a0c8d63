"""The bundled network on bare arrays."""

from pathlib import Path

import numpy as np
import pytest
from skimage import data

import fairpd_cli
from fairpd_cli.imaging.priors.learned.network import Damage, load
from fairpd_cli.imaging.priors.learned.windows import Range, apply, range_of


def with_noise(image, sigma=0.1):
    return (image + np.random.default_rng(0).normal(0, sigma, image.shape)).astype(np.float32)


def denoised(image, sigma=0.1):
    return apply(load(), image, Damage(sigma), range_of(image))


@pytest.fixture(scope="module")
def photo():
    return with_noise(data.astronaut()[60:210, 150:353].transpose(2, 0, 1)[:, None] / 255)


def test_the_networks_are_under_10_mb_in_all():
    assert 0 < sum(path.stat().st_size for path in Path(fairpd_cli.__file__).parent.rglob("*.onnx")) < 10_000_000


def test_windows_leave_no_seam_and_report_progress(photo, monkeypatch):
    whole, told = denoised(photo), []
    monkeypatch.setattr(type(load()), "longest", 80)
    pieces = apply(load(), photo, Damage(0.1), Range(), lambda *counts: told.append(counts))
    assert np.abs(pieces - whole).max() < 0.25 / 255
    assert told == [(done, 6) for done in range(1, 7)]


@pytest.mark.parametrize(("gain", "offset"), [(1e-20, 0), (255, 0), (1e20, 0), (400, -1000), (1, 1e6)])
def test_any_scale_gives_the_same_picture(photo, gain, offset):
    part = photo[..., :40, :48].astype(np.float64)
    np.testing.assert_allclose((denoised(part * gain + offset, 0.1 * gain) - offset) / gain, denoised(part), atol=1e-4)


@pytest.mark.parametrize("shape", [(1, 1, 1, 1), (3, 1, 1, 37), (2, 1, 9, 2), (5, 1, 13, 11), (1, 3, 17, 8)])
def test_any_shape_comes_back_with_less_noise(shape):
    noisy = with_noise(np.full(shape, 0.5))
    restored = denoised(noisy)
    assert restored.shape == shape
    assert restored.std() <= 0.7 * noisy.std()


def test_grey_saved_as_colour_is_grey(photo):
    grey = photo[:1, :, :40, :40]
    np.testing.assert_array_equal(denoised(grey.repeat(3, 0)), denoised(grey).repeat(3, 0))


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("damage", [Damage(0.1), Damage()])
def test_flat_noise_comes_back_flat(channels, damage):
    restored = apply(load(), with_noise(np.full((channels, 1, 128, 128), 0.5)), damage, Range())[..., 4:-4, 4:-4]
    assert abs(restored.mean() - 0.5) < 0.005
    assert restored.std() < 0.012
    assert np.abs(restored - 0.5).max() < 0.07
