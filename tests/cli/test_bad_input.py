import errno
import os
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest
from PIL import Image

from fairpd_cli import InputError, io, pipeline
from fairpd_cli.config import build_config
from fairpd_cli.imaging import restoring
from fairpd_cli.report import plots


@pytest.fixture(autouse=True)
def files(fairpd, noisy):
    Image.fromarray(noisy).save("in.png")
    Path("cut.png").write_bytes(Path("in.png").read_bytes()[:200])
    np.save("nan.npy", np.where(noisy > 220, np.nan, noisy))
    np.save("inf.npy", np.where(noisy > 220, np.inf, noisy))
    np.save("zeros.npy", np.zeros(noisy.shape))
    np.save("b.npy", np.ones(7))
    Path("config.yaml").write_text("problem: denoise\ninput: in.png\n")


@pytest.fixture
def no_solve(monkeypatch):
    monkeypatch.setattr(restoring, "restore", lambda *_: pytest.fail("the solve started"))


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("denoise absent.png -o out.png", ["absent.png"]),
        ("denoise cut.png -o out.png", ["cut.png"]),
        ("denoise sample:camrea -o out.png", ["sample:camera"]),
        ("denoise nan.npy -o out.npy", ["nan.npy", "NaN"]),
        ("inpaint inf.npy -o out.npy", ["inf.npy", "infinity"]),
        ("inpaint in.png -o out.png", ["mask"]),
        ("denoise in.png -o out.png --weight -1", ["--weight", "from 0 up"]),
        ("denoise in.png -o out.png --weight nan", ["--weight"]),
        ("denoise in.png -o out.png --bounds 1,0", ["--bounds"]),
        ("denoise in.png -o out.png --method pdpf", ["--method", "pdfp"]),
        ("denoise in.png -o out.png --channel-axis 0", ["channel_axis", "(48, 40)"]),
        ("denoise in.png -o out.png --axes ZYX", ["ZYX", "(48, 40)"]),
        ("denoise in.png -o out.png --init b.npy", ["b.npy"]),
        ("denoise in.png -o out.png --reference nan.npy", ["nan.npy", "NaN"]),
        ("deblur in.png -o out.png --psf gaussian:-1", ["--psf"]),
        ("deblur in.png -o out.png --psf gauss:2", ["gaussian:SIGMA"]),
        ("deblur in.png -o out.png --psf gaussian:1e9", ["larger"]),
        ("deblur in.png -o out.png --psf disk:1e9", ["larger"]),
        ("deblur in.png -o out.png --psf motion:1e9,30", ["larger"]),
        ("deblur in.png -o out.png --psf zeros.npy", ["zeros.npy", "sum"]),
        ("upscale in.png -o out.png --factor 0.5", ["from 1 to 64"]),
        ("upscale in.png -o out.png --factor 1,1,3", ["1,1,3", "(48, 40)"]),
        ("upscale in.png -o out.png --factor isotropic", ["voxel size"]),
        ("hsi in.png -o out.png", ["bands"]),
        ("lasso zeros.npy b.npy -o x.npy", ["(7,)", "(48, 40)"]),
        ("lasso nan.npy b.npy -o x.npy", ["nan.npy", "NaN"]),
        ("degrade in.png -o out.png --mask-out m.png", ["--missing"]),
        ("degrade in.png -o out.png --missing 0.1 --mask-out out.png", ["both"]),
        ("degrade in.png -o out.png --missing 0.1 --mask-out m.xyz", ["m.xyz"]),
        ("run absent.yaml", ["absent.yaml"]),
        ("run config.yaml --set solver.metod=cv", ["solver.method"]),
        ("run config.yaml --set solver.method", ["KEY=VALUE"]),
        ("denoise in.png -o out.xyz", ["out.xyz"]),
        ("denoise in.png -o in.png/out.png", ["in.png/out.png"]),
        ("denoise in.png -o out.png --log in.png/log.csv", ["log.csv"]),
        ("denoise in.png -o out.png --log -", ["streams"]),
        ("run config.yaml -o in.png", ["folder"]),
    ],
)
def test_bad_input_is_refused_before_the_solve(fairpd, no_solve, line, words):
    fairpd.refuses(line, *words)


@pytest.mark.parametrize(
    "line",
    [
        "denoise in.png -o ./in.png",
        "denoise in.png -o link.png",
        "denoise in.png -o out.png --log in.png",
        "inpaint in.png --mask zeros.npy -o zeros.npy",
        "denoise zeros.npy --reference in.png -o in.png",
        "lasso zeros.npy b.npy -o b.npy",
        "degrade in.png -o in.png",
        "run config.yaml -o .",
    ],
)
def test_an_input_is_never_overwritten(fairpd, line):
    os.symlink("in.png", "link.png")
    fairpd.refuses(line, "never overwritten")


def test_a_job_that_cannot_fit_is_refused_from_the_header(fairpd, monkeypatch):
    free = psutil.virtual_memory()._replace(available=10**8)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: free)
    monkeypatch.setattr(io, "read_image", lambda *_, **__: pytest.fail("the pixels were read"))
    with pytest.raises(InputError, match="GB of memory"):  # The commands would turn to tiles.
        pipeline.load_inputs(build_config({"problem": "upscale", "input": "in.png", "factor": 64}))
    Path("config.yaml").write_text("problem: lasso\ngenerate: {rows: 1e6, columns: 1e6}\n")
    fairpd.refuses("run config.yaml", "GB of memory")


def test_ctrl_c_leaves_an_earlier_run_as_it_was(fairpd, monkeypatch):
    fairpd("run config.yaml -o out")
    before = fairpd.files()
    monkeypatch.setattr(plots, "write_curves", lambda *_: signal.raise_signal(signal.SIGINT))
    fairpd("run config.yaml -o out --set model.weight=1", status=130)
    assert fairpd.files() == before


def test_a_full_disk_leaves_an_earlier_run_as_it_was(fairpd, monkeypatch):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    fairpd("run config.yaml -o out")
    before = fairpd.files()
    monkeypatch.setattr(Path, "write_text", full)
    assert "out/log.csv: no space" in fairpd("run config.yaml -o out --set model.weight=1", status=1).stderr
    assert fairpd.files() == before


def test_messages_count_one_in_the_singular(fairpd):
    np.save("hole.npy", [[1, 2], [np.nan, 4]])
    fairpd.refuses("denoise hole.npy -o out.npy", "NaN in one place.")
    assert "after 1 iteration in" in fairpd("inpaint hole.npy -o out.npy --tol 0 --max-iter 1").stderr
