import h5py
import numpy as np
import pytest
import scipy.io
from mri_data import fft, lines, noise, phantom, readouts, save_cfl, save_ismrmrd, scan, sensitivities, xml

from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.io.kspace import from_array, read_kspace, read_maps

FULL = scan(phantom(40, 32))
PART = FULL * lines(32, 2, 8)


def test_every_bare_format_and_order_gives_the_same_samples(tmp_path):
    last = np.moveaxis(PART, 0, -1)
    np.save(tmp_path / "first.npy", PART.astype(">c16"))
    np.save(tmp_path / "parts.npy", np.stack([PART.real, PART.imag], -1))
    np.savez(tmp_path / "both.npz", kspace=last[None], maps=last)
    scipy.io.savemat(tmp_path / "two.mat", {"DATA": last, "mask": lines(32), "other": last[::-1]})
    with h5py.File(tmp_path / "own.h5", "w") as file:
        file["scan/raw"] = np.moveaxis(PART, 0, 1)
    save_cfl(tmp_path / "a.cfl", last[None])
    save_cfl(tmp_path / "b.cfl", last[:, :, None])
    save_cfl(tmp_path / "c.cfl", last)
    for name in ("first.npy", "parts.npy", "both.npz", "two.mat:DATA", "own.h5", "a.cfl", "b.hdr", "b", "c.cfl"):
        assert np.array_equal(read_kspace(tmp_path / name).samples, PART[None, None, :, None]), name


def test_slices_are_told_from_a_volume_by_where_the_energy_lies():
    slices = np.stack([PART, 2 * PART, PART])
    assert from_array(slices, 1).samples.shape == (1, 3, 6, 1, 40, 32)
    with pytest.raises(InputError, match=r"axis 0 or 1.*--channel-axis"):
        from_array(slices)
    with pytest.raises(InputError, match="an axis of k-space"):
        from_array(PART, 1)
    volume = fft(np.hanning(12)[:, None, None] * np.ones((6, 1, 1, 1)), [1]) * PART[:, None]
    assert from_array(np.moveaxis(volume, 0, -1)).samples.shape == (1, 1, 6, 12, 40, 32)
    assert from_array(volume[0]).samples.shape == (1, 1, 1, 12, 40, 32)


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.abs(FULL), "magnitudes"),
        (np.abs(FULL).astype(complex), "magnitudes"),
        (np.fft.ifftshift(FULL, (1, 2)), "fftshift"),
        (np.repeat(FULL[:, 20:21], 24, axis=1), "radial"),
        (FULL * np.nan, "NaN"),
        (FULL * 0, "only zeros"),
        (FULL[0, 20], "two or three axes"),
    ],
)
def test_what_is_not_cartesian_kspace_is_refused(array, words):
    with pytest.raises(InputError, match=words):
        from_array(array)


def test_an_array_with_no_centre_gets_a_warning():
    with pytest.warns(FairpdWarning, match="already an image"):
        assert from_array(noise((4, 20, 24), 1)).samples.shape == (1, 1, 4, 1, 20, 24)


def test_half_a_cfl_pair_or_a_cut_one_is_refused(tmp_path):
    path = save_cfl(tmp_path / "k.cfl", FULL.T[None])
    path.write_bytes(path.read_bytes()[:-8])
    with pytest.raises(InputError, match="cut short"):
        read_kspace(path)
    path.with_suffix(".hdr").unlink()
    with pytest.raises(InputError, match=r"Put k\.hdr beside it"):
        read_kspace(path)


def test_fastmri_keeps_the_middle_of_each_slice(tmp_path):
    with h5py.File(tmp_path / "knee.h5", "w") as file:
        file["kspace"], file["ismrmrd_header"] = np.stack([PART, PART]), xml((40, 32, 1), (20, 20, 1))
    found = read_kspace(tmp_path / "knee.h5")
    assert (found.picture_shape, found.spacing) == ((1, 2, 20, 20), (2, 2, 2))
    assert np.array_equal(found.samples[0, 1, :, 0], PART)


