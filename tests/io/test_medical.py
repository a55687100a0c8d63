from dataclasses import replace
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import PIL.Image
import pydicom
import pytest
import tifffile
from nibabel.affines import apply_affine
from nibabel.eulerangles import euler2mat
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning, InputError

ROTATION = euler2mat(0.3, -0.2, 0.5)
OBLIQUE = nibabel.affines.from_matvec(ROTATION * [-1, 1.5, 4], [10, -20, 30])


def corners(affine, shape):
    """The outer corners of the field of view."""
    return apply_affine(affine, [[-0.5] * 3, np.subtract(shape[:3], 0.5)])


def scaled_nifti(stored, slope, intercept):
    volume = nibabel.Nifti1Image(stored, OBLIQUE)
    volume.header.set_slope_inter(slope, intercept)
    volume.to_filename("a.nii")


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize("shape", [(5, 4), (5, 4, 3), (5, 4, 3, 2), (5, 4, 3, 1, 2)])
def test_nifti_comes_back_with_the_same_header(kind, shape, rng, copy):
    volume = kind(rng.integers(-99, 99, shape).astype(np.int16), OBLIQUE)
    volume.header["descrip"] = b"a head"
    volume.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"kept"))
    volume.to_filename("a.nii.gz")
    assert copy("a.nii.gz", "b.nii.gz").axes == "XYZTC"[: len(shape)]
    before, after = nibabel.load("a.nii.gz"), nibabel.load("b.nii.gz")
    assert (after.header, after.header.extensions) == (before.header, before.header.extensions)
    assert_array_equal(after.dataobj, volume.dataobj)


def test_nifti_keeps_physical_values_and_their_scaling(rng, copy):
    stored = rng.integers(0, 2000, (5, 4, 3), np.int16)
    scaled_nifti(stored, 2, -1024)
    assert_array_equal(copy("a.nii", "b.nii").data, stored * 2.0 - 1024)
    result = nibabel.load("b.nii").dataobj
    assert (result.slope, result.inter, result.dtype) == (2, -1024, np.int16)
    assert_array_equal(result.get_unscaled(), stored)


def test_values_beyond_the_old_scaling_are_not_clipped(rng):
    scaled_nifti(rng.integers(0, 2000, (5, 4, 3), np.uint16), 1, -1024)
    image = io.read_image("a.nii")
    io.write_image("b.nii", replace(image, data=image.data - 500))
    assert nibabel.load("b.nii").get_data_dtype() == np.uint16
    assert_allclose(nibabel.load("b.nii").get_fdata(), image.data - 500, atol=0.05)


@pytest.mark.parametrize("codes", [(1, 4), (1, 0), (0, 2), (0, 0)])
def test_upscaling_leaves_the_head_in_place(codes, copy):
    volume = nibabel.Nifti1Image(np.zeros((5, 4, 3, 2), np.float32), None)
    volume.header.set_qform(OBLIQUE, codes[0])
    volume.header.set_sform(np.diag([1.1, 0.9, 1, 1]) @ OBLIQUE, codes[1])
    volume.header["pixdim"][4] = 2.5
    volume.to_filename("a.nii")
    assert copy("a.nii", "b.nii", (1, 2, 4, 1)).voxel_size == pytest.approx((4, 1.5, 1))
    before, after = nibabel.load("a.nii"), nibabel.load("b.nii")
    assert (after.header["qform_code"], after.header["sform_code"]) == codes
    assert_allclose(after.header.get_zooms(), (1, 0.75, 1, 2.5), rtol=1e-6)
    for form in ["get_best_affine", *["get_qform"] * bool(codes[0])]:
        old, new = getattr(before.header, form)(), getattr(after.header, form)()
        assert_allclose(corners(new, after.shape), corners(old, before.shape), atol=1e-4)


@pytest.mark.parametrize("dtype", ["int16", "float64"])
def test_nifti_to_tiff_and_back_keeps_the_geometry(dtype, rng, copy):
    data = rng.integers(0, 99, (5, 4, 3)).astype(dtype)
    nibabel.Nifti1Image(data, OBLIQUE).to_filename("a.nii")
    copy("a.nii", "b.tif")
    assert_array_equal(tifffile.imread("b.tif"), data.T, strict=True)
    copy("b.tif", "c.nii")
    assert_allclose(nibabel.load("c.nii").affine, OBLIQUE, atol=1e-5)
    assert_array_equal(nibabel.load("c.nii").dataobj, data)
    with pytest.warns(FairpdWarning, match="pixel size, the position"):
        copy("a.nii", "b.npy")
    assert_array_equal(np.load("b.npy"), data)


