"""MRC and NRRD against their libraries, and the geometry and timing of Analyze and DICOM."""

from pathlib import Path

import mrcfile
import nibabel
import nrrd
import numpy as np
import PIL.Image
import pydicom
import pytest
from nibabel.affines import apply_affine
from numpy.testing import assert_allclose, assert_array_equal

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning

DATA = np.arange(120).reshape(4, 5, 6)
AXIAL = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "ImagePositionPatient": [0, 0, 7], "PixelSpacing": [1, 1]}


@pytest.mark.parametrize("dtype", ["i1", "i2", "u2", "f2", "f4", ">f4"])
@pytest.mark.parametrize("target", ["b.mrc", "b.map.gz"])
def test_mrc_keeps_its_header(dtype, target, copy):
    with mrcfile.new("a.mrc", DATA.astype(dtype)) as file:
        file.voxel_size, file.header.origin, file.header.exttyp = (1, 2, 3), (4, 5, 6), b"SERI"
        file.set_extended_header(np.frombuffer(b"tilt" * 4, "V1"))
        file.add_label("Own")
        header = file.header.copy()
    image = copy("a.mrc", target)
    assert (image.axes, image.spacing, image.unit) == ("ZYX", (3, 2, 1), "angstrom")
    with mrcfile.open(target) as result:
        assert (result.header, result.extended_header.tobytes()) == (header, b"tilt" * 4)
        assert_array_equal(result.data, DATA)


@pytest.mark.parametrize("origin", [(0, 0, 0), (10, 20, 30)])
@pytest.mark.parametrize("factors", [(3, 3, 3), (2, 1, 4)])
def test_an_upscaled_map_stays_in_place(origin, factors, copy):
    def corner(name):
        with mrcfile.open(name) as file:
            voxel, own = np.array(file.voxel_size.item()), np.array(file.header.origin.item())
            return (own if own.any() else file.nstart.item() * voxel) - voxel / 2, voxel * file.data.shape[::-1]

    with mrcfile.new("a.mrc", np.float32(DATA)) as file:
        file.voxel_size, file.header.origin, file.nstart = (1, 2, 3), origin, (-2, 0, 5)
    copy("a.mrc", "b.mrc", factors)
    assert_allclose(corner("b.mrc"), corner("a.mrc"), atol=1e-5)


def test_mrc_stacks_and_imods_unsigned_bytes(copy):
    with mrcfile.new("a.mrc", np.uint8(DATA * 2).view(np.int8)) as file:
        file.set_image_stack()
    with open("a.mrc", "r+b") as file:
        file.seek(152)
        file.write(b"IMOD" + bytes(4))
    for name in ("a.mrc", "b.mrc"):
        image = copy(name, "b.mrc")
        assert image.axes == "TYX"
        assert_array_equal(image.data, np.uint8(DATA * 2), strict=True)


@pytest.mark.parametrize("middle", ["b.tif", "b.ome.tif", "b.ome.zarr", "b.zarr", "b.nii", "b.nrrd"])
@pytest.mark.parametrize("dtype", ["int16", "float16"])
def test_angstroms_survive_every_format(middle, dtype, copy):
    mrcfile.write("a.mrc", DATA.astype(dtype), voxel_size=(1.5, 2, 8))
    copy("a.mrc", middle)
    copy(middle, "c.mrc")
    assert dtype == "float16" or mrcfile.validate("c.mrc")  # It checks the statistics in the stored type.
    with mrcfile.open("c.mrc") as result:
        assert result.voxel_size.item() == pytest.approx((1.5, 2, 8))
        assert_array_equal(result.data, DATA)


@pytest.mark.parametrize(("name", "encoding"), [("a.nrrd", "gzip"), ("a.nrrd", "ascii"), ("a.nhdr", "raw")])
def test_nrrd_keeps_its_place_and_fields(name, encoding, copy):
    ways = np.array([[np.nan] * 3, [0, 2, 0], [-1, 0, 0], [0, 0.5, 3]])
    fields = {
        "space": "left-posterior-superior",
        "space directions": ways,
        "space origin": [5, 6, 7],
        "modality": "DWMRI",
    }
    data = np.int16([DATA, -DATA])
    nrrd.write(name, data, fields | {"kinds": ["list"] + ["space"] * 3, "encoding": encoding})
    assert (io.output_suffix(name), len(io.companions(name))) == (".nrrd", 1 + name.endswith("nhdr"))
    assert copy(name, "b.nrrd", (1, 2, 1, 1)).axes == "TXYZ"
    found, header = nrrd.read("b.nrrd")
    assert_array_equal(found, data.repeat(2, 1), strict=True)
    assert (header["modality"], header["space origin"].tolist()) == ("DWMRI", [5, 5.5, 7])
    assert_array_equal(header["space directions"][1], [0, 1, 0])
    with pytest.warns(FairpdWarning, match="modality"):
        copy(name, "b.nii")
    assert_allclose(apply_affine(nibabel.load("b.nii").affine, [1, 1, 1]), [-4, -8.5, 10])
    copy("b.nii", "c.nrrd")
    assert_allclose(nrrd.read_header("c.nrrd")["space directions"][:3], ways[1:])


def test_nrrd_colour_and_alpha(rng, copy):
    PIL.Image.fromarray(data := rng.integers(0, 255, (5, 6, 4), np.uint8)).save("a.png")
    for names in (("a.png", "b.nrrd"), ("b.nrrd", "c.nrrd"), ("c.nrrd", "d.png")):
        copy(*names)
    assert_array_equal(nrrd.read("c.nrrd", index_order="C")[0], data)
    with PIL.Image.open("d.png") as result:
        assert_array_equal(result, data)


