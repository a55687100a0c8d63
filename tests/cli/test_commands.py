import csv
import json
from pathlib import Path

import jsonschema
import nibabel
import numpy as np
import pytest
import scipy.sparse
import tifffile
import yaml
from PIL import Image
from scipy import ndimage, optimize
from skimage import metrics

from fairpd_cli import __version__
from fairpd_cli.cli import main
from fairpd_cli.config import PROBLEMS

CONFIG = """
problem: inpaint
input: scene.npy
simulate: {missing: 0.3, noise: 0.02}
model: {prior: tv, weight: 1e-2}
"""


def rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("command", main.list_commands(None))
def test_every_help_has_an_example(fairpd, command):
    assert f"fairpd {command}" in fairpd(f"{command} --help").stdout.partition("Example")[2]


def test_version_and_methods(fairpd):
    assert fairpd("--version").stdout == f"fairpd {__version__}\n"
    lines = {line.split()[0]: line for line in fairpd("methods").stdout.splitlines() if line}
    assert lines.keys() >= {"auto", "cv", "pdfp", "afba", "pd3o", "fcv", "fpdfp", "fafba", "fpd3o"}
    assert "στ‖K‖² ≤ 1 − σL_f" in lines["cv"]


@pytest.mark.parametrize("problem", PROBLEMS)
def test_init_prints_a_config_that_runs_and_meets_the_schema(fairpd, scene, problem):
    text = fairpd(f"init {problem}").stdout
    schema = json.loads(fairpd("schema").stdout)
    jsonschema.validate(yaml.safe_load(text), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**yaml.safe_load(text), "solver": {"delta": 2}}, schema)
    Path("c.yaml").write_text(text, encoding="utf-8")
    np.save("small.npy", scene[..., None] * np.linspace(0.5, 1, 8) if problem == "hsi" else scene)
    smaller = "" if problem == "lasso" else "--set input=small.npy"
    assert fairpd.summary(f"run c.yaml {smaller} --set solver.max_iter=20")["snr"] > 5
    jsonschema.validate(yaml.safe_load(Path("results/c/config.yaml").read_text()), schema)


@pytest.mark.parametrize("changes", ["", "--set model=", "--set model.weight=auto --set solver.method=fpdfp"])
def test_run_writes_a_record_that_repeats_it(fairpd, scene, changes):
    Path("job").mkdir()
    np.save("job/scene.npy", scene.astype(np.float32))
    Path("job/c.yaml").write_text(CONFIG)
    summary = fairpd.summary(f"run job/c.yaml -o first {changes} --set solver.tol=1e-2")
    names = {"restored.npy", "observed.npy", "log.csv", "summary.json", "curves.png", "config.yaml"}
    assert {path.name for path in Path("first").iterdir()} == names
    assert json.loads(Path("first/summary.json").read_text()) == summary
    assert summary["missing"] == pytest.approx(np.mean(np.load("first/observed.npy") == 0)) == 0.3

    log = rows("first/log.csv")
    gap = [] if summary["gap"] is None else ["gap"]
    assert list(log[0]) == ["iteration", "seconds", "objective", "change", *gap, "snr", "psnr", "ssim"]
    assert [int(row["iteration"]) for row in log] == list(range(1, summary["iterations"] + 1))
    truth = metrics.peak_signal_noise_ratio(scene, np.load("first/restored.npy"), data_range=1)
    assert float(log[-1]["psnr"]) == pytest.approx(truth, abs=1e-3) == summary["psnr"]

    filled = yaml.safe_load(Path("first/config.yaml").read_text())
    assert "auto" not in (filled["model"]["weight"], filled["model"]["prior"], filled["solver"]["stop"])
    fairpd("run first/config.yaml -o second")
    assert Path("second/restored.npy").read_bytes() == Path("first/restored.npy").read_bytes()


def test_a_shorthand_command_equals_its_config(fairpd, noisy):
    np.save("in.npy", noisy / np.float32(255))
    Path("c.yaml").write_text("problem: denoise\ninput: in.npy\nsolver:\n  method: fcv\n  max_iter: 30\n  tol: 0\n")
    fairpd("run c.yaml -o out")
    result = fairpd("denoise in.npy -o short.npy --method FCV --max-iter 30 --tol 0 --log log.csv --threads 2 --quiet")
    assert result.output == ""
    assert len(rows("log.csv")) == 30
    np.testing.assert_array_equal(np.load("short.npy"), np.load("out/restored.npy"))


