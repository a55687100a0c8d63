import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import ImageCms, ImageOps, ImageSequence, PngImagePlugin

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.io.image import with_alpha

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def pixels(path, mode=None):
    with PIL.Image.open(path) as picture:
        return np.array(picture.convert(mode) if mode else picture)


def ramp(channels=3):
    rows, columns = np.mgrid[:24, :40]
    return np.dstack([rows * 9, columns * 6, rows * 4 + columns * 3, rows * 2][:channels]).astype(np.uint8)


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
@pytest.mark.parametrize("samples", [1, 2, 3, 4])
def test_png_keeps_depth_and_alpha(dtype, samples, rng, copy):
    data = rng.integers(0, np.iinfo(dtype).max, (7, 5, samples), dtype).squeeze()
    Path("a.png").write_bytes(imagecodecs.png_encode(data))
    image = copy("a.png", "b.png")
    assert image.axes == ("YXS" if samples > 2 else "YX")
    assert (image.alpha is not None) == (samples % 2 == 0)
    assert_array_equal(imagecodecs.png_decode(Path("b.png").read_bytes()), data, strict=True)


@pytest.mark.parametrize("suffix", [".png", ".gif", ".bmp", ".tif"])
@pytest.mark.parametrize("grey", [True, False])
def test_palettes_become_their_colours(suffix, grey, rng):
    picture = PIL.Image.fromarray(rng.integers(0, 5, (6, 8), np.uint8))
    palette = rng.integers(0, 256, (5, 1 if grey else 3), np.uint8)
    picture.putpalette(np.broadcast_to(palette, (5, 3)).tobytes())
    picture.save("a" + suffix)
    assert_array_equal(io.read_image("a" + suffix).data, palette[np.array(picture)].squeeze(), strict=True)


@pytest.mark.parametrize(("mode", "key"), [("P", 3), ("L", 3), ("RGB", (3, 3, 3)), ("I;16", 3)])
def test_a_transparent_colour_becomes_alpha(mode, key):
    values = np.arange(12, dtype=np.uint8).reshape(3, 4)
    PIL.Image.fromarray(values).convert(mode).save("a.png", transparency=key)
    assert_array_equal(io.read_image("a.png").alpha == 0, values == 3)


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".webp"])
@pytest.mark.parametrize("turn", range(1, 9))
def test_exif_orientation_is_applied_once(suffix, turn, copy):
    exif = PIL.Image.Exif()
    exif.update({274: turn, 271: "Maker"})
    PIL.Image.fromarray(ramp()).save("a" + suffix, exif=exif, icc_profile=PROFILE)
    with PIL.Image.open("a" + suffix) as source:
        shown = np.array(ImageOps.exif_transpose(source))
    assert_array_equal(copy("a" + suffix, "b" + suffix).data, shown)
    with PIL.Image.open("b" + suffix) as result:
        assert dict(result.getexif()) == {274: 1, 271: "Maker"}
        assert result.info["icc_profile"] == PROFILE
        assert_allclose(np.array(result), shown, atol=6 if suffix == ".jpg" else 0)


def test_broken_exif_does_not_lose_the_picture(copy):
    PIL.Image.fromarray(ramp()).save("a.jpg", exif=b"Exif\0\0garbage")
    assert copy("a.jpg", "b.jpg").data.shape == (24, 40, 3)


@pytest.mark.parametrize("mode", ["L", "I;16"])
def test_png_keeps_text_and_gamma_and_upscaling_keeps_the_print_size(mode, copy):
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Title", "Łódź")
    chunks.add(b"gAMA", (45455).to_bytes(4))
    PIL.Image.new(mode, (5, 4)).save("a.png", pnginfo=chunks, dpi=(300, 150))
    copy("a.png", "b.png", (2, 3))
    with PIL.Image.open("b.png") as result:
        assert (result.size, result.text, result.info["gamma"]) == ((15, 8), {"Title": "Łódź"}, 0.45455)
        assert result.info["dpi"] == pytest.approx((900, 300), abs=0.1)


