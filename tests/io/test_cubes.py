from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal
from spectral.io import envi

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning, InputError


@pytest.fixture
def cube(rng):
    return rng.integers(0, 1000, (5, 4, 6), np.int16)


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("byteorder", [0, 1])
def test_envi_agrees_with_spectral_python(interleave, byteorder, cube, copy):
    metadata = {"wavelength": [400.5, 450, 500, 550, 600, 650], "data ignore value": -9999, "sensor type": "Own"}
    envi.save_image("a.hdr", cube, interleave=interleave, byteorder=byteorder, metadata=metadata)
    image = copy("a.img", "b.hdr")
    assert (image.axes, image.nodata, image.meta["wavelengths"]) == ("YXB", -9999, metadata["wavelength"])
    assert_array_equal(image.data, cube, strict=True)
    result = envi.open("b.hdr")
    assert result.metadata == envi.read_envi_header("a.hdr") | {"byte order": "0"}
    assert_array_equal(result.open_memmap(), cube)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_envi_headers_as_they_are_typed(encoding, cube, copy):
    text = "ENVI\n; a = note\ndescription = {one\n lines = 9}\nSamples= 4\nLINES =5\nbands = 6\nheader offset = 3\n"
    text += "data type = 2\ninterleave = BIP\nbyte order = 0\nwavelength units = µm\nwavelength =\n{1,2,3\n,4,5,6,}\n"
    text += "map info = {UTM, 1.5, 1.5, 500, 900, 30, 30, 11, North}\n"
    Path("a.raw.hdr").write_text(text, encoding, newline="\r\n")
    Path("a.raw").write_bytes(b"pad" + cube.tobytes())
    image = copy("a.raw.hdr", "b.bil", (2, 2, 1))
    assert (image.meta["wavelength_unit"], len(image.meta["wavelengths"])) == ("µm", 6)
    assert_array_equal(image.data, cube)
    assert_array_equal(np.fromfile("b.bil", "<i2"), cube.repeat(2, 0).repeat(2, 1).transpose(0, 2, 1).ravel())
    assert "{UTM, 2.0, 2.0, 500, 900, 15.0, 15.0, 11, North}" in Path("b.hdr").read_text("utf-8")


def test_the_halves_of_an_envi_pair(cube):
    io.write_image("a.hdr", io.from_array(cube))
    assert io.probe("a.hdr").shape == cube.shape
    assert [file.name for file in Path().iterdir() if io.is_image_file(file)] == ["a.hdr"]
    assert set(io.companions("a.img")) == set(io.companions("a.hdr")) == set(io.output_files("a.hdr"))
    Path("a.img").rename("b.img")
    for name, said in (("a.hdr", "no data file"), ("b.img", "no ENVI header")):
        with pytest.raises(InputError, match=said):
            io.read_image(name)


def test_wavelengths_cross_formats(cube, copy):
    io.write_image("a.hdr", io.Image(cube, "YXB", meta={"wavelengths": [1.5, 2, 3, 4, 5, 6]}))
    for target in ("b.tif", "b.mat"):
        copy("a.hdr", target)
        assert io.read_image(target).meta["wavelengths"] == [1.5, 2, 3, 4, 5, 6]
        assert_array_equal(io.read_image(target).data, cube)
    with pytest.warns(FairpdWarning, match="wavelengths"):
        copy("a.hdr", "b.npy")


def test_matlab_finds_the_cube_and_keeps_the_rest(cube, copy):
    scipy.io.savemat("a.mat", {"map": cube[..., 0] > 9, "scene": cube, "note": "hello", "about": {"year": 2020}})
    assert_array_equal(copy("a.mat", "b.mat").data, cube, strict=True)
    result = scipy.io.loadmat("b.mat", simplify_cells=True)
    assert (result["note"], result["about"]) == ("hello", {"year": 2020})
    assert_array_equal(result["scene"], cube, strict=True)
    assert sorted(scipy.io.whosmat("b.mat")) == sorted(scipy.io.whosmat("a.mat"))


def test_matlab_variables_are_named_when_in_doubt(cube, copy):
    scipy.io.savemat("a.mat", {"clean": cube, "noisy": cube + 1, "note": "hello"})
    for name, said in (("a.mat", r"a\.mat:clean"), ("a.mat:nosy", "noisy"), ("a.mat:note", "not a plain")):
        with pytest.raises(InputError, match=said):
            io.read_image(name)
    assert_array_equal(io.read_image("a.mat", variable="clean").data, cube)
    with pytest.warns(FairpdWarning, match="without the input's clean"):
        copy("a.mat:noisy", "b.mat:restored")
    assert_array_equal(scipy.io.loadmat("b.mat")["restored"], cube + 1)


def test_bands_by_pixels_is_folded_into_a_cube(cube, copy):
    columns = np.array([cube[row, column] for column in range(4) for row in range(5)]).T
    scipy.io.savemat("a.mat", {"Y": columns, "nRow": 5, "nCol": 4})
    assert_array_equal(copy("a.mat", "b.mat").data, cube)
    assert_array_equal(scipy.io.loadmat("b.mat")["Y"], columns)


def test_matlab_7_3(cube, copy):
    sparse = scipy.sparse.random_array((4, 3), density=0.5, format="csc", rng=0)
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file.create_dataset("scene", data=cube.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_("int16")
        file.create_dataset("note", data=np.uint16([[104], [105]])).attrs["MATLAB_class"] = np.bytes_("char")
        group = file.create_group("A")
        group.attrs.update({"MATLAB_class": np.bytes_("double"), "MATLAB_sparse": np.uint64(4)})
        group.update({"data": sparse.data, "ir": sparse.indices.astype("u8"), "jc": sparse.indptr.astype("u8")})
    with open("a.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert_array_equal(io.read_matrix("a.mat").toarray(), sparse.toarray())
    assert_array_equal(copy("a.mat", "b.mat").data, cube, strict=True)
    assert_array_equal(io.read_matrix("b.mat:A").toarray(), sparse.toarray())
    assert scipy.io.matlab.matfile_version("b.mat") == (2, 0)
    with h5py.File("b.mat") as file:
        assert_array_equal(file["scene"], cube.T)
        assert file["note"][()].tolist() == [[104], [105]]
