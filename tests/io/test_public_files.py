"""Files from real cameras, microscopes and scanners, against their fields' libraries."""

import warnings

import imagecodecs
import nibabel
import numpy as np
import PIL.Image
import pydicom
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import ImageOps

from fairpd_cli import io
from fairpd_cli.io.image import with_alpha


def by_pillow(file, ours):
    with PIL.Image.open(file) as picture:
        if picture.mode in ("P", "1"):
            picture = picture.convert("RGB" if "S" in ours.axes else "L")
        return np.array(ImageOps.exif_transpose(picture))


def truth(file, ours):
    suffix = file.suffix
    if suffix == ".png":
        return imagecodecs.png_decode(file.read_bytes())
    if file.name in ("bali.tif", "capitol.tif"):
        return by_pillow(file, ours)
    if file.name == "poppies.tif":  # Orientation 6: a quarter turn clockwise.
        with tifffile.TiffFile(file) as stack:
            return np.rot90(stack.pages[0].asrgb() >> 8, -1)
    if file.name == "mri.tif":
        with tifffile.TiffFile(file) as stack:
            return stack.pages[0].colormap[0, stack.asarray()] >> 8
    if suffix in (".tif", ".tiff"):
        return np.moveaxis(tifffile.imread(file), 0, -1) if "planar" in file.name else tifffile.imread(file)
    if suffix in (".nii", ".gz"):
        return nibabel.load(file).dataobj[...]
    if suffix in (".dcm", ""):
        dataset = pydicom.dcmread(file)
        return pydicom.pixels.apply_modality_lut(dataset.pixel_array, dataset)
    if suffix == ".hdr":
        lines, samples, bands = (31, 43, 580) if "corn" in file.name else (1, 1600, 978)
        raw = file.with_suffix(".raw" if "corn" in file.name else "")
        return np.fromfile(raw, "<u2").reshape(lines, bands, samples).swapaxes(1, 2)
    if "jasper" in file.name:
        return np.load(file.with_name("jasper_ridge.npy"))
    if suffix == ".mat":
        return scipy.io.loadmat(file)["Omsi" if "cave" in file.name else "data"]
    return by_pillow(file, ours)


@pytest.mark.parametrize(
    "folder", ["formats/common", "formats/dicom", "formats/exif", "formats/pngsuite", "formats/tiff", "mri", "hsi"]
)
def test_every_file_opens_and_comes_back(folder, shared_data, copy):
    files = list(filter(io.is_image_file, sorted((shared_data / folder).rglob("*"))))
    assert files
    warnings.filterwarnings("ignore", ".*(256 colours|no byte order|TSeries.*(which is missing|UIC1tag))")
    for file in files:
        target = io.output_stem(file) + io.output_suffix(file)
        image = copy(file, target)
        found, expected = with_alpha(image)[0 if "durations" in image.meta else ...], truth(file, image)
        if found.ndim == 2 and expected.ndim == 3:  # A grey palette.
            found = np.dstack([found] * 3)
        assert_allclose(found, expected, rtol=1e-6, err_msg=file.name)
        result = io.read_image(target)
        again = io.aligned(result, image).reshape(image.data.shape)
        assert again.dtype == image.data.dtype, file.name
        if image.format in ("JPEG", "GIF"):
            assert np.abs(again.astype(np.int16) - image.data).mean() < 2.5, file.name
        else:
            assert_array_equal(again, image.data, err_msg=file.name)
            assert_array_equal(result.alpha, image.alpha, err_msg=file.name)


def test_every_labs_file_opens_and_comes_back(shared_data, copy):
    files = [file for file in sorted((shared_data / "formats" / "more").iterdir()) if file.name != "arrow.heic"]
    assert all(map(io.is_image_file, files))
    warnings.filterwarnings("ignore", ".*(acquisition settings|Name another)")
    for file in files:
        target = io.output_stem(file) + io.output_suffix(file)
        image, result = copy(file, target), io.read_image(target)
        assert (result.header, result.spacing) == (image.header, image.spacing), file.name
        if image.meta.get("lossy"):
            assert np.abs(io.to_working(result) - io.to_working(image)).mean() < 0.01, file.name
        else:
            assert_array_equal(result.data, image.data, err_msg=file.name)


def test_doubles_that_matlab_packed_as_integers_are_doubles(shared_data):
    file = shared_data / "hsi" / "hydice_urban_crop.mat"
    assert_array_equal(io.read_image(file).data, scipy.io.loadmat(file, mat_dtype=True)["data"], strict=True)