def test_upscaling_enlarges_alpha(copy):
    PIL.Image.fromarray(ramp(4)).save("a.png")
    copy("a.png", "b.png", (2, 3, 1))
    assert_array_equal(pixels("b.png"), ramp(4).repeat(2, 0).repeat(3, 1))


def test_jpeg_stays_cmyk_and_progressive_with_its_caption(copy):
    caption = b"\x1c\x02\x78\x00\x03Rio"
    block = b"Photoshop 3.0\x008BIM\x04\x04\0\0" + len(caption).to_bytes(4) + caption
    extra = b"\xff\xed" + (len(block) + 2).to_bytes(2) + block
    PIL.Image.frombytes("CMYK", (40, 24), ramp(4).tobytes()).save("a.jpg", progressive=True, quality=95, extra=extra)
    assert copy("a.jpg", "b.jpg").alpha is None
    with PIL.Image.open("b.jpg") as result:
        assert (result.mode, result.info["progressive"], result.info["photoshop"]) == ("CMYK", 1, {0x404: caption})
    assert_allclose(pixels("b.jpg"), ramp(4), atol=5)
    copy("a.jpg", "b.tif")
    assert_array_equal(pixels("b.tif", "RGB"), pixels("a.jpg", "RGB"))
    with pytest.warns(FairpdWarning, match="CMYK"):
        copy("a.jpg", "b.png")
    assert_array_equal(pixels("b.png"), pixels("a.jpg", "RGB"))


@pytest.mark.parametrize("suffix", [".webp", ".bmp", ".tif"])
@pytest.mark.parametrize("mode", ["RGBA", "LA"])
def test_alpha_crosses_formats(suffix, mode, copy):
    PIL.Image.fromarray(ramp(4)).convert(mode).save("a.png")
    copy("a.png", "b" + suffix)
    assert_array_equal(pixels("b" + suffix, "RGBA"), pixels("a.png", "RGBA"))
    assert_array_equal(io.read_image("b" + suffix).alpha, ramp(4)[..., 3])


def test_jpeg_puts_a_transparent_picture_on_white(copy):
    PIL.Image.new("RGBA", (8, 8), (255, 0, 0, 0)).save("a.png")
    with pytest.warns(FairpdWarning, match="transparency"):
        copy("a.png", "b.jpg")
    assert pixels("b.jpg").min() == 255


@pytest.mark.parametrize("source", ["a.gif", "a.png", "a.webp"])
@pytest.mark.parametrize("target", ["b.gif", "b.png", "b.webp"])
@pytest.mark.parametrize("clear", [False, True])
def test_animations_keep_frames_and_timing(source, target, clear, rng, copy):
    data = rng.integers(0, 2, (3, 6, 8, 4), np.uint8) * np.uint8(255)
    data[..., 3] |= 0 if clear else 255
    first, *rest = (PIL.Image.fromarray(frame if clear else frame[..., :3]) for frame in data)
    options = {"disposal": 2} if source == "a.gif" else {"lossless": True}
    first.save(source, save_all=True, append_images=rest, duration=[50, 70, 90], loop=2, **options)
    assert copy(source, target).axes == "TYXS"
    with PIL.Image.open(target) as result:
        assert result.info["loop"] == 2
        for frame, expected, duration in zip(ImageSequence.Iterator(result), data, [50, 70, 90], strict=True):
            found = np.array(frame.convert("RGBA"))
            assert_array_equal(found * (found[..., 3:] > 0), expected * (expected[..., 3:] > 0))
            assert frame.info["duration"] == duration


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (b"P1\n# note\n3 1\n101", [[0, 255, 0]]),
        (b"P4 3 2\n\xa0\x40", [[0, 255, 0], [255, 0, 255]]),
        (b"P2\r\n2 1 15\r\n0 # note\n 15", [[0, 255]]),
        (b"P3 1 1 255 1 2 3", [[[1, 2, 3]]]),
        (b"P5 2 1 255\n\n ", [[10, 32]]),
        (b"P5 2 1 1023\n\x03\xff\0\0", [[65535, 0]]),
        (b"P6 1 1 65535\n\1\2\3\4\5\6", [[[258, 772, 1286]]]),
    ],
)
def test_pnm_of_every_kind(content, expected, copy):
    Path("a.pnm").write_bytes(content)
    assert copy("a.pnm", "b.pnm").data.tolist() == expected
    assert_array_equal(pixels("b.pnm"), pixels("a.pnm", "L" if content[1:2] in b"14" else None))
    assert io.read_image("b.pnm").data.tolist() == expected


