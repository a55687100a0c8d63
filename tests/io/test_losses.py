"""What a file held and its output does not is warned of, and what people rely on is kept."""

import io as streams
import struct
import zlib
from pathlib import Path

import h5py
import numpy as np
import PIL.Image
import pytest
import scipy.io
import tifffile
import xarray
import zarr
from numpy.testing import assert_array_equal
from PIL import ImageOps, IptcImagePlugin, PngImagePlugin

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.io import registry

GREY = np.arange(48, dtype=np.uint8).reshape(6, 8)
WRITTEN = [entry.suffixes[0] for entry in registry.FORMATS.values() if not entry.written_as] + [".tif", ".ome.zarr"]


def xmp(attributes):
    return f'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:Description {attributes}/></x:xmpmeta>'.encode()


def jpeg(**options):
    PIL.Image.fromarray(GREY).save(buffer := streams.BytesIO(), "JPEG", **options)
    return buffer.getvalue()


@pytest.mark.parametrize("suffix", WRITTEN)
def test_every_writer_keeps_each_thing_or_names_it(suffix, recwarn):
    exif = PIL.Image.Exif()
    exif[34665] = {34855: 800}
    meta = {"exif": exif.tobytes(), "xmp": xmp('a="b"'), "channel_names": ["GFP"], "wavelengths": [500.0]}
    image = io.Image(GREY, "YX", spacing=(20, 20), unit="um", nodata=7, meta=meta, holds={"new": "recipe"})
    io.write_image("a" + suffix, image)
    said, again = " ".join(str(one.message) for one in recwarn), io.read_image("a" + suffix)
    kept = {
        "EXIF": "exif" in again.meta,
        "XMP": "xmp" in again.meta,
        "pixel size": io.voxel_micrometres(again)[2] == pytest.approx(20),
        "no-data": again.nodata == 7,
        "channel names": again.meta.get("channel_names") == ["GFP"],
        "wavelengths": again.meta.get("wavelengths") == [500] or suffix == ".mat",
        "recipe": False,
    }
    assert kept == {words: words not in said for words in kept}


@pytest.mark.parametrize(
    ("options", "trailer", "said"),
    [
        ({"xmp": xmp('hdrgm:Version="1.0" dc:title="Kept"')}, jpeg(), "gain map"),
        ({"xmp": xmp('GCamera:MotionPhoto="1" dc:title="Kept"')}, b"\0\0\0\x18ftypmp42" + bytes(40), "video"),
        ({}, jpeg(), "further pictures"),
        ({}, b"Image_UTC_Data1600000000000SEFT", "after the picture"),
        ({"extra": b"\xff\xe1\0\x27http://ns.adobe.com/xmp/extension/\0ab"}, b"", "extended XMP"),
        ({"extra": b"\xff\xeb\0\6JP\0\1"}, b"", "C2PA"),
    ],
    ids=range(6),
)
def test_what_phones_add_to_a_jpeg(options, trailer, said, copy):
    Path("a.jpg").write_bytes(jpeg(**options) + trailer)
    with pytest.warns(FairpdWarning, match=said):
        copy("a.jpg", "b.jpg")
    with PIL.Image.open("b.jpg") as result:
        assert result.info.get("xmp") == (xmp('dc:title="Kept"') if "xmp" in options else None)


def test_a_makers_note_stays_where_its_offsets_point(copy):
    def directory(*entries, following=0):
        return (
            struct.pack("<H", len(entries))
            + b"".join(struct.pack("<HHII", *e) for e in entries)
            + following.to_bytes(4, "little")
        )

    block = b"II*\0\x08\0\0\0" + directory((274, 3, 1, 6), (34665, 4, 1, 38), following=200)
    block = (block + directory((37500, 7, 8, 150), (40962, 3, 1, 8))).ljust(150, b"\0") + b"Canon..."
    block = block.ljust(200, b"\0") + directory((513, 4, 1, 230), (514, 4, 1, 7)) + b"\xff\xd8THUMB"
    Path("a.jpg").write_bytes(jpeg(exif=b"Exif\0\0" + block))
    copy("a.jpg", "b.jpg", (2, 2))
    with PIL.Image.open("b.jpg") as result:
        assert (result.info["exif"].find(b"Canon"), b"THUMB" in result.info["exif"]) == (156, False)
        assert (result.getexif()[274], result.getexif().get_ifd(34665)[40962]) == (1, 12)
    with pytest.warns(FairpdWarning, match="maker's notes"):
        copy("a.jpg", "b.tif")


