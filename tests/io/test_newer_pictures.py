"""HEIC, AVIF, and the formats that come through imageio."""

import struct
import sys
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pillow_heif
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import ImageCms

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.io.image import with_alpha

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
ROWS, COLUMNS = np.mgrid[:64, :80]
RAMP = np.dstack([ROWS * 3, COLUMNS * 3, ROWS + COLUMNS, ROWS * 2 + 100]).astype(np.uint8)


def camera(turn):
    exif = PIL.Image.Exif()
    exif.update({274: turn, 271: "Maker"})
    return exif.tobytes()


@pytest.mark.parametrize("suffix", [".heic", ".avif"])
@pytest.mark.parametrize(("turn", "quarters"), [(1, 0), (6, -1), (3, 2)])
def test_a_phones_picture_is_turned_once(suffix, turn, quarters, copy):
    picture = PIL.Image.fromarray(RAMP)
    saver = pillow_heif.from_pillow(picture) if suffix == ".heic" else picture
    saver.save("a" + suffix, exif=camera(turn), icc_profile=PROFILE, quality=95)
    assert_allclose(with_alpha(copy("a" + suffix, "b" + suffix)), np.rot90(RAMP, quarters), atol=6)
    with pillow_heif.open_heif("b.heic").to_pillow() if suffix == ".heic" else PIL.Image.open("b.avif") as result:
        assert (result.getexif()[271], result.getexif().get(274, 1), result.info["icc_profile"]) == (
            "Maker",
            1,
            PROFILE,
        )
        assert_allclose(np.array(result), np.rot90(RAMP, quarters), atol=9)


@pytest.mark.parametrize("suffix", [".heic", ".avif"])
@pytest.mark.parametrize("samples", [1, 2, 3, 4])
def test_ten_bits_keep_their_depth_and_metadata(suffix, samples, copy):
    deep = RAMP[..., :samples].astype(np.uint16) * 257
    data, alpha = (deep[..., :-1], deep[..., -1]) if samples % 2 == 0 else (deep, None)
    image = io.Image(data, "YXS", alpha=alpha, meta={"exif": camera(1), "xmp": b"<x/>", "cicp": (9, 16)})
    with pytest.warns(FairpdWarning, match="stored in 10"):
        io.write_image("a" + suffix, image)
    copy("a" + suffix, "b" + suffix)
    result = io.read_image("b" + suffix)
    assert (result.meta["cicp"], result.meta["xmp"], b"Maker" in result.meta["exif"]) == ((9, 16), b"<x/>", True)
    raw = Path("b" + suffix).read_bytes()
    stored = (
        np.array(pillow_heif.open_heif(raw, False, hdr_to_16bit=False))
        if suffix == ".heic"
        else imagecodecs.avif_decode(raw)
    )
    deep = deep[..., [0, 0, 0, 1]] if samples == 2 else deep  # Grey with alpha is decoded as colour.
    if (samples, suffix) == (1, ".avif") and int(PIL.__version__.partition(".")[0]) < 13:  # There, so is plain grey.
        deep = deep[..., [0, 0, 0]]
    assert_allclose(stored.reshape(deep.shape) / 1023, deep / 65535, atol=0.03)
    with pytest.warns(FairpdWarning, match="HDR"):
        io.write_image("c.tif", replace(result, holds={}))


def test_further_pictures_in_a_heic_are_named(copy):
    file = pillow_heif.from_pillow(PIL.Image.fromarray(RAMP[..., :3]))
    file.add_from_pillow(PIL.Image.fromarray(RAMP[..., 0]))
    file.save("a.heic")
    with pytest.warns(FairpdWarning, match="further pictures"):
        copy("a.heic", "b.png")


@pytest.mark.parametrize("suffix", [".tga", ".sgi", ".qoi", ".dds", ".jp2", ".im"])
def test_whatever_else_imageio_reads(suffix, copy, recwarn):
    PIL.Image.fromarray(RAMP).save("a" + suffix)
    assert io.output_suffix("a" + suffix) == ".tif"
    image = copy("a" + suffix, "b.tif")
    assert_array_equal(image.data, RAMP[..., :3])
    assert_array_equal(image.alpha, RAMP[..., 3])


@pytest.mark.parametrize(
    ("name", "codec", "dtype"), [("a.jp2", "jpeg2k", "u2"), ("a.jxl", "jpegxl", "u2"), ("a.hdr", "rgbe", "f4")]
)
def test_deep_colour_is_not_cut_to_eight_bits(name, codec, dtype):
    data = np.full((8, 9, 3), (512, 1024, 2048), dtype)
    Path(name).write_bytes(getattr(imagecodecs, codec + "_encode")(data))
    assert_array_equal(io.read_image(name).data, data, strict=True)


def test_an_array_in_an_npz():
    np.savez("a.npz", first=RAMP[..., 0], second=RAMP[..., 1])
    assert_array_equal(io.read_image("a.npz:second").data, RAMP[..., 1])


def test_a_missing_extra_gives_the_line_to_install_it(monkeypatch):
    monkeypatch.delitem(sys.modules, "fairpd_cli.io.formats.heic", raising=False)
    monkeypatch.setitem(sys.modules, "pillow_heif", None)
    Path("a.heic").write_bytes(b"\0\0\0\x18ftypheic")
    for call in (io.read_image, lambda name: io.check_output(name, io.from_array(RAMP[..., 0]))):
        with pytest.raises(InputError, match=r'pip install "fairpd-cli\[heic\]"'):
            call("a.heic")


@pytest.mark.parametrize(
    ("name", "mode"), [("a.pcx", "P"), ("a.tga", "P"), ("a.tga", "LA"), ("a.xbm", "1"), ("a.pfm", "F")]
)
def test_palettes_bits_and_floats_through_imageio(name, mode):
    picture = PIL.Image.fromarray(RAMP[..., :3]).convert(mode)
    picture.save(name)
    assert_array_equal(with_alpha(io.read_image(name)), picture.convert({"P": "RGB", "1": "L"}.get(mode, mode)))


@pytest.mark.parametrize("layers", [0, 2])
def test_a_photoshop_documents_flattened_picture(layers):
    record = bytes(16) + bytes(2) + b"8BIMnorm\xff\0\0\0" + bytes(4)
    listed = layers.to_bytes(2) + record * layers if layers else b""
    section = len(listed).to_bytes(4) + listed
    head = b"8BPS\0\1" + bytes(6) + struct.pack(">HIIHH", 3, 64, 80, 8, 3) + bytes(8) + len(section).to_bytes(4)
    Path("a.psd").write_bytes(head + section + bytes(2) + np.moveaxis(RAMP[..., :3], -1, 0).tobytes())
    assert_array_equal(io.read_image("a.psd").data, RAMP[..., :3])