def test_a_starting_file_is_used(fairpd, noisy):
    np.save("in.npy", noisy / np.float32(255))
    line = "denoise in.npy --weight 0.05 --method pdfp --primal-step 0.01"
    fairpd("denoise in.npy --weight 0.05 -o best.npy")
    near, far = (fairpd.summary(f"{line} -o out.npy --max-iter 2 --init {init}") for init in ("best.npy", "zeros"))
    assert near["objective"] < 0.1 * far["objective"]


def test_thresholds_set_the_status(fairpd, scene, noisy):
    np.save("in.npy", noisy)
    np.save("truth.npy", scene)
    fairpd("denoise in.npy -o out.npy --reference truth.npy --min-ssim 0.8 --min-snr 20")
    assert "below --min-snr 60" in fairpd("denoise in.npy -o out.npy --reference truth.npy --min-snr 60", 1).stderr
    fairpd("score in.npy --reference truth.npy --min-ssim 0.99", status=1)
    assert fairpd.summary("score in.npy --reference in.npy --min-snr 300")["psnr"] is None
    fairpd.refuses("denoise in.npy -o out.npy --min-ssim 0.5", "reference")


@pytest.mark.parametrize("matrix", ["A.npy", "A.csv", "A.npz"])
def test_lasso_without_a_penalty_is_non_negative_least_squares(fairpd, matrix):
    random = np.random.default_rng(0)
    A, b = random.normal(size=(30, 8)), random.normal(size=30)
    np.save("A.npy", A)
    np.savetxt("A.csv", A, delimiter=",")
    scipy.sparse.save_npz("A.npz", scipy.sparse.csr_array(A))
    np.savetxt("b.csv", b)
    fairpd(f"lasso {matrix} b.csv -o x.csv --weight 1e-6 --tol 1e-10")
    np.testing.assert_allclose(np.loadtxt("x.csv"), optimize.nnls(A, b)[0], atol=1e-4)


