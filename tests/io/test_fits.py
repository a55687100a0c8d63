"""FITS, against astropy."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning, InputError

DATA = np.arange(48).reshape(6, 8)
SKY = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 2.0, "CRPIX1": 3.2, "CRPIX2": 4.0}
STEPS = {"CDELT1": -0.01, "CDELT2": 0.02}
MATRIX = {"CD1_1": -0.01, "CD1_2": 0.002, "CD2_1": 0.003, "CD2_2": 0.01}
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2, "A_2_0": 0.01, "B_1_1": 0.02}


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"])
@pytest.mark.parametrize("target", ["b.fits", "b.fits.gz", "b.fits.fz"])
def test_every_type_comes_back(dtype, target, copy):
    fits.writeto("a.fits", DATA.astype(dtype), fits.Header({"OBJECT": "M 13", "DATAMAX": 999}), checksum=True)
    assert_array_equal(copy("a.fits", target).data, DATA.astype(dtype), strict=True)
    with fits.open(target, checksum=True) as result:
        assert (result[-1].header["OBJECT"], result[-1].header["DATAMAX"]) == ("M 13", 47)
        assert_array_equal(result[-1].data, DATA)
    assert_array_equal(io.read_image(target).data, DATA.astype(dtype), strict=True)


@pytest.mark.parametrize("kind", [fits.PrimaryHDU, fits.CompImageHDU])
@pytest.mark.parametrize("scaling", [{}, {"BSCALE": 0.25, "BZERO": 100}, {"BSCALE": 1, "BZERO": 32768}])
@pytest.mark.parametrize("blank", [0, 5])
def test_scaling_and_blank(kind, scaling, blank, copy):
    unit = kind(DATA.astype(np.int16))
    unit.header.update(scaling | {"BLANK": blank})
    unit.writeto("a.fits")
    image = copy("a.fits", "b.fits")
    missing = np.isnan(image.data) | (image.data == image.nodata)
    assert_array_equal(missing, blank == DATA)
    assert_array_equal(image.data[~missing], DATA[~missing] * scaling.get("BSCALE", 1) + scaling.get("BZERO", 0))
    with fits.open("b.fits", do_not_scale_image_data=True, uint=False) as result:
        assert {key: result[-1].header[key] for key in (*scaling, "BLANK")} == scaling | {"BLANK": blank}
        assert_array_equal(result[-1].data, DATA)


def test_values_beyond_the_old_scaling_become_floats():
    unit = fits.PrimaryHDU(DATA.astype(np.int16))
    unit.header["BSCALE"] = 0.5
    unit.writeto("a.fits")
    image = io.read_image("a.fits")
    with pytest.warns(FairpdWarning, match="floats"):
        io.write_image("b.fits", replace(image, data=image.data * 1e4))
    assert_array_equal(fits.getdata("b.fits"), DATA * 5e3)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize(
    "cards",
    [STEPS, STEPS | {"CROTA2": 30.0}, STEPS | {"PC1_1": 0.8, "PC1_2": -0.6, "PC2_1": 0.6}, MATRIX, MATRIX | SIP],
)
def test_upscaling_leaves_the_stars_in_place(cards, copy):
    header = fits.Header(SKY | cards | {"CTYPE1A": "X", "CRVAL1A": 5.0, "CTYPE2A": "Y"})
    fits.writeto("a.fits", DATA.astype("f4"), header)
    copy("a.fits", "b.fits", (2, 3))
    corners = np.array([[0, 0], [8, 0], [8, 6], [1, 5]])
    for key in " " if "A_ORDER" in cards else " A":
        old, new = (WCS(fits.getheader(name), key=key) for name in ("a.fits", "b.fits"))
        assert_allclose(new.all_pix2world(corners * (3, 2) - 0.5, 0), old.all_pix2world(corners - 0.5, 0), atol=1e-9)


def test_other_hdus_are_carried_and_can_be_named(copy):
    images = [fits.ImageHDU(np.float32(DATA + n), name=name, ver=n) for n, name in enumerate(["ERR", "SCI", "SCI"])]
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    fits.HDUList([fits.PrimaryHDU(), *images, table]).writeto("a.fits")
    with pytest.warns(FairpdWarning, match="only HDU 2"):
        assert_array_equal(copy("a.fits", "b.fits").data, DATA + 1)
    assert fits.FITSDiff("a.fits", "b.fits").identical
    with pytest.warns(FairpdWarning, match="other HDUs"):
        assert_array_equal(copy("a.fits:SCI,2", "b.tif").data, DATA + 2)
    with pytest.warns(FairpdWarning, match="old pixels: the HDU ERR"):
        copy("a.fits:2", "b.fits", (2, 2))
    with pytest.raises(InputError, match=r"1 \(ERR\)"):
        io.read_image("a.fits:4")


@pytest.mark.parametrize("axes", ["ZYX", "YXS", "YXB", "TCYX"])
def test_axes_from_other_formats_are_named(axes, rng):
    image = io.Image(rng.random([{"Y": 6, "X": 8}.get(axis, 3) for axis in axes]), axes)
    io.write_image("a.fits", image)
    assert_array_equal(io.arranged(io.read_image("a.fits"), axes).data, image.data)


def test_files_with_no_whole_image():
    fits.writeto("a.fits", np.zeros(9))
    with pytest.raises(InputError, match="no image"):
        io.read_image("a.fits")
    fits.writeto("b.fits", np.zeros((40, 40)))
    Path("b.fits").write_bytes(Path("b.fits").read_bytes()[:6000])
    with pytest.raises(InputError, match="cut short"):
        io.probe("b.fits")
