import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning

SIZES = {"T": 2, "Z": 4, "C": 3, "Y": 6, "X": 5, "S": 3}


def stack(axes, rng, dtype="uint16"):
    return rng.integers(0, 100, [SIZES[axis] for axis in axes]).astype(dtype)


@pytest.mark.parametrize(
    "dtype", ["uint8", "int8", "uint16", "int16", "uint32", "int64", "float16", "float32", "float64"]
)
@pytest.mark.parametrize("compression", [None, "lzw"])
def test_every_type_comes_back(dtype, compression, rng, copy):
    data = stack("ZYX", rng, dtype)
    tifffile.imwrite("a.tif", data, photometric="minisblack", byteorder=">", compression=compression)
    image = copy("a.tif", "b.tif")
    assert (image.axes, image.axes_stated) == ("ZYX", False)
    assert_array_equal(tifffile.imread("b.tif"), data, strict=True)


@pytest.mark.parametrize("axes", ["YX", "ZYX", "CYX", "TYX", "ZCYX", "TZCYX", "ZYXS"])
def test_imagej_keeps_axes_and_calibration(axes, rng, copy):
    data = stack(axes, rng, "uint8" if "S" in axes else "uint16")
    metadata = {"axes": axes, "spacing": 2.5, "unit": "\\u00B5m", "finterval": 0.5, "Info": "Größe = 3"}
    tifffile.imwrite("a.tif", data, imagej=True, resolution=(4, 2), metadata=metadata)
    image = copy("a.tif", "b.tif")
    assert (image.axes, image.unit, image.voxel_size[1:]) == (axes, "um", (0.5, 0.25))
    with tifffile.TiffFile("b.tif") as result:
        assert (result.series[0].axes, result.pages[0].resolution) == (axes, (4, 2))
        assert all(result.imagej_metadata[key] == metadata[key] for key in metadata if key != "axes")
        assert_array_equal(result.asarray(), data, strict=True)


def test_upscaling_an_imagej_stack_refines_its_voxels(rng, copy):
    metadata = {"axes": "ZYX", "spacing": 3000, "unit": "um", "zunit": "nm", "Labels": list("abcd")}
    tifffile.imwrite("a.tif", stack("ZYX", rng), imagej=True, resolution=(2, 2), metadata=metadata)
    with pytest.warns(FairpdWarning, match="slice labels"):
        copy("a.tif", "b.tif", (3, 2, 1))
    with tifffile.TiffFile("b.tif") as result:
        assert (result.imagej_metadata["spacing"], result.pages[0].resolution) == (pytest.approx(1), (2, 4))
        assert not {"Labels", "zunit"} & set(result.imagej_metadata)


def test_an_imagej_lookup_table_is_not_applied(rng, copy):
    data, table = stack("YX", rng, "uint8"), rng.integers(0, 256, (3, 256), np.uint16) << 8
    tifffile.imwrite("a.tif", data, imagej=True, colormap=table)
    assert_array_equal(copy("a.tif", "b.tif").data, data)
    with tifffile.TiffFile("b.tif") as result:
        assert_array_equal(result.pages[0].colormap, table)


@pytest.mark.parametrize("axes", ["CYX", "CZYX", "TCZYX", "ZTCYX", "CYXS"])
def test_ome_keeps_its_xml(axes, rng, copy):
    data = stack(axes, rng, "uint8")
    metadata = {"axes": axes, "Name": "Zoë", "PhysicalSizeX": 0.25, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 900}
    metadata |= {"PhysicalSizeZUnit": "nm", "Channel": {"Name": ["DAPI", "GFP", "Cy5"]}}
    photometric = "rgb" if "S" in axes else "minisblack"
    tifffile.imwrite("a.ome.tif", data, photometric=photometric, metadata=metadata)
    image = copy("a.ome.tif", "b.tif", [2 if axis == "X" else 1 for axis in axes])
    assert image.voxel_size == pytest.approx((0.9 if "Z" in axes else 0.25, 0.5, 0.25))
    with tifffile.TiffFile("b.tif") as result:
        assert (result.series[0].kind, result.series[0].axes, result.series[0].name) == ("ome", axes, "Zoë")
        assert_array_equal(result.asarray(), data.repeat(2, axes.index("X")))
        described = tifffile.xml2dict(result.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [channel["Name"] for channel in described["Channel"]] == ["DAPI", "GFP", "Cy5"]
    assert (described["PhysicalSizeX"], described["PhysicalSizeXUnit"]) == (0.125, "µm")


def test_the_extension_asks_for_ome(rng, copy):
    data = stack("ZCYX", rng)
    tifffile.imwrite(
        "a.tif", data, imagej=True, resolution=(4, 4), metadata={"axes": "ZCYX", "unit": "um", "spacing": 2}
    )
    copy("a.tif", "b.ome.tif")
    with tifffile.TiffFile("b.ome.tif") as result:
        assert (result.series[0].kind, result.series[0].axes) == ("ome", "ZCYX")
        assert_array_equal(result.asarray(), data)
    assert io.read_image("b.ome.tif").voxel_size == (2, 0.25, 0.25)


def test_each_file_of_an_ome_set_is_read_for_itself(rng, copy):
    data = stack("CZYX", rng)[:2]
    planes = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="4"><UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in range(2)
    )
    for c in range(2):
        xml = (
            f'<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{c}">'
            '<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint16" SizeX="5" SizeY="6" '
            f'SizeZ="4" SizeC="2" SizeT="1">{planes}</Pixels></Image></OME>'
        )
        tifffile.imwrite(f"c{c}.ome.tif", data[c], description=xml, metadata=None, photometric="minisblack", ome=False)
    assert_array_equal(tifffile.imread("c1.ome.tif"), data)
    with pytest.warns(FairpdWarning, match="4 of the 8 planes"):
        assert copy("c1.ome.tif", "b.ome.tif").axes == "ZYX"
    assert_array_equal(tifffile.imread("b.ome.tif"), data[1])


