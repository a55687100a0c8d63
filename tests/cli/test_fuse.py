import json
from pathlib import Path

import imageio.v3 as iio
import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from fusion_scenes import burst, photograph, psnr, sky, stacks, tissue
from PIL import Image
from scipy import ndimage


@pytest.fixture
def frames(fairpd):
    truth, given = burst(photograph().mean(2), 3, 0.03, side=48)
    Path("in").mkdir()
    Path("in/notes.txt").write_text("no picture")
    for number, frame in zip((9, 10, 11), given, strict=True):
        tifffile.imwrite(f"in/f{number}.tif", np.uint16(65535 * frame.clip(0, 1)))
    tifffile.imwrite("truth.tif", truth.astype(np.float32))
    return truth


def test_a_night_of_frames_loses_its_noise_hot_pixels_and_satellite_and_keeps_its_flux_and_header(fairpd):
    stars, given = sky()
    given[0][60:62] += 80
    Path("night").mkdir()
    for index, frame in enumerate(given):
        fits.writeto(f"night/{index}.fits", frame, fits.Header({"OBJECT": f"field {index}"}))
    fairpd("fuse night -o stack.fits --report page.html")
    x, header = fits.getdata("stack.fits", header=True)
    empty = ~ndimage.binary_dilation(stars > 1)
    assert header["OBJECT"] == "field 0" and header["BITPIX"] == -32
    assert x[empty].std() < 10 / np.sqrt(5) and x[8:-8, 8:-8][empty[8:-8, 8:-8]].max() < 125
    assert (x - 100)[~empty].sum() == pytest.approx(stars[~empty].sum(), rel=0.02)
    assert "4.fits moved by" in Path("page.html").read_text(encoding="utf-8")


def test_a_frame_at_another_scale_is_placed_by_its_wcs(fairpd):
    _, (first, _) = sky(count=2)
    for name, frame, step in (("a", first / 1, 1e-4), ("b", first.reshape(64, 2, 64, 2).mean((1, 3)), 2e-4)):
        cards = {
            "CTYPE1": "RA---TAN",
            "CTYPE2": "DEC--TAN",
            "CRVAL1": 30,
            "CRVAL2": 40,
            "CDELT1": -step,
            "CDELT2": step,
        }
        fits.writeto(
            f"{name}.fits", frame, fits.Header(cards | dict.fromkeys(("CRPIX1", "CRPIX2"), len(frame) / 2 + 0.5))
        )
    matrix = fairpd.summary("fuse a.fits b.fits -o out.fits")["inputs"][1]["motion"]["matrix"]
    np.testing.assert_allclose(np.diag(matrix), [0.5, 0.5, 1], atol=0.01)


def test_a_folder_a_glob_and_a_list_give_the_same_result_in_the_first_type(fairpd, frames):
    for index, names in enumerate(["in", "'in/f*'", "in/f9.tif in/f10.tif in/f11.tif in/notes.txt"]):
        summary = fairpd.summary(f"fuse {names} -o {index}.tif")
        assert [Path(one["name"]).stem for one in summary["inputs"]] == ["f9", "f10", "f11"]
        np.testing.assert_array_equal(tifffile.imread(f"{index}.tif"), tifffile.imread("0.tif"))
    assert psnr(tifffile.imread("0.tif") / 65535, frames) > 34


def test_a_jpeg_burst_keeps_the_first_exif_at_any_factor(fairpd):
    for index, frame in enumerate(burst(photograph(), 2, 0.02, side=48)[1]):
        exif = Image.Exif()
        exif[272] = f"camera {index}"
        Image.fromarray(np.uint8(255 * frame.clip(0, 1))).save(f"{index}.jpg", exif=exif, quality=90)
    fairpd("fuse 0.jpg 1.jpg --factor 1.5 -o out.jpg --report page.html")
    with Image.open("out.jpg") as result:
        assert result.size == (72, 72) and result.getexif()[272] == "camera 0"


