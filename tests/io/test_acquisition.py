"""What a file tells the methods: a JPEG's tables, a microscope's optics, and the kind of instrument."""

import numpy as np
import PIL.Image
import pytest
import tifffile
from scipy.fft import dctn

from fairpd_cli import io


@pytest.mark.parametrize("turn", range(1, 9))
def test_the_upright_blocks_of_a_jpeg_lie_on_its_tables(turn, rng):
    exif = PIL.Image.Exif()
    exif[274] = turn
    table = [20 + 5 * row + column for row in range(8) for column in range(8)]
    PIL.Image.fromarray(rng.integers(70, 180, (35, 45), np.uint8)).save("a.jpg", qtables=[table], exif=exif)
    image = io.read_image("a.jpg")
    found = image.quantisation
    assert (found.colour, found.subsampling, found.transposed) == ("grey", ((1, 1),), turn > 4)
    block = image.data[found.offset[0] :, found.offset[1] :][8:16, 8:16]
    levels = dctn(block - 128.0, norm="ortho") / found.tables[0]
    assert np.abs(levels).max() > 1
    assert np.abs(levels - levels.round()).max() < 0.06


@pytest.mark.parametrize(("turn", "chroma", "offset"), [(1, (1, 2), (0, 0)), (8, (2, 1), (13, 0))])
def test_chroma_subsampling_turns_with_the_picture(turn, chroma, offset):
    exif = PIL.Image.Exif()
    exif[274] = turn
    PIL.Image.new("RGB", (45, 35)).save("a.jpg", subsampling="4:2:2", exif=exif)
    found = io.read_image("a.jpg").quantisation
    assert (found.colour, found.subsampling, found.offset) == ("YCbCr", ((1, 1), chroma, chroma), offset)


def test_optics_and_voxels_from_ome():
    channels = {"EmissionWavelength": [0.52, 0.6], "EmissionWavelengthUnit": ["µm"] * 2}
    channels["AcquisitionMode"] = ["LaserScanningConfocalMicroscopy", "WideField"]
    metadata = {"axes": "CYX", "PhysicalSizeX": 90, "PhysicalSizeXUnit": "nm", "Channel": channels}
    tifffile.imwrite("a.ome.tif", np.zeros((2, 6, 6), np.uint8), metadata=metadata)
    image = io.read_image("a.ome.tif")
    assert [(round(one.emission), one.modality) for one in image.optics] == [(520, "confocal"), (600, "widefield")]
    assert io.voxel_micrometres(image) == (None, None, pytest.approx(0.09))


def test_a_printing_resolution_is_no_measurement():
    PIL.Image.new("RGB", (4, 4)).save("a.tif", dpi=(300, 300))
    image = io.read_image("a.tif")
    assert io.voxel_micrometres(image) == (None, None, None)
    assert io.is_photograph(image)
    assert not io.may_be_magnitude_mri(image)
    tifffile.imwrite("b.tif", image.data, resolution=(20000, 20000), resolutionunit="CENTIMETER")
    assert io.voxel_micrometres(io.read_image("b.tif")) == pytest.approx((None, 0.5, 0.5))
    assert not io.is_photograph(io.read_image("b.tif"))
