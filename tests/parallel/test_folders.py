import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from parallel.helpers import as_bytes, camera, results, save_pictures, statuses, tree
from skimage.metrics import peak_signal_noise_ratio


def images_in(folder):
    return sorted(name for name in tree(folder) if name not in ("results.csv", ".fairpd.jsonl"))


def test_one_bad_file_does_not_stop_a_batch(fairpd, monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    save_pictures("in/a.png", "in/b c.png", "in/cut.png")
    Path("in/cut.png").write_bytes(Path("in/cut.png").read_bytes()[:300])
    result = fairpd("denoise in -o out --json --jobs 2", 1)
    assert "cut.png" in result.stderr
    assert "Traceback" not in result.stderr
    assert images_in("out") == ["a.png", "b c.png"]
    summaries = [json.loads(line, parse_constant=pytest.fail) for line in result.stdout.splitlines()]
    assert [(one["input"], one["status"]) for one in summaries] == list(statuses().items())
    assert statuses() == {"in/a.png": "done", "in/b c.png": "done", "in/cut.png": "failed"}
    assert "cut short" in results()[2]["error"]
    fairpd("denoise 'in/b c.png' -o single.png")
    assert Path("single.png").read_bytes() == Path("out/b c.png").read_bytes()


def test_the_tree_is_mirrored_without_what_is_not_an_input(fairpd):
    save_pictures("in/a.png", "in/day 1/b.jpg", "in/.hidden.png", "in/.cache/c.png", "in/__MACOSX/a.png")
    Path("in/a.png.aux.xml").write_text("<sidecar/>")
    Path("in/day 1/loop").symlink_to("..")
    for _ in range(2):
        fairpd("denoise in -o in/out")
        assert images_in("in/out") == ["a.png", "day 1/b.jpg"]
    fairpd("denoise 'in/**/*' -o in/out")
    assert statuses("in/out") == {"in/a.png": "skipped", "in/day 1/b.jpg": "skipped"}


@pytest.mark.parametrize(
    ("inputs", "outputs"),
    [
        ("'in/*/x.png'", ["a/x.png", "b/x.png"]),
        ("in/a/x.png in/b/x.png in/a/x.png", ["a/x.png", "b/x.png"]),
        ("in/a/x.png in/a/notes.txt 'in/a/y[1].png'", ["x.png", "y[1].png"]),
        ("'in/a/y[1].png'", ["y[1].png"]),
        ("in/a --format tif", ["x.tif", "y[1].tif"]),
    ],
)
def test_files_globs_and_folders(fairpd, inputs, outputs):
    save_pictures("in/a/x.png", "in/b/x.png", "in/a/y[1].png")
    Path("in/a/notes.txt").write_text("not a picture")
    fairpd(f"denoise {inputs} -o out/")
    assert images_in("out") == outputs


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("denoise in -o out --format png", ("x.png", "x.tif", "both")),
        ("denoise in -o in", ("never overwritten",)),
        ("denoise 'in/*.png' -o in", ("never overwritten",)),
        ("denoise in -o out.png", ("folder",)),
        ("denoise 'in/*.bmp' -o out", ("matches no image",)),
        ("denoise in -o out --log log.csv", ("--log",)),
        ("deblur in -o out --psf absent.npy", ("absent.npy",)),
        ("denoise in/x.png -o x.png --format tif", ("--format",)),
    ],
)
def test_refused_before_any_work(fairpd, line, words):
    save_pictures("in/x.png", "in/x.tif")
    fairpd.refuses(line, *words)


def test_a_second_run_redoes_only_what_changed(fairpd):
    names = [f"in/{name}.png" for name in "abcde"]
    save_pictures(*names)
    fairpd("denoise in -o out --weight 0.05")
    first = tree("out")
    times = os.stat("in/b.png")
    shutil.copy("in/a.png", "in/b.png")
    os.utime("in/b.png", ns=(times.st_atime_ns, times.st_mtime_ns))
    os.remove("out/c.png")
    Path("out/d.png").write_bytes(first["d.png"][:99])
    os.utime("in/e.png")
    fairpd("denoise in -o out --weight 0.05")
    assert list(statuses().values()) == ["skipped", "done", "done", "done", "skipped"]
    assert tree("out") == first | {"b.png": first["a.png"]}
    assert {row["weight"] for row in results()} == {"0.05"}
    for flags in ("--weight 0.05 --overwrite", "--weight 0.06"):
        fairpd(f"denoise in -o out {flags}")
        assert set(statuses().values()) == {"done"}


