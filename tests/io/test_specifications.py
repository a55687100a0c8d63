"""What the formats' own documents ask of a grid, an axis and a unit, checked with each format's usual reader."""

import re
import struct
from dataclasses import replace
from pathlib import Path

import h5py
import mrcfile
import nibabel
import nrrd
import numpy as np
import PIL.Image
import pytest
import SimpleITK
import tifffile
import zarr
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL.TiffImagePlugin import IFDRational
from pylibCZIrw import czi

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning, InputError

VOLUME = np.arange(4 * 6 * 8, dtype=np.float32).reshape(4, 6, 8)
PICTURE = np.uint8(VOLUME[0])


def enlarged(image, factors):
    shape = [round(size * factor) for size, factor in zip(image.data.shape, factors, strict=True)]
    return io.upscaled(image, np.zeros(shape, np.float32), factors)


def write_nrrd(*lines, encoding="utf-8"):
    head = "\n".join(
        ["NRRD0004", "type: float", "dimension: 3", "sizes: 8 6 4", "endian: little", "encoding: raw", *lines]
    )
    Path("a.nrrd").write_bytes(f"{head}\n\n".encode(encoding) + VOLUME.tobytes())


def test_a_crystals_map_is_placed_by_start_indices(copy):
    with mrcfile.new("a.ccp4", VOLUME) as file:
        file.nstart, file.header.ispg, file.header.cella = (10, -21, 30), 19, (60, 60, 60)
        file.header.mx = file.header.my = file.header.mz = 60
    copy("a.ccp4", "odd.ccp4", (3, 3, 3))
    with pytest.warns(FairpdWarning, match="half a new voxel"):
        copy("a.ccp4", "even.ccp4", (2, 2, 2))
    for name, starts in (("odd.ccp4", (29, -64, 89)), ("even.ccp4", (20, -42, 60))):
        with mrcfile.open(name) as file:
            assert (file.nstart.item(), file.header.origin.item()) == (starts, (0, 0, 0))


def test_an_extended_header_follows_the_grid_or_is_named(copy):
    records = np.zeros(4, mrcfile.dtypes.get_ext_header_dtype(b"FEI1"))
    records["Metadata size"], records["Pixel size X"] = records.itemsize, 4e-10
    with mrcfile.new("a.mrc", VOLUME) as file:
        file.set_extended_header(records)
        file.header.exttyp = b"FEI1"
    copy("a.mrc", "b.mrc", (1, 2, 2))
    with mrcfile.open("b.mrc") as file:
        assert_allclose(file.indexed_extended_header["Pixel size X"], 2e-10)
    with pytest.warns(FairpdWarning, match="extended header"):
        copy("a.mrc", "b.mrc", (2, 2, 2))


def test_nrrd_limits_and_segments(copy):
    write_nrrd("axis mins: 0 0 0", "axis maxs: 7 6 4", "centerings: node cell cell", "Segment0_Extent:=1 2 0 5 3 3")
    assert copy("a.nrrd", "b.nrrd", (2, 2, 2)).spacing == (1, 1, 1)
    fields = nrrd.read_header("b.nrrd")
    assert (list(fields["axis mins"]), list(fields["axis maxs"])) == ([-0.25, 0, 0], [7.25, 6, 4])
    assert fields["Segment0_Extent"] == "2 5 0 11 6 7"


def test_fits_pixel_areas_at_a_fractional_factor():
    cards = {"PIXAR_SR": 9.0, "PIXSCAL2": 3.0, "IMAGEW": 8, "CRPIX1": 4.5, "BUNIT": "Jy/pixel"}
    fits.writeto("a.fits", VOLUME[0], fits.Header(cards))
    with pytest.warns(FairpdWarning, match="BUNIT"):
        io.write_image("b.fits", enlarged(io.read_image("a.fits"), (1.5, 1.5)))
    assert [fits.getheader("b.fits")[key] for key in list(cards)[:4]] == pytest.approx([4, 2, 12, 6.5])


def test_envi_start_indices(copy):
    Path("a.hdr").write_text("ENVI\nsamples = 8\nlines = 6\nbands = 1\ndata type = 1\nx start = 11\ny start = 1\n")
    PICTURE.tofile("a.img")
    copy("a.hdr", "b.hdr", (2, 2, 1))
    assert re.findall(r"start = (\d+)", Path("b.hdr").read_text()) == ["21", "1"]


def test_zarr_attributes(copy):
    zarr.create_array("a.zarr", data=VOLUME, attributes={"voxel_size": [4, 2, 2], "transform": "own"})
    with pytest.warns(FairpdWarning, match="old pixels: transform"):
        copy("a.zarr", "b.zarr", (1, 2, 2))
    assert zarr.open("b.zarr").attrs["voxel_size"] == [4, 1, 1]


