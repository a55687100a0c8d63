"""Bad inputs give one line, and failed writes lose nothing."""

import contextlib
import os
import signal
import struct
import zlib
from pathlib import Path

import nibabel
import numpy as np
import PIL.Image
import pytest
import tifffile

from fairpd_cli import io
from fairpd_cli.errors import FairpdError, FairpdWarning, InputError
from fairpd_cli.io import atomic

PICTURES = [".png", ".jpg", ".webp", ".bmp", ".gif", ".pgm"]
STACKS = [".tif", ".ome.tif", ".nii", ".nii.gz", ".npy", ".mat", ".img", ".mrc", ".nrrd"]
NEWER = [".fits", ".avif", ".heic"]


def noise(suffix, seed=0):
    shape = (40, 50) if suffix in PICTURES + NEWER else (5, 20, 25)
    return io.Image(np.random.default_rng(seed).integers(0, 256, shape, np.uint8), "ZYX"[-len(shape) :])


def contents():
    return {file.name: file.read_bytes() for file in Path().iterdir()}


def refusal(name, read=io.read_image):
    with pytest.raises(InputError) as caught:
        read(name)
    assert "\n" not in str(caught.value)
    assert Path(name).stem in str(caught.value)
    return str(caught.value)


@contextlib.contextmanager
def disk_with_room_for(size):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("suffix", [*PICTURES, *STACKS, ".avif", ".heic"])
def test_a_cut_file_gives_one_line_and_no_noise(suffix, capfd, caplog):
    file = Path("scan" + suffix)
    io.write_image(file, noise(suffix))
    whole = file.read_bytes()
    # ImageJ's format needs none of the tags that follow its pixels.
    for length in (0, 3, 20, *range(100, noise(suffix).data.size if suffix == ".tif" else len(whole) - 40, 149)):
        file.write_bytes(whole[:length])
        refusal(file)
    assert (capfd.readouterr().err, caplog.text) == ("", "")


@pytest.mark.parametrize("options", [{"metadata": None}, {"compression": "lzw"}, {"imagej": True}, {"tile": (16, 16)}])
def test_a_cut_stack_is_never_read_as_a_shorter_one(options):
    data = noise(".tif").data
    tifffile.imwrite("whole.tif", data, **options)
    whole = Path("whole.tif").read_bytes()
    for length in range(8, len(whole), 97):
        Path("scan.tif").write_bytes(whole[:length])
        with contextlib.suppress(InputError):
            assert np.array_equal(io.read_image("scan.tif").data, data)


@pytest.mark.parametrize("suffix", [*PICTURES, *STACKS, *NEWER, ".czi", ".nd2", ".lif", ".tga", ".dcm", ".hdr", ".xyz"])
def test_text_under_an_image_name_is_refused(suffix):
    Path("scan" + suffix).write_text("Just some words.\n" * 40)
    refusal("scan" + suffix)


def test_a_picture_under_another_name_is_read_with_a_warning():
    PIL.Image.new("L", (4, 3), 7).save("scan.jpg", "PNG")
    with pytest.warns(FairpdWarning, match="holds PNG"):
        assert io.read_image("scan.jpg").data.tolist() == [[7] * 4] * 3


def test_missing_files_and_folders():
    Path("photo.png").touch()
    assert "photo.png?" in refusal("phtoo.png")
    Path("folder").mkdir()
    assert "folder" in refusal("folder")


def test_pickles_are_never_loaded():
    class Trap:
        def __reduce__(self):
            return (os.mkdir, ("unpickled",))

    objects = np.array([[Trap()] * 2] * 2)
    np.save("scan.npy", objects)
    np.savez("scan.npz", a=objects)
    objects.dump("dumped.npy")
    assert "pickled" in refusal("scan.npy")
    for name in ("scan.npy", "scan.npz", "dumped.npy"):
        refusal(name, io.read_matrix)
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    ("array", "said"), [(np.zeros((2, 2), complex), "complex"), (np.zeros(5), "axes"), (np.zeros((0, 4)), "no data")]
)
def test_arrays_that_are_no_images(array, said):
    np.save("scan.npy", array)
    assert said in refusal("scan.npy")