@pytest.mark.parametrize(
    ("data", "target", "expected", "said"),
    [
        (np.float32([[-0.1, 0.2, 1.1]]), "b.png", [[0, 13107, 65535]], "0 as black and 1 as white"),
        (np.float32([[-1000, 0, 3000]]), "b.bmp", [[0, 64, 255]], "-1000 as black and 3000 as white"),
        (np.float64([[0, np.nan, 1e-6]]), "b.bmp", [[0, 0, 255]], "1e-06 as white"),
        (np.uint16([[0, 257, 65535]]), "b.bmp", [[0, 1, 255]], "8 bits"),
        (np.uint16([[0, 800, 4000]]), "b.bmp", [[0, 51, 255]], "4000 as white"),
        (np.int16([[-5, -5]]), "b.bmp", [[0, 0]], "int16"),
    ],
)
def test_a_change_of_depth_is_reported(data, target, expected, said, copy):
    np.save("a.npy", data)
    with pytest.warns(FairpdWarning, match=said):
        copy("a.npy", target)
    assert pixels(target).tolist() == expected


@pytest.mark.parametrize(("data", "dtype"), [(np.int64([[0, 200]]), "uint8"), (np.int16([[0, 2000]]), "uint16")])
def test_signed_integers_that_fit_keep_their_values(data, dtype, copy):
    np.save("a.npy", data)
    copy("a.npy", "b.png")
    assert_array_equal(pixels("b.png"), data.astype(dtype), strict=True)


def test_white_is_zero_is_shown_the_same_in_png(copy):
    tifffile.imwrite("a.tif", ramp(1)[..., 0], photometric="miniswhite")
    copy("a.tif", "b.png")
    copy("a.tif", "b.tif")
    assert_array_equal(pixels("b.png"), pixels("a.tif"))
    assert_array_equal(pixels("b.tif"), pixels("a.tif"))


@pytest.mark.parametrize(
    ("shape", "target", "said"),
    [
        ((5, 4, 4), "b.png", "5 slices"),
        ((5, 4, 4), "b.jpg", "5 slices"),
        ((1, 20000), "b.webp", "16383"),
        ((4, 4, 3), "b.pgm", "colour"),
        ((4, 4), "b.dcm", "only read"),
        ((4, 4), "b.xyz", "extension"),
        ((4, 4), "b", "no extension"),
        ((2, 2, 4, 4), "b.hdr", "three axes"),
    ],
)
def test_unfit_outputs_are_refused_beforehand(shape, target, said):
    with pytest.raises(InputError, match=said):
        io.check_output(target, io.from_array(np.zeros(shape, np.uint8)))


def test_npy_output_keeps_alpha(copy):
    PIL.Image.fromarray(ramp(4)).save("a.png")
    assert_array_equal(with_alpha(copy("a.png", "b.NPY")), np.load("b.NPY"))


def test_a_plain_png_needs_only_pillow():
    PIL.Image.fromarray(ramp()).save("a.png")
    script = (
        "import sys; from fairpd_cli import io; io.write_image('b.png', io.read_image('a.png')); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "PIL.PngImagePlugin" in loaded
    assert not {"scipy", "imagecodecs", "tifffile", "nibabel", "pydicom", "h5py", "skimage", "imageio"} & set(loaded)