@pytest.mark.parametrize("target", ["b.jpg", "b.png", "b.tif", "b.webp"])
def test_a_photo_sphere_grows(target, copy):
    packet = (
        '<r GPano:FullPanoWidthPixels="{}" GPano:PoseHeadingDegrees="90"><GPano:CroppedAreaTopPixels>{}'
        '</GPano:CroppedAreaTopPixels><mwg-rs:AppliedToDimensions stDim:w="{}" stDim:unit="pixel"/>'
        '<a stArea:w="0.5"/></r>'
    )
    exif = PIL.Image.Exif()
    exif[34665] = {41486: IFDRational(1000), 37396: (4, 3, 2, 2)}
    PIL.Image.fromarray(PICTURE).save("a.jpg", xmp=packet.format(16, 1, 8).encode(), exif=exif)
    copy("a.jpg", target, (3, 2))
    assert packet.format(32, 3, 16).encode() in Path(target).read_bytes()
    with PIL.Image.open(target) as picture:
        assert picture.getexif().get_ifd(34665) == {41486: 2000, 37396: (8, 9, 4, 6)}


def test_stated_axes_reach_each_header():
    with mrcfile.new("a.mrc", VOLUME) as file:
        file.set_image_stack()
        file.voxel_size = 4
    image = enlarged(io.with_axes(io.read_image("a.mrc"), "ZYX"), (2, 2, 2))
    for name in ("b.mrc", "b.fits", "b.tif", "b.nrrd", "b.nii", "b.ome.zarr"):
        io.write_image(name, image)
        result = io.read_image(name)
        assert result.size("Z") == 8, name
        assert io.voxel_micrometres(result) == pytest.approx([2e-4] * 3), name


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif", "a.fits", "a.mrc", "a.zarr", "a.nrrd"])
def test_slices_that_are_frames_lose_their_step(name):
    io.write_image(name, io.Image(VOLUME, "ZYX", spacing=(2, 1, 1), unit="um"))
    image = io.read_image(name)
    io.write_image(f"b{name}", io.with_axes(image, image.axes.replace("Z", "T")))
    result = io.read_image(f"b{name}")
    assert (result.size("T"), result.step("T")) == (4, None)


def test_a_nifti_keeps_its_order_under_other_letters():
    nibabel.Nifti1Image(VOLUME, np.diag([1, 2, 3, 1])).to_filename("a.nii")
    io.write_image("b.nii", enlarged(io.with_axes(io.read_image("a.nii"), "TYX"), (1, 2, 2)))
    assert (nibabel.load("b.nii").shape, nibabel.load("b.nii").header.get_zooms()) == ((4, 12, 16), (1, 1, 1.5))


@pytest.mark.parametrize(
    ("cards", "axis"),
    [
        *(({"CTYPE3": kind}, "T") for kind in ("TT", "TDB", "UT1", "TT(TAI)", "GPS--LOG")),
        ({"CUNIT3": "min"}, "T"),
        ({"CTYPE3": "ETA"}, "Z"),
    ],
)
def test_time_in_fits(cards, axis):
    fits.writeto("a.fits", VOLUME, fits.Header(cards))
    assert io.probe("a.fits").axes[0] == axis


def test_time_in_a_nrrd_space():
    directions = "space directions: (1,0,0,0) (0,1,0,0) (0,0,0,5)"
    write_nrrd("space: RAST", directions, 'space units: "mm" "mm" "mm" "ms"')
    image = io.read_image("a.nrrd")
    assert (image.axes, image.step("T"), image.meta["time_unit"]) == ("XYT", 5, "ms")


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_nrrd_keeps_its_micrometres_and_its_text(encoding, copy):
    directions = "space directions: (1,0,0) (0,1,0) (0,0,2)"
    write_nrrd("space dimension: 3", directions, 'space units: "µm" "µm" "mm"', "by:=Zoë", encoding=encoding)
    assert io.voxel_micrometres(copy("a.nrrd", "b.nrrd")) == (2000, 1, 1)
    assert nrrd.read_header("b.nrrd")["space units"] == ["um", "um", "mm"]
    assert "by:=Zoë\n".encode() in Path("b.nrrd").read_bytes()


@pytest.mark.parametrize("shape", [(8, 6), (8, 6, 4), (8, 6, 2, 2)])
def test_itk_opens_a_nrrd_from_nifti(shape, copy):
    volume = nibabel.Nifti1Image(np.ones(shape, "f4"), np.diag([500, 500, 2000, 1]))
    volume.header.set_xyzt_units("micron", "sec")
    volume.to_filename("a.nii")
    copy("a.nii", "b.nrrd")
    assert nrrd.read_header("b.nrrd")["space units"] == ["mm"] * 3
    assert SimpleITK.ReadImage("b.nrrd").GetSpacing() == pytest.approx((0.5, 0.5, 2))


def test_czi_scenes_of_any_size_and_start():
    with czi.create_czi("a.czi") as file:
        for scene, slices in ((2, range(4)), (5, range(2, 4))):
            for z in slices:
                file.write(np.uint16(VOLUME[z, ..., None]), (20 * scene, -3), {"Z": z + 7, "C": 1}, scene=scene)
    assert_array_equal(io.read_image("a.czi:0").data, VOLUME)
    assert_array_equal(io.read_image("a.czi:1").data, VOLUME[2:])


