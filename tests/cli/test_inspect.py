import json

import imageio.v3 as iio
import nibabel
import numpy as np
import pytest
from scipy import ndimage
from skimage import data


@pytest.fixture
def counts(fairpd):
    """A gain of 4 on an offset of 400."""
    light = ndimage.gaussian_filter(data.camera()[::3, ::3] / 5, 1.5)
    iio.imwrite("cells.png", (4 * np.random.default_rng(0).poisson(light) + 400).astype(np.uint16))


def test_it_names_what_denoise_then_does(fairpd, counts):
    found, done = fairpd.summary("inspect cells.png"), fairpd.summary("denoise cells.png -o out.png")
    assert (found["axes"], found["shape"], found["dtype"]) == ("YX", [171, 171], "uint16")
    for name in ("prior", "noise_model", "weight", "sigma", "noise_profile"):
        assert found[name] == done[name]
    profile = found["noise_profile"]
    assert (profile["gain"], profile["offset"]) == pytest.approx((4 / 65535, 400 / 65535), rel=0.1)


def test_it_takes_three_lines(fairpd, counts):
    what, noise, choice = fairpd("inspect cells.png").stdout.splitlines()
    assert what == "cells.png: PNG, 171 × 171 (YX), uint16."
    assert "photon noise" in noise and "wiener prior" in choice


def test_a_profile_can_be_given_to_another_picture(fairpd, counts):
    profile = fairpd.summary("inspect cells.png")["noise_profile"]
    iio.imwrite("part.png", iio.imread("cells.png")[:20, :20])
    done = fairpd(["denoise", "part.png", "-o", "out.png", "--json", "--noise-profile", json.dumps(profile)])
    assert json.loads(done.stdout)["noise_profile"] == profile


def test_voxels_nan_and_constant_images(fairpd):
    volume = np.ones((6, 5, 4), np.float32)
    volume[0] = np.nan
    nibabel.save(nibabel.Nifti1Image(volume, np.diag([1, 2, 3, 1])), "scan.nii")
    assert sorted(fairpd.summary("inspect scan.nii")["voxel_size"]) == [1, 2, 3]
    text = fairpd("inspect scan.nii").stdout
    assert "16.7 % missing" in text and "none that can be measured" in text


def test_a_bad_file_does_not_stop_the_others(fairpd, counts):
    (fairpd.folder / "bad.png").write_text("nothing")
    result = fairpd("inspect . --json", 1)
    assert len(result.stdout.splitlines()) == 1 and "bad.png" in result.stderr
    fairpd.refuses("inspect bad.png", "bad.png")
    fairpd.refuses("inspect cells.png --report cells.png", ".html")


def test_the_report_has_a_plot_for_each_file_and_keeps_names_as_text(fairpd, counts):
    iio.imwrite("<b>.png", data.astronaut()[:64, :64])
    fairpd("inspect cells.png '<b>.png' --report noise.html")
    page = (fairpd.folder / "noise.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == 2 and "&lt;b&gt;.png" in page and "<b>.png" not in page