def test_stacks_and_bare_arrays_become_nifti(rng, copy):
    data = rng.random((2, 4, 3, 6, 5), np.float32)
    metadata = {"axes": "TZCYX", "unit": "um", "spacing": 2, "finterval": 7}
    tifffile.imwrite("a.tif", data, imagej=True, resolution=(4, 2), metadata=metadata)
    copy("a.tif", "b.nii")
    result = nibabel.load("b.nii")
    assert (result.header.get_zooms(), result.header.get_xyzt_units()) == ((0.25, 0.5, 2, 7, 1), ("micron", "sec"))
    assert_array_equal(result.dataobj, data.transpose(4, 3, 1, 0, 2))
    np.save("a.npy", data[0, 0])
    copy("a.npy", "c.nii")
    assert_array_equal(nibabel.load("c.nii").dataobj, data[0, 0])


def test_colour_nifti(rng, copy):
    data = rng.integers(0, 255, (4, 5, 3), np.uint8)
    PIL.Image.fromarray(data).save("a.png")
    copy("a.png", "b.nii")
    assert_array_equal(np.asarray(nibabel.load("b.nii").dataobj)["G"], data[..., 1].T)
    assert_array_equal(io.read_image("b.nii").data, data.swapaxes(0, 1))


@pytest.mark.parametrize("kind", [nibabel.Nifti1Pair, nibabel.AnalyzeImage])
@pytest.mark.parametrize("name", ["a.hdr", "a.img"])
def test_analyze_pairs_are_told_from_envi(kind, name, rng, copy):
    data = rng.integers(0, 99, (5, 4, 3), np.int16)
    kind(data, np.diag([-1, 2, 3, 1])).to_filename("a.img")
    assert io.output_suffix(name) == ".nii.gz"
    assert_array_equal(copy(name, "b.nii").data, data)
    assert_allclose(nibabel.load("b.nii").affine, nibabel.load("a.img").affine)


def dataset(plane, **attributes):
    found = pydicom.Dataset()
    found.update({"SOPClassUID": uid.CTImageStorage, "SeriesInstanceUID": "1.2.3", "Modality": "CT"})
    found.set_pixel_data(plane, attributes.pop("PhotometricInterpretation", "MONOCHROME2"), plane.itemsize * 8)
    found.update(attributes)
    return found


def decimals(values):
    return [f"{value:.6f}" for value in values]


def series(folder, data, depths, shear=0.0, **attributes):
    """Oblique slices, whose names and instance numbers are in no useful order. Gives their positions."""
    Path(folder).mkdir(exist_ok=True)
    positions = [ROTATION @ [5, 6 + shear * depth, depth] for depth in depths]
    for index, number in enumerate(np.random.default_rng(1).permutation(len(data))):
        dataset(
            data[index],
            ImagePositionPatient=decimals(positions[index]),
            ImageOrientationPatient=decimals(ROTATION.T[:2].ravel()),
            PixelSpacing=[0.5, 0.8],
            SliceThickness=9,
            InstanceNumber=int(number),
            **{key: value[index] if isinstance(value, list) else value for key, value in attributes.items()},
        ).save_as(f"{folder}/{attributes.get('SeriesInstanceUID', 'IM')}.{number}", enforce_file_format=True)
    return positions


@pytest.mark.parametrize("shear", [0, 0.3])
def test_a_series_is_sorted_rescaled_and_placed(shear, rng, copy):
    data = rng.integers(0, 2000, (5, 6, 4), np.uint16)
    positions = series("ct", data, np.arange(5) * 2.5, shear, RescaleSlope=2, RescaleIntercept=-1024)
    Path("ct/notes.txt").write_text("not a slice")
    assert io.output_suffix("ct") == ".nii.gz"
    assert len(io.companions("ct")) == 5
    copy("ct", "b.nii.gz")
    result = nibabel.load("b.nii.gz")
    assert_array_equal(result.get_fdata(), data.T * 2.0 - 1024)
    # DICOM PS3.3 C.7.6.2.1.1: column 3 and row 2 of the last slice, in LPS.
    voxel = positions[4] + 3 * 0.8 * ROTATION[:, 0] + 2 * 0.5 * ROTATION[:, 1]
    assert_allclose(apply_affine(result.affine, [3, 2, 4]), voxel * [-1, -1, 1], atol=1e-4)
    assert result.header["qform_code"] == (0 if shear else 1)
    copy("ct", "b.tif")
    with tifffile.TiffFile("b.tif") as stack:
        assert stack.imagej_metadata["spacing"] == pytest.approx(2.5 * np.hypot(1, shear), rel=1e-5)
        assert stack.pages[0].resolution == pytest.approx((1.25, 2))