@pytest.mark.parametrize(("least", "marker"), [(1, 0), (0, 65535)])
def test_a_gap_in_a_czi_mosaic_is_no_data(least, marker):
    with czi.create_czi("a.czi") as file:
        for corner in ((0, 0), (8, 6)):
            file.write(np.uint16(VOLUME[0, ..., None] + least), corner)
    image = io.read_image("a.czi")
    assert image.nodata == marker
    assert_array_equal(image.data == marker, np.kron([[0, 1], [1, 0]], np.ones((6, 8))))


@pytest.mark.parametrize(("version", "dtype"), [(0, "u1"), (20140, "u1"), (0, "i1"), (20140, "i1")])
def test_mrc_bytes_follow_their_statistics(version, dtype):
    values = np.uint8(VOLUME).view(dtype)
    with mrcfile.new("a.mrc", values.view("i1")) as file:
        file.header.nversion, file.header.dmin, file.header.dmax = version, values.min(), values.max()
    assert_array_equal(io.read_image("a.mrc").data, values, strict=True)


def test_light_levels_are_kept_or_named(copy):
    import pillow_heif

    levels = {"max_content_light_level": 1000, "max_pic_average_light_level": 400}
    pillow_heif.from_bytes("L", (64, 64), bytes(4096)).save("a.heic", content_light_level=levels)
    copy("a.heic", "b.heic")
    assert pillow_heif.open_heif("b.heic").info["content_light_level"] == levels
    with pytest.warns(FairpdWarning, match="light level"):
        copy("a.heic", "b.png")
    box = struct.pack(">I4sHH", 12, b"clli", 1000, 400)
    io.write_image("a.avif", io.Image(PICTURE, "YX", meta={"_avif": {"content light level": box}}))
    assert np.abs(copy("a.avif", "b.avif").data - VOLUME[0]).max() < 4
    assert box in Path("b.avif").read_bytes()
    with pytest.warns(FairpdWarning, match="light level"):
        copy("a.avif", "b.png")


def test_a_hyperspy_signal():
    with h5py.File("a.hspy", "w") as file:
        file["Experiments/one/data"] = VOLUME
        for index in range(3):
            axis = {"name": "<undefined>", "scale": 0.1, "units": "nm" if index < 2 else "eV", "navigate": index < 2}
            file.create_group(f"Experiments/one/axis-{index}").attrs.update(axis)
    image = io.read_image("a.hspy")
    assert (image.axes, image.spacing, image.unit) == ("YXB", (0.1, 0.1, None), "nm")
    assert_array_equal(image.data, VOLUME)


@pytest.mark.parametrize("block", [0, 512])
def test_any_hdf5_file_is_read_or_named(block):
    with h5py.File("a.h5", "w", userblock_size=block) as file:
        file["notes"] = "none"
    with pytest.raises(InputError, match="HDF5 file with no image"):
        io.read_image("a.h5")
    with h5py.File("a.h5", "a") as file:
        file["one/raw"], file["two/raw"] = VOLUME, -VOLUME
    with pytest.raises(InputError, match=r"Name one, as in a.h5:one/raw"):
        io.read_image("a.h5")
    assert_array_equal(io.read_image("a.h5:/two/raw").data, -VOLUME)


def test_the_files_that_a_file_names_are_its_companions():
    from onnx import helper, numpy_helper, save

    weights = "w" * 130 + ".bin"
    model = helper.make_model(helper.make_graph([], "none", [], [], [numpy_helper.from_array(np.ones(999), "k")]))
    save(model, "net.onnx", save_as_external_data=True, location=weights)
    assert io.companions("net.onnx") == [Path("net.onnx"), Path(weights)]
    xml = '<OME><BinaryOnly MetadataFile="a.companion.ome"/></OME>'
    tifffile.imwrite("a.ome.tif", PICTURE, description=xml, metadata=None)
    Path("a.companion.ome").touch()
    assert Path("a.companion.ome") in io.companions("a.ome.tif")


def test_provenance_is_written_and_is_no_loss_later():
    line = "fairpd 1.0 denoise " + " ".join(f"key{number}=value" for number in range(12))
    image = io.Image(VOLUME, "ZYX")
    for name in ("a.tif", "a.fits", "a.nii", "a.mrc"):
        io.write_image(name, replace(image, meta={"provenance": line}))
        assert not io.read_image(name).holds
    with tifffile.TiffFile("a.tif") as tiff, mrcfile.open("a.mrc") as mrc:
        assert tiff.pages.first.software == line
        assert " ".join(mrc.get_labels()).replace("fairpd   ", "").split() == line.split()
    assert " ".join(fits.getheader("a.fits")["HISTORY"]) == line
    assert nibabel.load("a.nii").header.extensions[0].content == line.encode()
    assert mrcfile.validate("a.mrc")