def png_of_size(width, height, body):
    chunks = [b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 0, 0, 0, 0), b"IDAT" + body, b"IEND"]
    framed = ((len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) for chunk in chunks)
    Path("scan.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))


def test_the_pixel_limit_is_above_real_scans():
    png_of_size(17000, 12000, bytes(300_000))
    assert io.probe("scan.png").shape == (12000, 17000)
    png_of_size(50000, 50000, bytes(100))
    assert "limit of 1,000,000,000" in refusal("scan.png")


def test_headers_that_promise_too_much_are_refused_before_any_allocation():
    png_of_size(30000, 30000, bytes(100))
    Path("scan.pgm").write_bytes(b"P5 90000 90000 255\n0")
    Path("scan.gif").write_bytes(b"GIF89a\xff\xff\xff\xff\0\0\0,\0\0\0\0\1\0\1\0\0\2\2D\1\0;")
    header = nibabel.Nifti1Header()
    header.set_data_shape((1000, 1000, 1000))
    Path("scan.nii").write_bytes(header.binaryblock + bytes(100))
    Path("scan.nii.gz").write_bytes(zlib.compress(header.binaryblock + bytes(100), wbits=31))
    with open("scan.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    for name, compression in (("scan.tif", None), ("packed.tif", "zlib")):
        tifffile.imwrite(name, np.zeros((4, 4), np.uint8), metadata=None, compression=compression)
        with tifffile.TiffFile(name, mode="r+") as file:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                file.pages[0].tags[tag].overwrite(60000)
    for file in Path().iterdir():
        refusal(file, io.probe)


@pytest.mark.parametrize("suffix", PICTURES + STACKS + NEWER)
def test_a_full_disk_leaves_the_earlier_output(suffix):
    io.write_image("out" + suffix, noise(suffix, 1))
    size = max(map(len, contents().values()))
    io.write_image("out" + suffix, noise(suffix, 0))
    before = contents()
    for room in (0, size // 2, size - 200, size - 1):
        with pytest.raises(FairpdError, match="Cannot write out") as caught, disk_with_room_for(room):
            io.write_image("out" + suffix, noise(suffix, 1))
        assert caught.value.exit_code == 1
        assert contents() == before


@pytest.mark.parametrize("shape", [(30, 30), (300, 300)])
def test_a_disk_that_fills_in_the_last_bytes_of_a_plain_tiff(shape):
    image = io.from_array(np.ones(shape, np.uint8))
    io.write_image("out.tif", image)
    before = contents()
    with pytest.raises(FairpdError), disk_with_room_for(len(before["out.tif"]) - 1):
        io.write_image("out.tif", image)
    assert contents() == before


@pytest.mark.parametrize("suffix", PICTURES + STACKS + NEWER)
def test_equal_results_are_equal_files(suffix):
    io.write_image("out" + suffix, noise(suffix))
    before = contents()
    io.write_image("out" + suffix, noise(suffix))
    assert contents() == before


def test_an_interrupt_while_writing_leaves_the_earlier_output():
    Path("out.txt").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), atomic.replacing("out.txt") as temporary:
        temporary.write_text("half")
        assert not io.is_image_file(temporary)
        assert atomic.is_temporary(temporary)
        raise KeyboardInterrupt
    assert contents() == {"out.txt": b"earlier"}


def test_an_interrupt_cannot_part_a_pair(monkeypatch):
    replace = os.replace
    monkeypatch.setattr(os, "replace", lambda *names: (replace(*names), signal.raise_signal(signal.SIGINT)))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            io.write_image("out.hdr", noise(".img"))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert sorted(contents()) == ["out.hdr", "out.img"]


def test_permissions_links_and_long_names():
    Path("plain").touch()
    io.write_image("new/" + "é" * 120 + ".png", noise(".png"))
    (written,) = Path("new").iterdir()
    assert written.stat().st_mode == Path("plain").stat().st_mode
    written.chmod(0o600)
    Path("link.png").symlink_to(written)
    io.write_image("link.png", noise(".png", 1))
    assert written.stat().st_mode & 0o777 == 0o600
    assert np.array_equal(io.read_image(written).data, noise(".png", 1).data)


def test_unwritable_places_are_found_beforehand():
    Path("file").touch()
    Path("folder.png").mkdir()
    for name in ("file/out.png", "folder.png", "x" * 300 + ".png"):
        refusal(name, lambda path: io.check_output(path, noise(".png")))
    io.check_output("not/yet/out.png", noise(".png"))
    assert sorted(os.listdir()) == ["file", "folder.png"]
