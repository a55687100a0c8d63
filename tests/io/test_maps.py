"""Map positions, RPCs and mask bands, as GDAL reads them back."""

from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import rasterio
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC
from rasterio.transform import RPCTransformer

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning
from fairpd_cli.io import windows

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
NORTH_UP = rasterio.Affine(10, 0, 4e5, 0, -10, 5e6)
DATA = np.arange(3 * 16 * 16).reshape(3, 16, 16).astype(np.uint8)
VALID = np.indices((16, 16)).sum(axis=0) > 6


@pytest.fixture(autouse=True)
def no_stray_warnings(recwarn):
    yield
    assert not [one.message for one in recwarn if one.category is FairpdWarning]


def create(name, data=DATA, **options):
    options = {"crs": "EPSG:25832", "transform": NORTH_UP, **options}
    driver = "ENVI" if name.endswith(".img") else "GTiff"
    raster = rasterio.open(name, "w", driver, *data.shape[::-1], dtype=data.dtype, **options)
    raster.write(data)
    return raster


@pytest.mark.parametrize("source", ["a.tif", "a.img"])
@pytest.mark.parametrize("target", ["b.tif", "b.img"])
@pytest.mark.parametrize(
    ("transform", "factors"), [(NORTH_UP, (2, 3, 1)), (NORTH_UP @ NORTH_UP.rotation(20), (2, 2, 1))]
)
def test_the_ground_stays_the_same(source, target, transform, factors, copy):
    with create(source, transform=transform, nodata=3) as raster:
        raster.descriptions, raster.scales, raster.offsets = ("red", "green", "near"), (0.5, 2, 3), (1, 0, 0)
    copy(source, target, factors)
    with rasterio.open(target) as result:
        assert (result.crs.to_epsg(), result.nodata, result.descriptions[2]) == (25832, 3, "near")
        assert (result.scales, result.offsets) == ((0.5, 2, 3), (1, 0, 0))
        assert_allclose(result.transform @ (result.width, result.height), transform @ (16, 16), rtol=1e-10)


def test_a_shear_does_not_go_into_envi_unsaid(copy):
    create("a.tif", transform=NORTH_UP @ NORTH_UP.shear(15)).close()
    with pytest.warns(FairpdWarning, match="map position"):
        copy("a.tif", "b.img")


@pytest.mark.parametrize("names", [("b.tif", "c.img"), ("b.img", "c.img"), ("b.img", "c.tif")])
def test_rpcs_and_control_points_follow_the_grid(names, copy):
    one = [1.0] + [0.0] * 19
    rpc = RPC(0, 100, 45, 0.1, one, [0, 0, -1.0] + [0.0] * 17, 7, 8, 9, 0.1, one, [0, 1.0] + [0.0] * 18, 6, 8)
    points = [GroundControlPoint(*point) for point in ((0, 0, 9, 45), (16, 0, 9, 44), (16, 8, 10, 44))]
    create("a.tif", crs="EPSG:4326", transform=None, gcps=points, rpcs=rpc).close()
    copy("a.tif", names[0], (2, 1, 1))
    copy(*names, (1, 3, 1))
    with rasterio.open(names[1]) as result, RPCTransformer(rpc) as old, RPCTransformer(result.rpcs) as new:
        assert_allclose(new.rowcol(9.03, 45.02, op=float), np.multiply(old.rowcol(9.03, 45.02, op=float), (2, 3)))
        last = result.gcps[0][-1]
        assert (last.row, last.col, last.x, last.y) == (32, 24, 10, 44)


@pytest.mark.parametrize(
    ("source", "world", "target"),
    [("a.png", "a.pgw", "b.jpg"), ("a.tif", "a.TFW", "b.tif"), ("a.jpg", "a.wld", "b.tif")],
)
def test_world_files(source, world, target, copy):
    PIL.Image.fromarray(DATA[0]).save(source)
    Path(world).write_text("10\n0\n0\n-10\n400005\n4999995\n")
    Path("a.prj").write_text(rasterio.CRS.from_epsg(25832).to_wkt())
    copy(source, target, (2, 2))
    with rasterio.open(target) as result:
        assert (result.transform, result.crs.to_epsg()) == (NORTH_UP @ NORTH_UP.scale(0.5), 25832)


def test_the_inputs_world_file_is_never_replaced(copy):
    PIL.Image.fromarray(DATA[0]).save("a.jpg")
    Path("a.jgw").write_text(text := "10\n0\n0\n-10\n5\n5\n")
    with pytest.warns(FairpdWarning, match="map position"):
        copy("a.jpg", "a.jpeg", (2, 2))
    assert Path("a.jgw").read_text() == text


