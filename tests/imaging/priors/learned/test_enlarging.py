"""The network that enlarges, on scikit-image's pictures, which it was not trained on."""

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image
from skimage import data
from skimage.metrics import peak_signal_noise_ratio as psnr

import fairpd_cli
from fairpd_cli.imaging.priors.learned.enlarging import Enlarger
from fairpd_cli.imaging.psf.downsampling import gaussian_psf, mixed_psf, shares_of

FACE = data.astronaut()[36:228, 132:324]


def shrunk(factor, kind):
    return Image.fromarray(FACE).resize((192 // factor,) * 2, Image.Resampling[kind])


@pytest.mark.parametrize("kind", ["BOX", "BICUBIC", "LANCZOS"])
@pytest.mark.parametrize(("factor", "lead"), [(2, 1.2), (3, 0.7), (4, 0.7)])
def test_the_default_is_ahead_of_bicubic(factor, lead, kind):
    small = shrunk(factor, kind)
    bicubic = np.asarray(small.resize((192, 192), Image.Resampling.BICUBIC))
    result = fairpd_cli.upscale(np.asarray(small), factor)
    assert (result.summary["prior"], result.summary["details"]["algorithm"]) == ("learned", "network")
    assert psnr(FACE, result.image) > psnr(FACE, bicubic) + lead


def test_a_stored_run_repeats_with_its_saved_psf(fairpd):
    shrunk(3, "LANCZOS").save("in.png")
    with open("job.yaml", "w") as file:
        file.write("problem: upscale\ninput: in.png\nfactor: 3\n")
    fairpd("run job.yaml -o first")
    summary = fairpd.summary("run first/config.yaml -o second")
    assert summary["details"]["algorithm"] == "network"
    np.testing.assert_array_equal(*(iio.imread(f"{run}/restored.png") for run in ("first", "second")))


def test_windows_leave_no_seam(monkeypatch):
    small = np.asarray(shrunk(3, "BOX")) / 255
    whole = fairpd_cli.upscale(small, 3).x
    monkeypatch.setattr(Enlarger, "longest", 25)
    np.testing.assert_allclose(fairpd_cli.upscale(small, 3).x, whole, atol=1e-5)


def test_the_result_is_the_same_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(Enlarger, "longest", 40)
    small = np.asarray(shrunk(2, "BICUBIC"))
    np.testing.assert_array_equal(*(fairpd_cli.upscale(small, 2, threads=count).x for count in (1, 3)))


def test_the_objective_is_the_misfit_of_the_result():
    small = np.asarray(shrunk(2, "BOX"))
    result = fairpd_cli.upscale(small, 2, psf=np.ones((1, 1)), prior="learned", sigma=0.001)
    misfit = result.x.reshape(96, 2, 96, 2, 3).mean(axis=(1, 3)) - small / 255
    assert result.summary["details"]["algorithm"] == "network"
    assert result.summary["objective"] == pytest.approx(np.sum(misfit**2) / 2, rel=1e-3)


def test_noise_is_removed_and_not_enlarged():
    small = np.asarray(shrunk(2, "BICUBIC")) + np.random.default_rng(0).normal(0, 12, (96, 96, 3))
    small = Image.fromarray(small.clip(0, 255).round().astype(np.uint8))
    bicubic = np.asarray(small.resize((192, 192), Image.Resampling.BICUBIC))
    assert psnr(FACE, fairpd_cli.upscale(np.asarray(small), 2).image) > psnr(FACE, bicubic) + 2


@pytest.mark.parametrize("options", [{"psf": "disk:2"}, {"method": "pd3o"}, {"factor": 5}], ids=str)
def test_what_it_was_not_trained_for_takes_rounds(options):
    result = fairpd_cli.upscale(FACE[:24, :24], **{"factor": 2, "prior": "learned"} | options)
    assert result.summary["details"]["algorithm"] == "plug-and-play"


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_the_shares_of_the_filters_are_read_back_from_a_psf(factor):
    shares = [0.2, 0.1, 0.4, 0.3]
    np.testing.assert_allclose(shares_of(mixed_psf(shares, (1, factor, factor)), factor), shares, atol=1e-6)
    np.testing.assert_allclose(shares_of(gaussian_psf((1, factor, factor)), factor), [0, 0, 0, 1], atol=1e-6)
    assert shares_of(np.eye(3)[None] / 3, factor) is None