@pytest.mark.parametrize("names", [("a.tif", "b.tif"), ("a.tif", "b.jpg"), ("a.jpg", "b.btf"), ("a.png", "b.tif")])
def test_exif_enters_and_leaves_tiff(names, copy):
    exif = PIL.Image.Exif()
    exif.update(
        {272: "Model", 34665: {34855: 3200, 33434: 0.25, 42036: "35mm"}, 34853: {1: "N", 2: (48.0, 51.0, 30.0)}}
    )
    PIL.Image.fromarray(GREY).save(names[0], exif=exif.tobytes())
    copy(*names)
    copy(names[1], "c.png")
    for name in (names[1], "c.png"):
        with PIL.Image.open(name) as result:
            found = result.getexif()
            assert (found[272], found.get_ifd(34665), found.get_ifd(34853)) == ("Model", exif[34665], exif[34853])


def test_captions_go_from_tiff_to_jpeg(copy):
    tifffile.imwrite("a.tif", GREY, extratags=[(33723, 4, 2, struct.unpack("<2I", b"\x1c\2\x78\0\3Rio"))])
    copy("a.tif", "b.jpg")
    with PIL.Image.open("b.jpg") as result:
        assert IptcImagePlugin.getiptcinfo(result)[2, 120] in (b"Rio", [b"Rio"])


@pytest.mark.parametrize("target", ["b.png", "b.webp", "b.tif"])
def test_the_orientation_in_xmp_agrees_with_the_pixels(target, copy):
    packet = xmp('tiff:Orientation="8"')
    tifffile.imwrite("a.tif", GREY, compression="zlib", extratags=[(274, 3, 1, 8), (700, 1, len(packet), packet)])
    copy("a.tif", target)
    with PIL.Image.open(target) as result:
        assert_array_equal(ImageOps.exif_transpose(result).convert("L"), np.rot90(GREY))


def test_private_tiff_tags_are_named(copy):
    tifffile.imwrite("a.tif", GREY, extratags=[(34682, 2, 0, "[Beam]\r\nHV=5000")])
    with pytest.warns(FairpdWarning, match="FEI_HELIOS"):
        copy("a.tif", "b.tif")


def test_png_text_and_profiles_of_any_length(copy):
    chunks, packet = PngImagePlugin.PngInfo(), xmp(f'a="{"b" * 2_000_000}"')
    chunks.add_text("workflow", "c" * 2_000_000, zip=True)
    chunks.add_itxt("XML:com.adobe.xmp", packet.decode(), zip=True)
    profile = bytes(16) + b"GRAY" + bytes(2_000_000)
    PIL.Image.fromarray(GREY).save("a.png", pnginfo=chunks, icc_profile=profile)
    assert (copy("a.png", "b.png").meta["xmp"], io.read_image("b.png").meta["icc"]) == (packet, profile)
    assert b"workflow\0\0" + zlib.compress(b"c" * 2_000_000) in Path("b.png").read_bytes()
    with pytest.warns(FairpdWarning, match="PNG text"):
        copy("a.png", "b.tif")


def test_imagej_signed_values(copy):
    stored = np.uint16([[31768, 32768, 35768]] * 2)
    tifffile.imwrite("a.tif", stored, imagej=True, metadata={"cf": 0, "c0": -32768.0, "c1": 1.0, "vunit": "Gray Value"})
    assert_array_equal(copy("a.tif", "b.tif").data, np.int16([[-1000, 0, 3000]] * 2), strict=True)
    with tifffile.TiffFile("b.tif") as result:
        assert_array_equal(result.asarray(), stored, strict=True)
        assert result.imagej_metadata["c0"] == -32768
    tifffile.imwrite("a.tif", stored, imagej=True, metadata={"cf": 0, "c0": 2, "c1": 0.5})
    with pytest.warns(FairpdWarning, match="calibration"):
        copy("a.tif", "b.npy")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("dtype", "fill"), [("f4", -9999), ("i2", -1), ("u1", 0)])