def test_every_prior_and_method_solves_the_one_problem_and_a_record_repeats_it(fairpd, frames):
    for options in ("--prior tgv", "--rank-weight 0.01", "--psf gaussian:0.3"):
        assert fairpd.summary(f"fuse in -o out.tif --reference truth.tif {options}")["psnr"] > 33
    Path("c.yaml").write_text("problem: fuse\ninput: [in/f9.tif, in/f10.tif]\nmodel: {prior: tv}\nsolver: {tol: 0.002}")
    rows = [json.loads(line) for line in fairpd("compare c.yaml -o race --json").stdout.splitlines()]
    assert len(rows) == 9 and all(row["converged"] for row in rows)
    assert [row["objective"] for row in rows] == pytest.approx([rows[0]["objective"]] * 9, rel=2e-3)
    fairpd("run race/runs/auto/config.yaml -o again")
    np.testing.assert_array_equal(tifffile.imread("again/restored.tif"), tifffile.imread("race/runs/auto/restored.tif"))


def test_stacks_come_out_with_the_voxel_that_is_asked_for_and_take_masks(fairpd):
    truth = tissue(side=40)
    for index, (data, affine, _) in enumerate(stacks(truth, np.eye(4))[:2]):
        nibabel.save(nibabel.Nifti1Image(np.int16(1000 * data), affine), f"{index}.nii.gz")
        nibabel.save(nibabel.Nifti1Image(np.pad(np.ones(np.array(data.shape) - 2, "u1"), 1), affine), f"m{index}.nii")
    fairpd("fuse 0.nii.gz 1.nii.gz --voxel 2 --mask m0.nii --mask m1.nii -o out.nii.gz --report page.html")
    result = nibabel.load("out.nii.gz")
    np.testing.assert_allclose(result.affine[:3], np.c_[2 * np.eye(3), [0.5] * 3], atol=1e-6)
    assert result.get_data_dtype() == np.int16
    assert psnr(result.get_fdata() / 1000, truth.reshape((20, 2) * 3).mean((1, 3, 5))) > 25
    fairpd.refuses("fuse 0.nii.gz 1.nii.gz --mask m1.nii -o bad.nii", "m1.nii", "shape")
    fairpd.refuses("fuse 0.nii.gz 1.nii.gz --voxel 0.001 -o bad.nii", "memory", "--voxel")


def test_bad_input_is_refused_in_words(fairpd, frames):
    iio.imwrite("colour.png", np.uint8(255 * photograph()))
    iio.imwrite("other.png", np.uint8(255 * tissue()[0]))
    nibabel.save(nibabel.Nifti1Image(np.ones((9, 9, 9), "f"), np.eye(4)), "volume.nii")
    Path("empty").mkdir()
    for line, words in {
        "in/f9.tif": "two or more inputs",
        "in/f9.tif other.png": "different subjects",
        "in volume.nii": "one kind",
        "in colour.png": "one kind",
        "empty": "holds no image",
        "'in/*.png'": "matches no image",
        "in gone.tif": "gone.tif",
        "in --voxel 1": "flat",
        "in --mask other.png --mask other.png": "3 inputs and 2 masks",
    }.items():
        fairpd.refuses(f"fuse {line} -o out.tif", words)
    fairpd.refuses("fuse 'in/f*' -o in/f10.tif", "never overwritten")


@pytest.mark.parametrize("inputs", ["scans", "scans/0 scans/1", "scans/0/*.dcm scans/1/*.dcm"])
def test_each_dicom_series_is_one_volume(fairpd, inputs):
    volume = ndimage.gaussian_filter(np.random.default_rng(0).random((24, 24, 24)), 2)
    volume = 1000 * (volume - volume.min()) / np.ptp(volume)
    for axis, cosines in enumerate([[1, 0, 0, 0, 1, 0], [1, 0, 0, 0, 0, 1]]):
        Path(f"scans/{axis}").mkdir(parents=True)
        for number, plane in enumerate(np.moveaxis(volume, axis, 0).reshape(12, 2, 24, 24).mean(axis=1)):
            file = pydicom.Dataset()
            file.SOPClassUID, file.SeriesInstanceUID, file.Modality = pydicom.uid.MRImageStorage, f"1.{axis}", "MR"
            file.ImageOrientationPatient, file.PixelSpacing, file.SliceThickness = cosines, [1, 1], 2
            file.ImagePositionPatient = [0, axis * (2 * number + 0.5), (1 - axis) * (2 * number + 0.5)]
            file.set_pixel_data(np.uint16(plane), "MONOCHROME2", 16)
            file.save_as(f"scans/{axis}/{number}.dcm", enforce_file_format=True)
    fairpd(f"fuse {inputs} -o head.nii.gz")
    assert np.corrcoef(nibabel.load("head.nii.gz").get_fdata().T.ravel(), volume.ravel())[0, 1] > 0.98
