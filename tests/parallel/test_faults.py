"""What can happen around a run: a full disk, a second run, a changing input, earlier results."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from parallel.helpers import camera, save_pictures, statuses

from fairpd_cli.imaging import restoring
from fairpd_cli.io.windows.raw import Raw

QUICK = "--prior tv --weight 0.05 --max-iter 5 --tol 0"


def free_space(monkeypatch, count):
    usage = shutil.disk_usage(".")._replace(free=count)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)


@pytest.mark.parametrize(
    ("flags", "free"),
    [("-o o.tif", 60_000), ("-o o.zarr", 20_000), ("-o o.nii", 80_000), ("-o o.npy --removed r.npy", 100_000)],
)
def test_tiles_that_cannot_fit_on_the_disk_are_refused(fairpd, monkeypatch, flags, free):
    np.save("in.npy", camera(128, 128))  # 65,536 bytes.
    free_space(monkeypatch, free)
    fairpd.refuses(f"denoise in.npy --tile 64 {flags} {QUICK}", flags.split()[1], "free")
    free_space(monkeypatch, 140_000)
    assert "free" not in fairpd(f"denoise in.npy --tile 64 {flags} {QUICK}").stderr


def test_a_disk_that_fills_midway_names_the_output(fairpd, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    np.save("in.npy", camera(64, 64))
    monkeypatch.setattr(Raw, "write", full)
    assert "Cannot write o.npy: no space" in fairpd(f"denoise in.npy --tile 32 -o o.npy {QUICK}", 1).stderr


@pytest.mark.parametrize("name", ["in.npy", "mask.npy"])
@pytest.mark.parametrize("rows", [64, 8])
def test_a_file_that_is_rewritten_during_the_run(fairpd, monkeypatch, name, rows):
    def rewriting(*arguments, solve=restoring.restore):
        np.save(name, np.load(name)[:rows][::-1])
        os.utime(name, (1, len(calls)))
        calls.append(name)
        return solve(*arguments)

    def reset():
        np.save("in.npy", camera(64, 64))
        np.save("mask.npy", np.eye(64))

    calls, line = [], f"inpaint in.npy --mask mask.npy -o o.npy {QUICK}"
    monkeypatch.setattr(restoring, "restore", rewriting)
    reset()
    assert f"Error: {name} changed" in fairpd(f"{line} --tile 32", 1).stderr
    assert sorted(os.listdir()) == ["in.npy", "mask.npy"]
    reset()
    assert f"Warning: {name} changed" in fairpd(line).stderr


def test_a_second_run_may_share_a_folder_but_not_an_output(fairpd):
    save_pictures("in/a.png", "in/b.png")
    Path("out").mkdir()
    code = "from fairpd_cli.parallel.claims import *\nwith claiming(Path('out'), ['a.png']): input('held\\n')"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        assert first.stdout.readline().strip() == b"held"
        fairpd.refuses(f"denoise in -o out {QUICK}", "Another run", "a.png")
        fairpd(f"denoise in/b.png -o out {QUICK}")
        first.kill()
    fairpd(f"denoise in -o out {QUICK}")
    assert sorted(os.listdir("out")) == [".fairpd.jsonl", "a.png", "b.png", "results.csv"]


def test_earlier_results_are_restored_again_only_when_named(fairpd):
    save_pictures("in/a.png")
    fairpd(f"denoise in -o in/clean --removed in/lost --report in/sheet.html {QUICK}")
    Path("in/record").mkdir()
    for name in ("summary.json", "config.yaml"):
        Path("in/record", name).touch()
    save_pictures("in/record/restored.png", "in/clean/own.png")
    for inputs in ("in", "'in/**/*.*'"):
        assert "in/clean holds 2 results" in fairpd(f"denoise {inputs} -o out {QUICK} -q").stderr
        assert set(statuses()) == {"in/a.png", "in/clean/own.png"}
    Path("in/clean/own.png").unlink()
    assert "Warning" not in fairpd(f"denoise in/clean -o twice {QUICK}").stderr
    assert set(statuses("twice")) == {"in/clean/a.png"}