def test_ismrmrd_sorts_its_readouts(tmp_path):
    taken = lines(40, 2, 8)
    acquisitions = [(noise((6, 64), 1), {"flag": 19}), (noise((6, 32), 9), {"flag": 23})]
    for number, height in enumerate((10, 0, 5)):
        for average in (0, 1):
            values = FULL * (height + 1 + 2 * average)
            acquisitions += readouts(values, taken, slice=number, average=average, position=(1, 2, height))
    found = read_kspace(save_ismrmrd(tmp_path / "a.h5", xml((32, 40, 1), (16, 40, 1)), acquisitions))
    assert found.samples[0, :, :, 0] == pytest.approx(np.multiply.outer([2, 7, 12], FULL * taken[:, None]), rel=1e-5)
    assert (found.picture_shape, found.noise.shape, found.spacing) == ((1, 3, 40, 16), (6, 64), (5, 2, 2))
    assert found.affine @ [8, 20, 2, 1] == pytest.approx([-1, -2, 10, 1])


def test_ismrmrd_centres_partial_fourier_and_an_asymmetric_echo(tmp_path):
    acquisitions = readouts(FULL[:, 10:, 6:], center_sample=10)
    found = read_kspace(save_ismrmrd(tmp_path / "a.h5", xml((32, 40, 1), centre=10), acquisitions))
    assert np.array_equal(found.samples[0, 0, :, 0], np.pad(FULL[:, 10:, 6:], ((0, 0), (10, 0), (6, 0))))


def test_ismrmrd_pads_to_the_wanted_pixel_and_keeps_a_separate_calibration_apart(tmp_path):
    header = xml((32, 40, 1), (32, 80, 1), mode="separate", lengths=(64, 80, 2))
    acquisitions = readouts(3 * FULL, lines(40, 99, 8), flag=20)
    for repetition in (0, 1):
        acquisitions += readouts(FULL, lines(40, 2, 0), repetition=repetition)
    found = read_kspace(save_ismrmrd(tmp_path / "a.h5", header, acquisitions))
    assert (found.picture_shape, found.spacing) == ((2, 1, 80, 32), (2, 1, 2))
    assert np.array_equal(found.samples[1, 0, :, 0, 20:60], FULL * lines(40, 2, 0)[:, None])
    assert np.array_equal(found.reference[1, 0, :, 0, 36:44], 3 * FULL[:, 16:24])


@pytest.mark.parametrize(
    ("header", "fields", "words"),
    [
        (xml((32, 40, 1), trajectory="spiral"), {}, "'spiral'.*only Cartesian"),
        (xml((32, 40, 1)), {"flag": 22}, "echo-planar"),
        (xml((32, 40, 1)), {"flag": 19}, "only noise"),
        (xml((32, 20, 1)), {}, "outside the matrix"),
        (xml((60000, 60000, 60000)), {}, "beyond the limit"),
        ("<broken", {}, "damaged"),
    ],
)
def test_ismrmrd_refusals(tmp_path, header, fields, words):
    with pytest.raises(InputError, match=words):
        read_kspace(save_ismrmrd(tmp_path / "a.h5", header, readouts(FULL, **fields)))


def test_maps_are_matched_to_the_scan(tmp_path):
    maps, found = sensitivities((40, 32)).astype(np.complex64), from_array(PART)
    two = np.stack([maps, 2 * maps], -1).transpose(1, 2, 0, 3)[None]
    assert np.array_equal(read_maps(maps, found)[0, 0, :, 0], maps)
    assert np.array_equal(read_maps(save_cfl(tmp_path / "s.cfl", two), found)[0, 1, :, 0], 2 * maps)
    with pytest.raises(InputError, match="40×32 pixels for 6 coils"):
        read_maps(maps[:5], found)
