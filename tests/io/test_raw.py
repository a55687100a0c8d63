import dng
import numpy as np
import PIL.Image
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from fairpd_cli import io
from fairpd_cli.errors import InputError

ROWS, COLUMNS = np.indices((48, 72))
RAMP = np.stack([0.3 + ROWS / 150, 0.3 + COLUMNS / 200, 0.6 - ROWS / 200], axis=-1)
SHOWN = {1: lambda a: a, 2: np.fliplr, 3: lambda a: np.rot90(a, 2), 6: lambda a: np.rot90(a, -1), 8: np.rot90}


@pytest.mark.parametrize(
    ("pattern", "turn"), [*((dng.BAYER, turn) for turn in SHOWN), (np.array([[1, 2], [0, 1]]), 1), (dng.X_TRANS, 6)]
)
def test_a_frame_is_developed_upright_with_its_samples(pattern, turn):
    dng.write("a.dng", dng.frame(RAMP, pattern), pattern, turn)
    image, shown = io.read_image("a.dng"), SHOWN[turn](RAMP)
    assert io.probe("a.dng") == image.header
    assert_allclose(image.data[9:-9, 9:-9] / 65535, shown[9:-9, 9:-9], atol=2 / 255)
    assert_array_equal(image.mosaic.samples, dng.frame(shown, image.mosaic.pattern))
    assert_allclose(image.mosaic.matrix, dng.TO_SRGB, atol=0.003)
    assert_allclose(image.mosaic.balance, 1 / dng.NEUTRAL, rtol=1e-4)
    assert (set(image.mosaic.black.ravel()), image.mosaic.white) == ({dng.BLACK}, dng.WHITE)


@pytest.mark.parametrize("target", ["b.tif", "b.png"])
def test_the_picture_has_the_cameras_exif(target, copy):
    dng.write("a.dng", dng.frame(RAMP), orientation=6)
    copy("a.dng", target)
    with PIL.Image.open(target) as picture:
        assert (picture.size, picture.getexif()[272], picture.getexif().get(274, 1)) == ((48, 72), "Model 1", 1)
    assert io.output_suffix("a.dng") == ".tif"


@pytest.mark.parametrize("kept", [100, 4000])
def test_a_cut_frame_is_refused(kept, tmp_path):
    dng.write("a.dng", dng.frame(RAMP))
    (tmp_path / "a.dng").write_bytes((tmp_path / "a.dng").read_bytes()[:kept])
    with pytest.raises(InputError, match="cut short"):
        io.read_image("a.dng")


@pytest.mark.parametrize(
    ("cards", "pattern"),
    [
        ({"BAYERPAT": "RGGB"}, [[0, 1], [1, 2]]),
        ({"BAYERPAT": "RGGB", "XBAYROFF": 1}, [[1, 0], [2, 1]]),
        ({"BAYERPAT": "rggb ", "ROWORDER": "BOTTOM-UP"}, [[1, 2], [0, 1]]),
    ],
)
def test_a_stated_pattern_is_read(cards, pattern):
    fits.writeto("a.fits", dng.frame(RAMP), fits.Header(cards))
    assert io.read_image("a.fits").mosaic.pattern.tolist() == pattern


def test_a_pattern_goes_between_fits_and_tiff(copy):
    fits.writeto("a.fits", dng.frame(RAMP), fits.Header({"BAYERPAT": "GBRG"}))
    copy("a.fits", "b.tif")
    with tifffile.TiffFile("b.tif") as file:
        assert file.pages.first.tags.valueof("CFAPattern") == b"\1\2\0\1"
    copy("b.tif", "c.fits")
    assert fits.getheader("c.fits")["BAYERPAT"] == "GBRG"