def test_microns_in_a_nifti_affine_stay_microns(copy):
    volume = nibabel.Nifti1Image(np.float64(DATA), nibabel.affines.from_matvec(np.diag([20.0, 20, 40]), [1, 2, 3]))
    volume.header.set_xyzt_units("micron")
    volume.to_filename("a.nii")
    copy("a.nii", "b.zarr")
    copy("b.zarr", "c.nii")
    assert nibabel.load("c.nii").header.get_xyzt_units()[0] == "micron"
    assert_allclose(nibabel.load("c.nii").affine, volume.affine)


def test_analyze_origin_matrix_and_orient(copy):
    affine = nibabel.affines.from_matvec(np.array([[0, 2, 0], [1, 0, 0], [0, 0, 3]]), [9, 8, 7])
    nibabel.Spm2AnalyzeImage(np.int16(DATA), affine).to_filename("a.img")
    copy("a.hdr", "b.nii")
    assert_allclose(nibabel.load("b.nii").affine, affine)
    for code, expected in enumerate(["LAS", "LSA", "ASL", "LPS"]):
        volume = nibabel.AnalyzeImage(np.int16(DATA), np.diag([-1, 2, 3, 1]))
        volume.header["orient"] = bytes([code])
        volume.to_filename("c.img")
        copy("c.hdr", "d.nii")
        assert "".join(nibabel.aff2axcodes(nibabel.load("d.nii").affine)) == expected


def item(**attributes):
    found = pydicom.Dataset()
    found.update(attributes)
    return found


def save(name, pixels, polarity="MONOCHROME2", bits=16, **attributes):
    found = item(SOPClassUID=pydicom.uid.MRImageStorage, SeriesInstanceUID="1.2", Modality="MR")
    found.set_pixel_data(pixels, polarity, bits)
    padding = attributes.pop("padding", ())
    for tag, value in zip((0x00280120, 0x00280121), padding, strict=False):
        found.add_new(tag, "US" if value >= 0 else "SS", value)
    found.update(attributes)
    Path(name).parent.mkdir(exist_ok=True)
    found.save_as(name, enforce_file_format=True)


def test_frames_follow_their_dimension_index(rng):
    places = rng.permutation(list(np.ndindex(3, 2))).tolist()
    frames = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, z])],
            FrameContentSequence=[item(DimensionIndexValues=[t + 1, z + 1])],
            CardiacSynchronizationSequence=[item(NominalCardiacTriggerDelayTime=30.0 * t)],
        )
        for t, z in places
    ]
    save(
        "a.dcm",
        np.uint16([np.full((2, 2), 10 * t + z) for t, z in places]),
        PerFrameFunctionalGroupsSequence=frames,
        **AXIAL,
    )
    image = io.read_image("a.dcm")
    assert (image.data[..., 0, 0].tolist(), image.step("T")) == ([[0, 1], [10, 11], [20, 21]], pytest.approx(0.03))


@pytest.mark.parametrize(
    ("key", "values", "step"),
    [
        ("TriggerTime", [0, 50, 100], 0.05),
        ("AcquisitionTime", ["105958", "110002", "110006"], 4),
        ("AcquisitionTime", ["100000", "100002.01", "100004.02"], 2),
        ("FrameReferenceTime", [500, 1500, 2500], 1),
        ("AcquisitionNumber", [1, 2, 3], 2),
        ("EchoTime", [10, 20, 30], None),
    ],
)
def test_the_time_step_of_a_series(key, values, step):
    for at, value in enumerate(values):
        save(f"s/{9 - at}.dcm", np.full((2, 2), at, np.uint16), RepetitionTime=2000, **{key: value}, **AXIAL)
    image = io.read_image("s")
    assert image.step("T") == (step and pytest.approx(step))
    assert image.data[:, 0, 0].tolist() == [0, 1, 2]


@pytest.mark.parametrize("offsets", [[0, 2.5, 5, 7.5], [7, 9.5, 12, 14.5]])
def test_a_dose_grid(offsets):
    save("a.dcm", np.uint16(DATA), DoseGridScaling=0.25, GridFrameOffsetVector=offsets, **AXIAL)
    image = io.read_image("a.dcm")
    assert_array_equal(image.data, DATA / 4)
    assert image.affine[2].tolist() == [0, 0, 2.5, 7]


@pytest.mark.parametrize("padding", [(-2000,), (63536,), (-2000, -1500)])
def test_padding_is_no_data(padding):
    save("a.dcm", np.int16([[-2000, -1600, 0]]), RescaleSlope=2, RescaleIntercept=-24, padding=padding)
    image = io.read_image("a.dcm")
    assert (image.nodata, (image.data == -4024).tolist()) == (-4024, [[True, len(padding) > 1, False]])
    with pytest.warns(FairpdWarning, match="that is -4024"):
        io.check_nodata(image, -2000, "a.dcm")


def test_monochrome1_in_twelve_bits(copy):
    save("a.dcm", np.uint16([[0, 4000]]), "MONOCHROME1", 12)
    copy("a.dcm", "b.png")
    assert io.read_image("b.png").data.tolist() == [[4095, 95]]
    with pytest.warns(FairpdWarning, match="negative"):
        copy("a.dcm", "b.nii")