def test_zarr_fill_value_as_xarray_writes_it(version, dtype, fill, copy):
    values = np.where(GREY == 9, np.nan, GREY + 1.0)
    scene = xarray.Dataset({"t": (("y", "x"), values)}, coords={"x": np.arange(8)})
    scene.to_zarr(
        "a.zarr", zarr_format=version, consolidated=version == 2, encoding={"t": {"_FillValue": fill, "dtype": dtype}}
    )
    with pytest.warns(FairpdWarning, match=r"other arrays or groups \(x\)"):
        assert copy("a.zarr", "b.zarr").nodata == fill
    assert zarr.open_array("b.zarr").fill_value == zarr.open_array("b.zarr")[1, 1] == fill


def test_zarrs_default_fill_is_no_marker(copy):
    zarr.create_array("a.zarr", data=GREY, zarr_format=2)
    assert copy("a.zarr", "b.zarr").nodata is None


def element(kind, body):
    return struct.pack("<II", kind, len(body)) + body + bytes(-len(body) % 8)


def test_matlab_objects_and_classes_come_back_byte_for_byte(copy):
    def matrix(code, shape, name, body):
        return element(
            14,
            element(6, struct.pack("<II", code, 0)) + element(5, struct.pack("<2i", *shape)) + element(1, name) + body,
        )

    scipy.io.savemat("a.mat", {"scene": GREY, "beam": {"phase": np.complex64(1 + 2j)}}, do_compression=True)
    words = b"".join(element(1, word) for word in (b"title", b"MCOS", b"string"))
    string = element(14, element(6, struct.pack("<II", 17, 0)) + words + matrix(13, (1, 1), b"", element(6, bytes(4))))
    double, subsystem = matrix(6, (1, 1), b"gain", element(2, b"\7")), matrix(9, (1, 3), b"", element(2, b"abc"))
    Path("a.mat").write_bytes(Path("a.mat").read_bytes() + string + double + subsystem)
    assert_array_equal(copy("a.mat", "b.mat").data, GREY)
    raw = Path("b.mat").read_bytes()
    assert string + double in raw
    assert raw[int.from_bytes(raw[116:124], "little") :] == subsystem
    assert_array_equal(scipy.io.loadmat("b.mat")["beam"]["phase"][0, 0], np.complex64([[1 + 2j]]), strict=True)
    with pytest.warns(FairpdWarning, match="beam, title, gain"):
        copy("a.mat", "b.npy")
    scipy.io.savemat("a.mat", {"scene": GREY * 1j})
    with pytest.raises(InputError, match="complex"):
        io.read_image("a.mat")


def test_matlab_7_3_cells_still_find_their_contents(copy):
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file.create_dataset("scene", data=GREY.T).attrs["MATLAB_class"] = np.bytes_("uint8")
        inner = file.create_dataset("#refs#/a", data=np.array([[(1.0, 2.0)]], [("real", "f8"), ("imag", "f8")]))
        file.create_dataset("cell", data=[[inner.ref]], dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_("cell")
    with open("a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    copy("a.mat", "b.mat")
    with h5py.File("b.mat") as file:
        assert file[file["cell"][0, 0]][0, 0].tolist() == (1, 2)
        assert_array_equal(file["scene"], GREY.T)


def test_a_no_data_value_that_is_typed_short_or_is_not_there():
    image = io.from_array(np.float32([[1, 2], [3, np.finfo("f4").min]]))
    for typed in (-3.4e38, -3.40282e38, -3.402824e38):
        found = io.with_nodata(image, typed)
        io.check_nodata(image, typed, "a.tif")
        assert (found.data == found.nodata).tolist() == [[False, False], [False, True]]
    with pytest.warns(FairpdWarning, match="-9999 matches no pixel of a.tif"):
        io.check_nodata(image, -9999, "a.tif")


def test_a_command_warns_of_a_no_data_value_that_is_not_there(fairpd):
    np.save("a.npy", GREY)
    assert "--nodata 99 matches no pixel" in fairpd("denoise a.npy -o b.npy --prior tv --weight 0.1 --nodata 99").stderr


def test_a_jpegs_comment_becomes_png_text(copy):
    Path("a.jpg").write_bytes(jpeg(comment=b"Plate 4"))
    copy("a.jpg", "b.png")
    with PIL.Image.open("b.png") as result:
        assert result.text == {"Comment": "Plate 4"}