@pytest.mark.parametrize("inside", [True, False])
@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
def test_a_mask_band_is_no_data_and_comes_back(inside, dtype, copy):
    data = DATA.astype(dtype) * VALID
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=inside), create("a.tif", data) as raster:
        raster.write_mask(VALID)
    box = (slice(2, 9), slice(0, 16), slice(0, 3))
    for image, valid in ((copy("a.tif", "b.tif"), VALID), (windows.open_input("a.tif").read(box), VALID[2:9])):
        assert_array_equal(np.isnan(image.data) | (image.data == image.nodata), np.dstack([~valid] * 3))
    with rasterio.open("b.tif") as result:
        assert result.nodata is None
        assert_array_equal(result.dataset_mask() > 0, VALID)
        assert_array_equal(result.read(), data)


def test_statistics_go_and_other_metadata_stays(copy):
    with create("a.tif") as raster:
        raster.update_tags(SENSOR="Own")
        raster.update_tags(2, STATISTICS_MEAN=5, GAIN="high", wavelength=560)
    copy("a.tif", "b.tif")
    with rasterio.open("b.tif") as result:
        assert (result.tags()["SENSOR"], result.tags(2)["GAIN"]) == ("Own", "high")
        assert "STATISTICS_MEAN" not in result.tags(2)
    Path("b.tif.aux.xml").write_text("<PAMDataset/>")
    with pytest.warns(FairpdWarning, match=r"b\.tif\.aux\.xml"):
        io.check_output("b.tif", io.read_image("a.tif"))


def test_overviews_that_gdal_added_later(copy):
    tifffile.imwrite("a.tif", DATA[0], tile=(16, 16))
    with rasterio.open("a.tif", "r+") as raster:
        raster.build_overviews([2])
    with pytest.warns(FairpdWarning, match="overviews"):
        assert_array_equal(copy("a.tif", "b.tif").data, DATA[0])


@pytest.mark.parametrize(
    ("dtype", "text"), [("f4", "-3.40282e+38"), ("f4", "-3.4e38"), ("f8", "-1.7977e+308"), ("f8", "-3.40282e+38")]
)
def test_a_no_data_value_with_few_digits(dtype, text, copy):
    data = np.where(VALID, 1, np.finfo("f8" if "308" in text else "f4").min).astype(dtype)
    tifffile.imwrite("a.tif", data, extratags=[(42113, 2, 0, text)])
    image = copy("a.tif", "b.tif")
    assert_array_equal(image.data != image.nodata, VALID)
    with rasterio.open("b.tif") as result:
        assert_array_equal(result.read_masks(1) > 0, VALID)


def test_gdal_reads_a_long_list_of_wavelengths():
    wavelengths = np.linspace(400, 2500, 900).tolist()
    io.write_image("a.hdr", io.Image(np.zeros((2, 2, 900), np.uint8), "YXB", meta={"wavelengths": wavelengths}))
    with rasterio.open("a.img") as result:
        assert float(result.tags(900)["wavelength"]) == 2500
    assert io.read_image("a.hdr").meta["wavelengths"] == wavelengths


def test_the_no_data_value_of_a_palette_is_an_index(copy):
    with create("a.tif", np.uint8([np.where(VALID, 1, 7)]), nodata=7, photometric="palette") as raster:
        raster.write_colormap(1, {1: (7, 90, 0), 7: (20, 30, 40)})
    copy("a.tif", "b.tif")
    with rasterio.open("b.tif") as result:
        assert_array_equal(result.dataset_mask() > 0, VALID)
        assert result.read()[:, -1, -1].tolist() == [7, 90, 0]


def test_the_bands_keep_their_colours(copy):
    colours = tuple(rasterio.enums.ColorInterp[name] for name in ("blue", "green", "red", "undefined"))
    with create("a.tif", np.zeros((4, 16, 16), np.uint16)) as raster:
        raster.colorinterp = colours
    copy("a.tif", "b.tif")
    with rasterio.open("b.tif") as result:
        assert result.colorinterp == colours


def test_the_lowest_integer_with_few_digits():
    tifffile.imwrite("a.tif", np.int32([[1, -(2**31)]] * 2), extratags=[(42113, 2, 0, "-2.14748e+09")])
    image = io.read_image("a.tif")
    assert (image.nodata, io.with_nodata(image, -2147483647).nodata) == (-(2**31), -2147483647)