def test_pages_appended_one_by_one_are_a_stack(rng):
    data = stack("ZYX", rng)
    for plane in data:
        tifffile.imwrite("a.tif", plane, append=True)
    assert_array_equal(io.read_image("a.tif").data, data)


def test_further_images_are_reported(rng):
    for shape in ((8, 8), (5, 9)):
        tifffile.imwrite("a.tif", np.ones(shape, np.uint8), append=True)
    with pytest.warns(FairpdWarning, match="2 separate images"):
        assert io.read_image("a.tif").data.shape == (8, 8)


@pytest.mark.parametrize("planar", ["contig", "separate"])
@pytest.mark.parametrize(
    ("photometric", "samples", "axes"), [("rgb", 3, "YXS"), ("rgb", 4, "YXS"), ("minisblack", 7, "YXB")]
)
def test_samples_come_last_and_go_back_as_they_were(planar, photometric, samples, axes, rng, copy):
    data = rng.integers(0, 60000, (6, 5, samples), np.uint16)
    stored = data if planar == "contig" else np.moveaxis(data, -1, 0)
    tifffile.imwrite("a.tif", stored, photometric=photometric, planarconfig=planar)
    image = copy("a.tif", "b.tif")
    assert image.axes == axes
    assert_array_equal(image.data, data[..., :3] if samples == 4 else data)
    assert_array_equal(tifffile.imread("b.tif"), stored)


@pytest.mark.parametrize("turn", range(1, 9))
def test_orientation_is_applied_and_then_stored_again(turn, rng, copy):
    data = stack("YX", rng, "uint8")
    tifffile.imwrite("a.tif", data, extratags=[(274, 3, 1, turn, True)], compression="zlib")
    with PIL.Image.open("a.tif") as shown:
        assert_array_equal(copy("a.tif", "b.tif").data, np.array(shown))
    with tifffile.TiffFile("b.tif") as result:
        assert result.pages[0].tags.valueof(274, 1) == turn
        assert_array_equal(result.asarray(), data)


def test_descriptions_and_credits_are_kept(rng, copy):
    tifffile.imwrite("a.tif", stack("YX", rng), description="Plate 4", extratags=[(315, 2, 0, "Zoë".encode(), True)])
    copy("a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as result:
        assert (result.pages[0].description, result.pages[0].tags.valueof(315)) == ("Plate 4", "Zoë")


@pytest.mark.parametrize(("raster_type", "corner"), [(1, 0.0), (2, 0.5)])
def test_a_geotiff_covers_the_same_ground_after_upscaling(raster_type, corner, rng, copy):
    keys = (1, 1, 0, 1, 1025, 0, 1, raster_type)
    tags = [
        (33550, 12, 3, (30, 30, 0)),
        (33922, 12, 6, (0, 0, 0, 500, 900, 0)),
        (34735, 3, 8, keys),
        (42113, 2, 0, "-9"),
    ]
    tifffile.imwrite("a.tif", stack("YX", rng, "int16"), extratags=tags)
    assert copy("a.tif", "b.tif", (2, 2)).nodata == -9
    with tifffile.TiffFile("b.tif") as result:
        scale, tie, nodata = (result.pages[0].tags.valueof(code) for code in (33550, 33922, 42113))
    assert_allclose(scale, (15, 15, 0))
    assert (tie[3] - (tie[0] + corner) * 15, nodata) == (500 - corner * 30, "-9")


def test_colour_on_the_first_axis_stays_there(rng):
    data = stack("SYX", rng)
    io.write_image("a.tif", io.Image(data, "SYX"))
    assert_array_equal(tifffile.imread("a.tif"), data)
