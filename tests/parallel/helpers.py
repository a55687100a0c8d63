"""Pictures, and commands in processes of their own."""

import csv
import subprocess
import sys
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from skimage import data

PATIENCE = 300
"""Seconds: enough to compile the kernels on a busy machine."""


def camera(rows=160, columns=176, noise=0.06, seed=0):
    picture = data.camera()[60 : 60 + rows, 150 : 150 + columns] / 255
    return (picture + np.random.default_rng(seed).normal(0, noise, picture.shape)).astype(np.float32)


def as_bytes(picture):
    return np.rint(255 * picture.clip(0, 1)).astype(np.uint8)


def save_pictures(*names, side=40):
    for seed, name in enumerate(names):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        iio.imwrite(name, as_bytes(camera(side, side, seed=seed)))


def results(folder="out"):
    with open(Path(folder, "results.csv"), newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def statuses(folder="out"):
    return {row["input"]: row["status"] for row in results(folder)}


def tree(folder):
    """Every file's bytes, hidden ones included, but for the two that hold times."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    timed = ("results.csv", ".fairpd.jsonl")
    return {str(path.relative_to(folder)): path.name in timed or path.read_bytes() for path in files}


def launch(line, **options):
    command = [sys.executable, "-m", "fairpd_cli", *line.split()]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)


def wait_until(condition, process=None):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process is None or process.poll() is None, f"it ended too soon: {process.communicate()}"
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)


def lines_in(path):
    return Path(path).read_bytes().count(b"\n") if Path(path).exists() else 0
