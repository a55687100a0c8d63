from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
from mri_data import fft, lines, noise, phantom, psnr, readouts, rss, save_cfl, save_ismrmrd, scan, sensitivities, xml

import fairpd_cli
from fairpd_cli import FairpdWarning, InputError, mri
from fairpd_cli.io import read_image

IMAGE = phantom(63, 56)
FULL = scan(IMAGE)
PART = FULL * lines(56)
TRUTH = rss(FULL)
ZERO_FILLED = psnr(rss(PART), TRUTH)


@pytest.mark.parametrize("prior", ["auto", "tv", "tgv", "learned"])
def test_each_prior_is_far_ahead_of_zero_filling(prior):
    result = mri(PART, prior=prior)
    assert result.summary["converged"] and result.summary["prior"] == prior.replace("auto", "wavelet")
    assert psnr(result.x, TRUTH) > ZERO_FILLED + 10


def test_the_picture_follows_the_scale_of_the_data_and_not_its_phase():
    plain = mri(PART).x
    for factor in (1e-25, 3e20j):
        assert mri(PART.astype(complex) * factor).x / abs(factor) == pytest.approx(plain, abs=2e-3)


def test_fully_sampled_data_keep_every_detail_unless_denoised():
    noisy = scan(IMAGE, 0.03)
    assert mri(noisy).x == pytest.approx(rss(noisy), abs=1e-5)
    assert psnr(mri(noisy, denoise=True).x, IMAGE) > psnr(rss(noisy), IMAGE) + 6
    with pytest.warns(FairpdWarning, match="--denoise"):
        mri(noisy, weight=0.1)


def test_no_weight_is_plain_sense_and_no_noise_still_has_a_weight():
    plain = mri(PART, weight=0)
    assert plain.summary["converged"] and psnr(plain.x, TRUTH) > ZERO_FILLED + 10
    assert mri(PART, sigma=0).summary["weight"] > 0


def test_zero_padding_is_not_filled_in():
    padded = np.pad(FULL, ((0, 0), (0, 0), (14, 14)))
    assert mri(padded).x == pytest.approx(rss(padded), abs=1e-5)


def test_partial_fourier_is_filled_in_even_for_one_coil():
    full = fft(IMAGE * np.exp(0.5j * np.linspace(-1, 1, 56)))[None] + noise((1, 63, 56), 0.002)
    part = full * (np.arange(56) >= 20)
    assert psnr(mri(part[0]).x, rss(full)) > psnr(rss(part), rss(full)) + 6


def test_given_maps_need_no_calibration_and_fix_the_phase():
    maps, image = 3 * sensitivities(IMAGE.shape), IMAGE * np.exp(1j * np.linspace(0, 2, 56))
    part = (fft(maps * image) + noise(maps.shape, 0.002)) * lines(56, 2, 0)
    assert np.abs(mri(part, maps=maps, complex=True).x - image).max() < 0.03
    with pytest.raises(InputError, match=r"no calibration region.*--maps"):
        mri(part)


def test_the_phase_is_kept_and_written(fairpd):
    image = (IMAGE + 0.2) * np.exp(1j * np.linspace(-2, 2, 56))
    np.save("k.npy", fft(image))
    for name in ("x.npy", "x.mat", "x.nii.gz", "x.cfl"):
        fairpd(f"mri k.npy --complex -o {name}")
    from_cfl = np.fromfile("x.cfl", np.complex64).reshape(image.shape, order="F")
    for found in (np.load("x.npy"), scipy.io.loadmat("x.mat")["data"], nibabel.load("x.nii.gz").dataobj, from_cfl):
        assert np.asarray(found) == pytest.approx(image, abs=1e-5)
    fairpd.refuses("mri k.npy --complex -o x.png", "holds no complex numbers")


def test_the_phase_between_slices_is_kept():
    first, second = mri(np.stack([PART, PART * np.exp(0.8j)]), channel_axis=1, complex=True).x
    assert np.angle(np.vdot(first, second)) == pytest.approx(0.8, abs=1e-3)


def test_a_volume_is_one_problem():
    volume = phantom(28, 24) * np.hanning(16)[:, None, None]
    full = fft(sensitivities((28, 24), 4)[:, None] * volume, (1, 2, 3)) + noise((4, 16, 28, 24), 0.002)
    part, truth = full * lines(24, 2, 10), rss(full, (1, 2, 3))
    result = mri(part)
    assert "planes" not in result.summary
    assert psnr(result.x, truth) > psnr(rss(part, (1, 2, 3)), truth) + 10


def test_weak_coils_beyond_the_sixteenth_cost_little():
    full = scan(IMAGE, coils=20)
    assert psnr(mri(full * lines(56)).x, rss(full)) > ZERO_FILLED + 10