def test_degrade_blurs_and_shrinks_as_scipy_does(fairpd, scene):
    np.save("in.npy", scene[:47].astype(np.float32))
    assert "(46, 40)" in fairpd("degrade in.npy -o small.npy --factor 2").stderr
    expected = ndimage.gaussian_filter(scene[:46], 1).reshape(23, 2, 20, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(np.load("small.npy"), expected, atol=1e-6)
    assert fairpd.summary("upscale small.npy --factor 2 -o large.npy --reference in.npy --max-iter 50")["psnr"] > 22
    fairpd("degrade in.npy -o soft.npy --psf gaussian:1.5,0.5 --boundary periodic")
    expected = ndimage.gaussian_filter(scene[:47], (1.5, 0.5), mode="wrap")
    np.testing.assert_allclose(np.load("soft.npy"), expected, atol=1e-6)


def test_degrade_is_repeatable_and_has_the_stated_statistics(fairpd):
    np.save("grey.npy", np.full((200, 200), 0.5))

    def degraded(flags):
        fairpd(f"degrade grey.npy -o out.npy {flags}")
        return np.load("out.npy")

    noise = degraded("--noise 0.1")
    assert noise.std() == pytest.approx(0.1, rel=0.02)
    assert not np.array_equal(degraded("--noise 0.1 --seed 1"), noise)
    holes = degraded("--noise 0.1 --missing 0.15 --mask-out mask.png")
    mask = np.array(Image.open("mask.png")) > 0
    assert mask.mean() == 0.15
    np.testing.assert_array_equal(holes, np.where(mask, 0, noise))
    assert degraded("--photons 20").var() == pytest.approx(0.5 / 20, rel=0.03)
    values, counts = np.unique(degraded("--impulse 0.2"), return_counts=True)
    np.testing.assert_array_equal(values, [0, 0.5, 1])
    np.testing.assert_allclose(counts / 200**2, [0.1, 0.8, 0.1], atol=0.01)

    np.save("grey.npy", np.full((50, 40, 10), 0.5))
    striped = degraded("--stripes 0.25 --bad-bands 0.3") != 0.5
    assert sorted(striped.mean(axis=(0, 1))) == [0] * 7 + [0.25] * 3
    assert (striped == striped[0]).all()
    levels = degraded("--band-noise 0.02,0.2").std(axis=(0, 1))
    assert 0.018 < levels.min() < 0.6 * levels.max() < 0.6 * 0.21


def test_a_cube_is_scored_band_by_band(fairpd):
    random = np.random.default_rng(0)
    truth = random.random((16, 16, 5))
    x = truth + random.normal(size=truth.shape) * np.geomspace(0.01, 0.3, 5)
    np.save("truth.npy", truth)
    np.save("x.npy", x)
    summary = fairpd.summary("score x.npy --reference truth.npy --cube")
    by_band = [metrics.peak_signal_noise_ratio(truth[..., band], x[..., band], data_range=1) for band in range(5)]
    assert summary["psnr"] == pytest.approx(np.mean(by_band), abs=1e-4)
    cosines = (x * truth).sum(-1) / np.linalg.norm(x, axis=-1) / np.linalg.norm(truth, axis=-1)
    assert summary["spectral_angle"] == pytest.approx(np.degrees(np.arccos(cosines)).mean(), abs=1e-4)


@pytest.mark.parametrize("factor", ["isotropic", "1,1,3"])
def test_thick_slices_become_cubes_and_the_head_stays_in_place(fairpd, factor):
    volume = np.zeros((10, 8, 6), np.float32)
    volume[2:6, 3:6, 2:4] = 100
    affine = np.array([[0, -1, 0, 20], [1, 0, 0, -7], [0, 0, 3, 5], [0, 0, 0, 1.0]])
    nibabel.Nifti1Image(volume, affine).to_filename("in.nii.gz")
    fairpd(f"upscale in.nii.gz --factor {factor} -o out.nii.gz --max-iter 100")
    result = nibabel.load("out.nii.gz")
    assert (result.shape, result.header.get_zooms()) == ((10, 8, 18), (1, 1, 1))
    centre = result.affine @ [*ndimage.center_of_mass(result.get_fdata()), 1]
    np.testing.assert_allclose(centre, affine @ [*ndimage.center_of_mass(volume), 1], atol=0.05)


def test_no_data_pixels_stay_no_data_and_do_not_bleed(fairpd):
    data = np.full((20, 20), 500, np.int16)
    data[:5] = -9999
    np.save("in.npy", data)
    fairpd("denoise in.npy -o out.npy --nodata -9999 --weight 100")
    np.testing.assert_array_equal(np.load("out.npy"), data)


def test_floats_can_be_asked_for(fairpd, noisy):
    np.save("in.npy", noisy)
    fairpd("denoise in.npy -o rounded.npy")
    fairpd("denoise in.npy -o floats.npy --dtype float32")
    assert 0.1 < np.abs(np.load("floats.npy") * 255 - np.load("rounded.npy")).max() <= 0.5001


@pytest.mark.parametrize("flag", ["--sigma 25", "--bounds 25,200"])
def test_grey_levels_in_place_of_the_working_scale_are_noticed(fairpd, noisy, flag):
    np.save("in.npy", noisy)
    assert "For 25 grey levels, give 0.098" in fairpd(f"denoise in.npy -o out.npy --max-iter 2 {flag}").stderr


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1)])
def test_a_cube_in_a_plain_tiff_keeps_its_shape_and_its_holes(fairpd, scene, order):
    cube = (scene[:24, :20, None] * np.linspace(0.5, 1, 8)).astype(np.float32)
    cube += np.random.default_rng(0).normal(0, 0.005, cube.shape)
    cube[:2, :3] = np.nan
    tifffile.imwrite("in.tif", cube.transpose(order), photometric="minisblack")
    np.save("w.npy", np.ones(8))
    assert "8 bands of 24 × 20" in fairpd("hsi in.tif -o out.tif --noise-weights w.npy").stderr
    np.testing.assert_allclose(tifffile.imread("out.tif"), cube.transpose(order), atol=0.05)