def test_the_record_has_a_version_and_survives_damage(fairpd):
    save_pictures("in/a.png", "in/b.png", "in/c.png")
    fairpd("denoise in -o out")
    record = Path("out/.fairpd.jsonl")
    a, b, c = sorted(record.read_text().splitlines())
    assert json.loads(a)["format_version"] == 1
    later = json.dumps(json.loads(b) | {"format_version": 2})
    record.write_text(f"[1]\n{a}\n{later}\n{c[:50]}")
    assert "later fairpd" in fairpd("denoise in -o out").stderr
    assert list(statuses().values()) == ["skipped", "done", "done"]
    fairpd("denoise in -o out")
    assert set(statuses().values()) == {"skipped"}


def test_masks_and_references_are_matched_by_name(fairpd):
    save_pictures("in/a.png", "in/sub/a.png", "in/lone.png")
    Path("in/masks/sub").mkdir(parents=True)
    masks = np.random.default_rng(0).random((2, 40, 40)) < 0.3
    np.save("in/masks/a.npy", masks[0])
    iio.imwrite("in/masks/sub/a.png", masks[1].astype(np.uint8) * 255)
    line = "inpaint in --mask in/masks --reference in -o out --prior tv"
    assert "no mask named lone" in fairpd(line, 1).stderr
    rows = {row["input"]: row for row in results()}
    for name, mask in zip(("a.png", "sub/a.png"), masks, strict=True):
        before, after = iio.imread(f"in/{name}"), iio.imread(f"out/{name}")
        assert (before == after)[~mask].all()
        assert (before != after)[mask].mean() > 0.8
        assert float(rows[f"in/{name}"]["psnr"]) == pytest.approx(peak_signal_noise_ratio(before, after), abs=0.05)
    np.save("in/masks/a.npy", masks[1])
    fairpd(line, 1)
    assert statuses() == {"in/a.png": "done", "in/lone.png": "failed", "in/sub/a.png": "skipped"}


def test_thresholds_and_strictness_hold_for_skipped_files_too(fairpd):
    Path("in").mkdir()
    for name, noise in (("truth.png", 0), ("in/good.png", 0.02), ("in/poor.png", 0.3)):
        iio.imwrite(name, as_bytes(camera(64, 64, noise)))
    for good in ("done", "skipped"):
        assert "poor.png" in fairpd("denoise in -o out --reference truth.png --min-ssim 0.88", 1).stderr
        assert list(statuses().values()) == [good, "failed"]
    fairpd("denoise in -o out --reference truth.png --min-snr 5")
    for _ in range(2):
        fairpd("denoise in -o out --prior tv --max-iter 2 --strict", 3)


def test_a_config_takes_a_folder(fairpd):
    save_pictures("job/in/a.png", "job/in/sub/b.png")
    Path("job/job.yaml").write_text("problem: upscale\ninput: in\nfactor: 2\nsolver: {max_iter: 20, tol: 0}\n")
    fairpd("run job/job.yaml -o out --format tif")
    assert tifffile.imread("out/sub/b.tif").shape == (80, 80)


def test_a_dicom_series_is_one_volume(fairpd, shared_data):
    import nibabel

    from fairpd_cli.io import dicom_series

    folders = (path for path in sorted((shared_data / "formats/dicom").rglob("*")) if path.is_dir())
    series = next(files for folder in folders for files in dicom_series(folder) if len(files) > 2)
    Path("in/ct").mkdir(parents=True)
    for file in series:
        shutil.copy(file, "in/ct")
    fairpd("denoise in -o out --max-iter 3 --tol 0")
    assert images_in("out") == ["ct.nii.gz"]
    assert nibabel.load("out/ct.nii.gz").shape[2] == len(series)
    for flags in ("", "--tile 16"):
        fairpd(f"denoise in/ct -o one.nii --max-iter 3 --tol 0 {flags}")
        assert nibabel.load("one.nii").shape == nibabel.load("out/ct.nii.gz").shape


def test_names_stay_text_in_the_table(fairpd):
    save_pictures("=1+1.png", "b,c.png")
    fairpd("denoise =1+1.png b,c.png absent.png -o out", 1)
    assert statuses() == {"'=1+1.png": "done", "b,c.png": "done", "absent.png": "failed"}


def test_only_what_does_not_fit_is_tiled(fairpd):
    Path("in").mkdir()
    np.save("in/large.npy", camera(400, 360))
    np.save("in/small.npy", camera(40, 40))
    lines = fairpd("denoise in -o out --memory 4MB --json").stdout.splitlines()
    assert ["tiles" in json.loads(line) for line in lines] == [True, False]
    fairpd("denoise in -o out --memory 4MB")
    assert set(statuses().values()) == {"skipped"}


def test_a_single_small_file_does_not_import_dask(fairpd):
    save_pictures("a.png")
    script = (
        "import atexit, sys; from fairpd_cli.cli import main;"
        "atexit.register(lambda: print(sorted({'dask', 'distributed', 'zarr'} & set(sys.modules))));"
        "main('denoise a.png -o b.png --jobs 2 --memory 1GB'.split())"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"