def test_ismrmrd_slices_lose_their_oversampling_and_keep_their_place(fairpd):
    wide = scan(np.pad(IMAGE, ((0, 0), (28, 28))))
    acquisitions = []
    for number, step in enumerate((2, 3)):
        acquisitions += readouts(wide * (1 + number), lines(63, step), slice=number, position=(0, 0, 4 * number))
    save_ismrmrd(Path("k.h5"), xml((112, 63, 1), (56, 63, 1)), acquisitions)
    fairpd("mri k.h5 -o x.nii.gz --report x.html")
    found = nibabel.load("x.nii.gz")
    assert found.header.get_zooms() == (2, 2, 4) and found.affine @ [28, 31, 1, 1] == pytest.approx([0, 0, 4, 1])
    assert psnr(found.get_fdata().T, np.stack([IMAGE, 2 * IMAGE])) > 35
    assert fairpd.summary("mri k.h5 -o y.tif --reference x.nii.gz")["ssim"] == pytest.approx(1)


def test_a_separate_calibration_scan_gives_the_maps_and_not_its_contrast(fairpd):
    acquisitions = readouts(scan(3 * np.sqrt(IMAGE)), lines(63, 99, 20), flag=20) + readouts(FULL, lines(63, 2, 0))
    fairpd(f"mri {save_ismrmrd(Path('k.h5'), xml((56, 63, 1), mode='separate'), acquisitions)} -o x.npy")
    assert psnr(np.load("x.npy"), TRUTH) > 40


def test_noise_lines_let_a_noisy_coil_count_for_less(fairpd):
    levels = np.array([0.15, *[0.003] * 5])[:, None]
    measured = readouts(FULL + levels[..., None] * noise(FULL.shape, 1, seed=1), lines(63, 2))
    quiet = [(levels * noise((6, 400), 1, seed=2), {"flag": 19})]
    scores = []
    for name, acquisitions in (("plain", measured), ("white", quiet + measured)):
        fairpd(f"mri {save_ismrmrd(Path(f'{name}.h5'), xml((56, 63, 1)), acquisitions)} -o {name}.npy")
        scores.append(psnr(np.load(f"{name}.npy"), IMAGE))
    assert scores[1] > scores[0] + 8


def test_a_folder_takes_each_scan_once(fairpd):
    Path("in").mkdir()
    save_cfl(Path("in/a.cfl"), np.moveaxis(PART, 0, -1)[None])
    np.save("in/b.npy", PART)
    with h5py.File("in/c.h5", "w") as file:
        file["kspace"] = PART[None]
    fairpd("mri in -o out --jobs 1")
    pictures = [read_image(f"out/{name}").data for name in ("a.cfl", "b.npy", "c.nii.gz")]
    assert len(Path("out/results.csv").read_text().splitlines()) == 4
    assert all(psnr(one.squeeze(), TRUTH) > ZERO_FILLED + 10 for one in pictures)
    fairpd("mri in/a.cfl in/a.hdr in/b.npy -o out --jobs 1")
    fairpd.refuses("mri in/a.hdr -o in/a.cfl", "never overwritten")


def test_degrade_a_config_and_its_record_agree(fairpd):
    np.save("clean.npy", IMAGE)
    fairpd("degrade clean.npy --problem mri --coils 6 --acceleration 3 --noise 0.003 -o k.npy")
    Path("c.yaml").write_text("problem: mri\ninput: clean.npy\nsimulate: {coils: 6, acceleration: 3, noise: 0.003}\n")
    summary = fairpd.summary("run c.yaml -o first")
    fairpd("run first/config.yaml -o second")
    picture = fairpd_cli.mri(np.load("k.npy")).x
    assert summary["psnr"] > 35 and np.array_equal(np.load("first/observed.npy"), np.load("k.npy"))
    for folder in ("first", "second"):
        assert read_image(next(Path(folder).glob("restored.*"))).data == pytest.approx(picture, abs=1e-5)


def test_the_named_methods_reach_the_same_minimum():
    least = mri(PART, weight=0.01, tol=3e-3).summary["objective"]
    for options in ({"method": "pdfp"}, {"method": "fcv", "delta": 0.8}, {"method": "fpdfp", "inner": "accelerated"}):
        assert mri(PART, weight=0.01, **options).summary["objective"] == pytest.approx(least, rel=0.01)


def test_the_real_files(shared_data):
    folder = shared_data / "real/raw/mri"
    full = np.moveaxis(scipy.io.loadmat(folder / "brain_alias_8ch.mat")["DATA"], -1, 0)
    result = mri(full * lines(256, 4, 24))
    assert result.summary["map_sets"] == 2 and psnr(result.x, rss(full)) > 34.5
    assert mri(folder / "grappa2_1rep.h5").x.shape == (256, 256)
