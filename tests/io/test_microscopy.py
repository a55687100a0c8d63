"""OME's corners, and the makers' formats against their libraries."""

from dataclasses import replace
from pathlib import Path

import liffile
import nd2
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from pylibCZIrw import czi

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning, InputError

SCHEMA = 'xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"'


def model(name):
    return ome_types.from_xml(tifffile.tiffcomment(name), validate=True)


@pytest.mark.parametrize("axes", ["THYX", "EYX", "CEZYX", "ZAYX", "THCYX"])
def test_modulo_axes_come_back(axes, rng, copy):
    data = rng.integers(0, 99, [{"Y": 6, "X": 7, "T": 2}.get(axis, 5) for axis in axes], np.uint8)
    tifffile.imwrite("a.ome.tif", data, metadata={"axes": axes})
    copy("a.ome.tif", "b.ome.tif")
    with tifffile.TiffFile("b.ome.tif") as result:
        assert result.series[0].axes == axes
        assert_array_equal(result.asarray(), data)


def test_a_companion_file_gives_the_axes(rng, copy):
    data = rng.integers(0, 99, (2, 6, 7), np.uint8)
    pointer = f'<OME {SCHEMA} UUID="urn:uuid:1"><BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:2"/></OME>'
    tifffile.imwrite("a.ome.tif", data, description=pointer, metadata=None, ome=False)
    with pytest.warns(FairpdWarning, match=r"set\.companion\.ome"):
        io.read_image("a.ome.tif")
    Path("set.companion.ome").write_text(
        f'<OME {SCHEMA}><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" Type="uint8" SizeX="7" '
        'SizeY="6" SizeC="2" SizeZ="1" SizeT="1" PhysicalSizeX="0.1"><Channel ID="Channel:0" Name="A"/>'
        '<Channel ID="Channel:1" Name="B"/><TiffData PlaneCount="2"><UUID FileName="old.ome.tif">urn:uuid:1</UUID>'
        "</TiffData></Pixels></Image></OME>"
    )
    assert_array_equal(copy("a.ome.tif", "b.ome.tif").data, data)
    pixels = model("b.ome.tif").images[0].pixels
    assert ([channel.name for channel in pixels.channels], pixels.physical_size_x) == (["A", "B"], 0.1)


@pytest.mark.parametrize(
    ("unit", "time_unit"), [("microns", "seconds"), ("\\u00C5", "msec"), ("inch", "us"), ("nm", "hour")]
)
def test_names_and_units_cross_formats(unit, time_unit, copy):
    metadata = {"axes": "TCYX", "unit": unit, "finterval": 3, "tunit": time_unit, "Labels": ["DAPI", "Größe"] * 2}
    tifffile.imwrite("a.tif", np.zeros((2, 2, 6, 7), np.uint16), imagej=True, resolution=(2, 2), metadata=metadata)
    first = copy("a.tif", "b.ome.tif")
    assert [channel.name for channel in model("b.ome.tif").images[0].pixels.channels] == ["DAPI", "Größe"]
    copy("b.ome.tif", "c.ome.zarr")
    copy("c.ome.zarr", "d.tif")
    last = io.read_image("d.tif")
    assert (last.spacing, last.unit, last.meta["time_unit"]) == (
        (3, None, 0.5, 0.5),
        first.unit,
        first.meta["time_unit"],
    )
    assert last.meta["channel_names"] == ["DAPI", "Größe"]


def test_labels_are_copied_unless_the_grid_changes(copy):
    io.write_image("a.ome.zarr", io.Image(np.ones((6, 7), np.uint8), "YX"))
    group = zarr.open_group("a.ome.zarr").create_group("labels", attributes={"labels": ["cells"]})
    group.create_group("cells").create_array("0", data=np.eye(6, 7))
    with pytest.warns(FairpdWarning, match="labels are copied"):
        copy("a.ome.zarr", "b.ome.zarr")
    assert_array_equal(zarr.open_array("b.ome.zarr/labels/cells/0"), np.eye(6, 7))
    with pytest.warns(FairpdWarning, match="without the input's labels"):
        copy("a.ome.zarr", "b.ome.zarr", (2, 2))


def test_optics_go_into_valid_ome():
    optics = (io.Optics(1.4, 520, 488, 1.518, None, 40, 63, "confocal"),)
    io.write_image("a.tif", io.Image(np.zeros((6, 7), np.uint8), "YX", optics=optics))
    assert model("a.tif").instruments[0].objectives[0].lens_na == 1.4
    assert io.read_image("a.tif").optics == optics


@pytest.mark.parametrize("samples", [1, 3])
def test_czi_scenes_channels_and_colour(samples, rng):
    data = rng.integers(0, 255, (2, 2, 3, 6, 7, samples), np.uint8)
    with czi.create_czi("a.czi") as file:
        for scene, c, z in np.ndindex(data.shape[:3]):
            file.write(data[scene, c, z], location=(100 * scene, 0), plane={"C": c, "Z": z}, scene=scene)
        file.write_metadata(channel_names={0: "A", 1: "B"}, scale_x=1e-7, scale_y=1e-7, scale_z=4e-7)
    with pytest.warns(FairpdWarning, match="2 scenes"):
        assert_array_equal(io.read_image("a.czi").data, data[0, ..., ::-1].squeeze())
    image = io.read_image("a.czi:1")
    assert (image.header, image.meta["channel_names"]) == (io.probe("a.czi:1"), ["A", "B"])
    assert_array_equal(image.data, data[1, ..., ::-1].squeeze())
    assert io.voxel_micrometres(image) == pytest.approx((0.4, 0.1, 0.1))
    with pytest.raises(InputError, match="from 0 to 1"):
        io.read_image("a.czi:2")


def test_real_microscopes(shared_data):
    folder = shared_data / "formats" / "more"
    nikon = io.read_image(folder / "cluster.nd2")
    assert_array_equal(io.arranged(nikon, "TZCYX").data, nd2.imread(folder / "cluster.nd2"))
    assert replace(nikon.optics[1], pinhole_micrometres=None) == io.Optics(
        0.95, 700, 561, 1, None, None, 60, "confocal"
    )
    leica = io.read_image(f"{folder}/wavelength_sweep.lif:x_y_z_t_lambdaEmi")
    assert_array_equal(leica.data, liffile.imread(folder / "wavelength_sweep.lif", image=2))
    assert (leica.axes, leica.optics[1].emission) == ("TCZYX", 555)
    assert leica.spacing == pytest.approx((80.91, None, 0.5, 0.105, 0.105), abs=1e-3)
    zeiss = io.read_image(folder / "t3_c2_z5.czi")
    assert (zeiss.data.shape, zeiss.step("T")) == ((3, 2, 5, 170, 240), 60.075)
    assert zeiss.optics[0] == io.Optics(1.2, 568, 553, 1.33, None, None, 50, "widefield")
