"""What a run writes besides the restored values."""

import mrcfile
import nibabel
import numpy as np
import pytest
import rasterio
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose
from PIL import Image
from scipy import ndimage

from fairpd_cli import __version__, io


@pytest.fixture
def scaled(fairpd, noisy):
    volume = nibabel.Nifti1Image(np.int16(noisy), np.eye(4))
    volume.header.set_slope_inter(2.5, -1000)
    volume.to_filename("in.nii")
    return noisy * 2.5 - 1000


@pytest.mark.parametrize("flags", ["", "--tile 32 -j 1"])
def test_a_scaled_result_and_what_was_removed_add_up(flags, scaled, fairpd):
    fairpd(f"denoise in.nii -o out.nii --removed gone.nii --prior tv {flags}")
    assert_allclose(nibabel.load("out.nii").get_fdata() + nibabel.load("gone.nii").get_fdata(), scaled, atol=1e-3)


def test_they_add_up_under_a_bands_offset(noisy, fairpd):
    with rasterio.open("in.tif", "w", "GTiff", 40, 48, 1, "EPSG:32633", rasterio.Affine.scale(30), "uint8") as file:
        file.write(noisy, 1)
        file.scales, file.offsets = [0.1], [200]
    fairpd("denoise in.tif -o out.tif --removed gone.tif --prior tv")
    with rasterio.open("out.tif") as out, rasterio.open("gone.tif") as gone:
        assert_allclose(sum(one.read(1) * one.scales[0] + one.offsets[0] for one in (out, gone)), noisy * 0.1 + 200)


@pytest.mark.parametrize("name", ["out.png", "out.jpg"])
def test_they_add_up_in_a_stretched_picture(name, scaled, fairpd):
    fairpd(f"denoise in.nii -o {name} --removed gone.tif --prior tv")
    total = np.asarray(Image.open(name)) + tifffile.imread("gone.tif")
    assert np.corrcoef(total.ravel(), scaled.T.ravel())[0, 1] > 1 - 1e-9


def test_floats_are_not_scaled_back_to_integers(scaled, fairpd):
    fairpd("denoise in.nii -o out.nii --dtype float32 --prior tv")
    assert nibabel.load("out.nii").get_data_dtype() == np.float32


@pytest.mark.parametrize("flags", ["", "--tile 32 -j 1"])
def test_a_result_records_its_settings_and_no_path(flags, noisy, fairpd):
    np.save("secret.npy", noisy)
    np.save("secret_psf.npy", np.ones((3, 3)))
    for name in ("out.tif", "out.fits"):
        fairpd(f"deblur secret.npy --psf secret_psf.npy --weight 0.01 --max-iter 2 -o {name} {flags}")
    with tifffile.TiffFile("out.tif") as file:
        line = file.pages.first.software
    assert line == " ".join(fits.getheader("out.fits")["HISTORY"])
    assert {"fairpd", __version__, "deblur", "psf=file", "prior=tv", "weight=0.01", "max_iter=2"} <= set(line.split())
    assert "secret" not in line


def test_stated_axes_label_the_result(noisy, fairpd):
    with mrcfile.new("in.mrc", np.float32([noisy] * 4)) as file:
        file.set_image_stack()
        file.voxel_size = 4
    fairpd("upscale in.mrc --axes ZYX --factor 2 --prior tv --max-iter 2 -o out.fits")
    result = io.read_image("out.fits")
    assert (result.axes, result.spacing, result.unit) == ("ZYX", (2, 2, 2), "angstrom")


@pytest.mark.parametrize(("background", "warns"), [(120, False), (2, True)])
def test_clipping_is_told_only_where_the_peaks_are_the_measurement(background, warns, fairpd):
    scene = np.full((64, 64), background * 1.0)
    scene[20:22, 30:32] = 450
    tifffile.imwrite("in.tif", np.uint8(ndimage.gaussian_filter(scene, 1.5)))
    said = fairpd("deblur in.tif --psf gaussian:1.5 --weight 1e-5 --max-iter 300 -o out.tif").stderr
    assert tifffile.imread("out.tif").max() == 255
    assert ("overflows" in said) == warns
