import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from fairpd_cli.errors import InputError
from fairpd_cli.io import companions
from fairpd_cli.io.scans.reading import open_scan

STACK = np.random.default_rng(0).integers(100, 900, (7, 4, 9), np.uint16)
DEGREES = np.arange(7) * 25.0
FLATS, DARKS = np.full((3, 4, 9), 1000, np.uint16), np.full((2, 4, 9), 10, np.uint16)


def put(file, key, value, **attributes):
    file[key] = value
    file[key].attrs.update(attributes)


def exchange(path, order=(0, 1, 2), axes="theta:y:x", theta=DEGREES, units="degrees"):
    with h5py.File(path, "w") as file:
        for key, frames in {"data": STACK, "data_white": FLATS, "data_dark": DARKS}.items():
            put(file, f"exchange/{key}", frames.transpose(order), axes=axes)
        put(file, "exchange/theta", theta, units=units)
        put(file, "measurement/instrument/detector/actual_pixel_size_x", 2.5, units="microns")
    return str(path)


def nexus(folder, source=50.0):
    """Darks, flats, the projections around a spoilt frame, and a flat, in a file of their own."""
    with h5py.File(folder / "frames.h5", "w") as file:
        file["frames"] = np.concatenate([DARKS, FLATS[:2], STACK[:3], DARKS[:1], STACK[3:], FLATS[2:]])
    with h5py.File(folder / "scan.nxs", "w") as file:
        file["entry7/instrument/camera/data"] = h5py.ExternalLink("frames.h5", "frames")
        file["entry7/instrument/camera/image_key"] = [2, 2, 1, 1, 0, 0, 0, 3, 0, 0, 0, 0, 1]
        file["entry7/monitor/data"] = h5py.ExternalLink("gone.h5", "data")
        put(file, "entry7/instrument/camera/x_pixel_size", 2.5e-6, units="m")
        put(file, "entry7/instrument/source/distance", -source, units="m")
        turned = np.concatenate([[0] * 4, DEGREES[:3], [0], DEGREES[3:], [0]])
        put(file, "entry7/sample/rotation_angle", np.radians(turned), units="rad")
    return str(folder / "scan.nxs")


@pytest.mark.parametrize(
    "make",
    [
        lambda folder: exchange(folder / "a.h5"),
        lambda folder: exchange(folder / "a.hdf", (1, 0, 2), "y:theta:x", np.radians(DEGREES), "rad"),
        nexus,
    ],
    ids=["Data Exchange", "as sinograms", "NXtomo"],
)
def test_a_layout_gives_its_frames_angles_and_pixel(tmp_path, make):
    scan = open_scan(make(tmp_path))
    np.testing.assert_array_equal(scan.sinograms(slice(1, 3)), STACK[:, 1:3].swapaxes(0, 1))
    np.testing.assert_allclose(scan.angles, DEGREES)
    flat, dark = scan.fields(slice(1, 3))
    assert flat.shape == (2, 1, 9) and (flat == 1000).all() and (dark == 10).all()
    assert (scan.pixel, scan.unit) == (pytest.approx((0.0025, 0.0025)), "mm")


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (1, 2, 0)])
@pytest.mark.parametrize("suffix", [".tif", ".npy"])
def test_the_number_of_angles_tells_the_axis_of_views(tmp_path, order, suffix):
    path, stored = tmp_path / f"a{suffix}", STACK.transpose(order)
    np.save(path, stored) if suffix == ".npy" else tifffile.imwrite(path, stored, photometric="minisblack")
    np.testing.assert_array_equal(open_scan(str(path), DEGREES).sinograms(slice(2, 4)), STACK[:, 2:].swapaxes(0, 1))


def test_a_mat_file_brings_its_angles(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"sino": STACK[:, 0].T, "anglesRad": np.radians(DEGREES) + 290})
    scan = open_scan(str(tmp_path / "a.mat"), flat=FLATS[:, 0])
    np.testing.assert_array_equal(scan.sinograms(slice(0, 1))[0], STACK[:, 0])
    np.testing.assert_allclose(np.diff(scan.angles), 25)
    assert scan.flats.shape == (3, 1, 9)


def test_a_stray_photon_in_one_flat_is_left_out():
    flats = FLATS.copy()
    flats[1, 2, 3] = 60000
    assert (open_scan(STACK, flat=flats).fields(slice(0, 4))[0] == 1000).all()


def test_the_detectors_file_counts_as_an_input(tmp_path):
    assert [file.name for file in companions(nexus(tmp_path))] == ["scan.nxs", "frames.h5"]


def test_faults_are_named(tmp_path):
    with pytest.raises(InputError, match="7 views, but it lists 6 angles"):
        open_scan(exchange(tmp_path / "a.h5", theta=DEGREES[1:]))
    with pytest.raises(InputError, match="flat field is 4 × 8"):
        open_scan(STACK, flat=FLATS[..., 1:])
    with pytest.raises(InputError, match="cone-beam"):
        open_scan(nexus(tmp_path, source=1e-4))
    (tmp_path / "frames.h5").unlink()
    with pytest.raises(InputError, match=r"frames\.h5, which is not there"):
        open_scan(str(tmp_path / "scan.nxs"))
    with h5py.File(exchange(tmp_path / "a.h5"), "a") as file:
        file["measurement/instrument/geometry"] = "cone beam"
    with pytest.raises(InputError, match="cone-beam"):
        open_scan(str(tmp_path / "a.h5"))