def test_slopes_that_differ_by_slice_and_repeated_positions(rng, copy):
    data = rng.integers(0, 99, (6, 4, 4), np.int16)
    slopes = [1, 2, 3, 4, 5, 6]
    series("pet", data, [0, 2, 4] * 2, RescaleSlope=slopes, RescaleIntercept=0, AcquisitionNumber=[1, 1, 1, 2, 2, 2])
    assert copy("pet", "b.nii").axes == "TZYX"
    assert_array_equal(nibabel.load("b.nii").get_fdata(), (data.T * slopes).T.reshape(2, 3, 4, 4).T)


def test_missing_repeated_and_mixed_slices_are_noticed():
    data = np.zeros((4, 4, 4), np.int16)
    series("gap", data, [0, 2, 4, 8])
    with pytest.warns(FairpdWarning, match="2 to 4 mm apart"):
        io.read_image("gap")
    series("twice", data, [0, 2, 2, 4])
    with pytest.raises(InputError, match="repeated"):
        io.read_image("twice")
    series("gap", data, [0, 1, 2, 3], SeriesInstanceUID="1.2.4")
    with pytest.raises(InputError, match="2 DICOM series"):
        io.read_image("gap")
    assert io.probe(io.dicom_series("gap")[0]).shape == (4, 4, 4)


def test_a_cut_slice_is_named():
    series("ct", np.zeros((4, 4, 4), np.int16), range(4))
    whole = Path("ct/IM.2").read_bytes()
    for length in (150, 400, len(whole) - 2):
        Path("ct/IM.2").write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"IM\.2"):
            io.read_image("ct")


def test_enhanced_multiframe_uses_its_functional_groups(rng):
    def groups(**sequences):
        found = pydicom.Dataset()
        for name, attributes in sequences.items():
            item = pydicom.Dataset()
            item.update(attributes)
            setattr(found, name, [item])
        return found

    data = rng.integers(0, 99, (3, 4, 5), np.uint16)
    shared = groups(
        PlaneOrientationSequence={"ImageOrientationPatient": [1, 0, 0, 0, 1, 0]},
        PixelMeasuresSequence={"PixelSpacing": [0.5, 0.8]},
        PixelValueTransformationSequence={"RescaleSlope": 2, "RescaleIntercept": 0},
    )
    own = [groups(PlanePositionSequence={"ImagePositionPatient": [0, 0, z]}) for z in (6, 3, 0)]
    found = dataset(data, SharedFunctionalGroupsSequence=[shared], PerFrameFunctionalGroupsSequence=own)
    found.save_as("a.dcm", enforce_file_format=True)
    image = io.read_image("a.dcm")
    assert image.voxel_size == (3, 0.5, 0.8)
    assert_array_equal(image.data, data[::-1] * 2)


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGLosslessSV1, lambda plane: imagecodecs.jpeg8_encode(plane, lossless=True, bitspersample=12)),
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
    ],
)
def test_lossless_jpeg_with_signed_pixels(syntax, encode, rng):
    plane = rng.integers(-2000, 2000, (16, 12), np.int16)
    found = dataset(plane, BitsStored=12, HighBit=11)
    found.file_meta.TransferSyntaxUID = syntax
    found.PixelData = pydicom.encaps.encapsulate([bytes(encode(plane.view(np.uint16) & 0xFFF))])
    found.save_as("a.dcm", enforce_file_format=True)
    assert_array_equal(io.read_image("a.dcm").data, plane, strict=True)


def test_a_radiograph_keeps_its_polarity_in_png(copy):
    plane = np.uint8([[0, 200]])
    dataset(plane, PhotometricInterpretation="MONOCHROME1").save_as("a.dcm", enforce_file_format=True)
    assert_array_equal(copy("a.dcm", "b.png").data, plane)
    assert io.read_image("b.png").data.tolist() == [[255, 55]]
