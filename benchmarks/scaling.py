"""Measure folders and tiles, as docs/scaling.md reports them.

    python benchmarks/scaling.py [throughput] [memory] [agreement] [volume] [--work DIR]

Every part runs the command as a user would. `volume` needs 9 GB of disk.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
import psutil
from skimage import data
from skimage.restoration import denoise_tv_chambolle

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import cores
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.report.tables import to_markdown

Row = dict[str, Any]

FILES = 200
SHELL_FILES, PEER_FILES = 12, 4
TV_DENOISE = ("denoise", "--prior", "tv")
"""The slow loops are timed on the first few files, which hold each picture equally often."""


@dataclass(frozen=True)
class Cost:
    """What a command took, over all its processes."""

    seconds: float
    cpu_seconds: float
    resident: int
    """The peak of the sum of their resident sizes, in which shared pages count once for each."""
    summaries: list[Row]


def fairpd(*arguments: object) -> Cost:
    """Run the command, and look at its memory every 20 ms."""
    command = [sys.executable, "-m", "fairpd_cli", *map(str, arguments), "--json", "--quiet"]
    with tempfile.TemporaryFile() as output:
        start, before, peak = time.perf_counter(), os.times(), 0
        process = psutil.Popen(command, stdout=output)
        family, looks = [process], 0
        while process.poll() is None:
            with suppress(psutil.Error):
                family = family if looks % 10 else [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            looks += 1
            time.sleep(0.02)
        seconds, after = time.perf_counter() - start, os.times()
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        output.seek(0)
        return Cost(seconds, sum(after[2:4]) - sum(before[2:4]), peak, list(map(json.loads, output)))


def noisy_folder(folder: Path, count: int, side: int) -> list[Path]:
    """Four bundled pictures in turn, as 8-bit PNG with fresh noise of σ = 0.08."""
    pictures = [data.camera(), data.moon(), data.brick(), data.astronaut().mean(axis=-1)]
    folder.mkdir(exist_ok=True)
    files = [folder / f"{index:04}.png" for index in range(count)]
    for index, file in enumerate(files):
        if not file.exists():
            noisy = np.random.default_rng(index).normal(pictures[index % 4][:side, :side], 0.08 * 255)
            iio.imwrite(file, np.rint(noisy.clip(0, 255)).astype(np.uint8), compress_level=1)
    return files


def peer_iterations(file: Path, weight: float) -> int:
    """Iterations that leave scikit-image short of fairpd's default accuracy, so that the count favours it."""
    import speed
    from speed_cases import Case, as_image

    case = Case(file.name, make_task("denoise", as_image(iio.imread(file)), bounds=(0, 1), prior="tv", weight=weight))
    least = speed.minimum(case)

    def excess(count: int) -> float:
        x = denoise_tv_chambolle(case.task.observed[0, 0], weight, eps=0, max_num_iter=count)
        return (case.objective(x) / least - 1) / speed.ERROR

    early, late = excess(200), excess(400)
    count = int(400 * late ** (1 / np.log2(early / late)))  # The error falls as a power of the count.
    while excess(count) <= 1:
        count = int(0.85 * count)
    return count


def throughput(work: Path) -> Iterator[Row]:
    """A folder against a shell loop of single commands, and against scikit-image with the same weights."""
    files = noisy_folder(work / "pictures", FILES, 512)
    singles = [fairpd(*TV_DENOISE, file, "-o", work / "single.png") for file in files[:1] + files[:SHELL_FILES]][1:]
    runs = [fairpd(*TV_DENOISE, work / "pictures", "-o", work / "restored", "--overwrite") for _ in range(3)]
    ours = float(np.median([run.seconds for run in runs]))
    weights = [single.summaries[0]["weight"] for single in singles[:PEER_FILES]]
    counts = list(map(peer_iterations, files, weights))
    start = time.perf_counter()
    for file, weight, count in zip(files, weights, counts, strict=False):
        x = denoise_tv_chambolle(iio.imread(file).astype(np.float32) / 255, weight, eps=0, max_num_iter=count)
        iio.imwrite(work / "peer.png", np.rint(255 * x.clip(0, 1)).astype(np.uint8))
    peer = (time.perf_counter() - start) * FILES / PEER_FILES
    times = {
        "fairpd, one command": ours,
        "fairpd, again with nothing to do": fairpd(*TV_DENOISE, work / "pictures", "-o", work / "restored").seconds,
        "shell loop": FILES * float(np.mean([single.seconds for single in singles])),
        f"scikit-image loop, {min(counts)} to {max(counts)} iterations": peer,
    }
    for name, seconds in times.items():
        yield {f"{FILES} files, {cores()} cores": name, "s": round(seconds, 1), "ratio": round(seconds / ours, 1)}


def memory(work: Path) -> Iterator[Row]:
    """The peak memory for ten times as many files."""
    for count in (FILES, 10 * FILES):
        noisy_folder(work / f"small-{count}", count, 256)
        cost = fairpd(
            *TV_DENOISE, work / f"small-{count}", "-o", work / f"restored-{count}", "--overwrite", "--jobs", 2
        )
        yield {"files of 256×256": count, "resident MB": round(cost.resident / 1e6)}


def blobs(shape: tuple[int, ...], first: int = 0) -> Array:
    """Smooth shapes of two greys. A volume can be made in slabs, each from its `first` slice."""
    z, y, x = np.ogrid[first : first + shape[0], : shape[1], : shape[2]]
    return np.where(np.sin(z / 9) + np.sin(y / 13) + np.sin(x / 17) > 0, 0.8, 0.2).astype(np.float32)


def agreement(work: Path) -> Iterator[Row]:
    """The largest difference between a tiled and a whole result, with every other choice automatic."""
    coins, rocket = data.coins() / 255, data.rocket()[100:356, 180:500] / 255
    cases = [
        ("coins", coins, 0.08, "", 64),
        ("rocket, in colour", rocket, 0.08, "", 64),
        ("moon", data.moon() / 255, 0.15, "", 128),
        ("a volume", blobs((128,) * 3), 0.05, "", 64),
        *(("coins", coins, 0.01, psf, 192) for psf in ("gaussian:2", "disk:4", "motion:11,70")),
    ]
    for name, clean, noise, psf, tile in cases:
        np.save(work / "clean.npy", clean.astype(np.float32))
        blur = ["--psf", psf] if psf else []
        damage = ["degrade", work / "clean.npy", "-o", work / "in.npy", "--noise", noise, *blur, "--quiet"]
        subprocess.run([sys.executable, "-m", "fairpd_cli", *map(str, damage)], check=True)
        line = ["deblur" if psf else "denoise", work / "in.npy", *blur, "--bounds", "0,1", "--prior", "tv"]
        fairpd(*line, "-o", work / "whole.npy")
        tiles = fairpd(*line, "-o", work / "tiled.npy", "--tile", tile).summaries[0]["tiles"]
        levels = 255 * float(np.abs(np.load(work / "whole.npy") - np.load(work / "tiled.npy")).max())
        yield {
            "image": name,
            "noise": noise,
            "PSF": psf,
            "tiles": tiles["count"],
            "overlap": max(tiles["overlap"]),
            "largest difference × 255": round(levels, 2),
        }


def noisy_volume(work: Path, side: int) -> Path:
    """A cube of doubles with noise of σ = 0.02, written a slice at a time."""
    path, random = work / f"volume-{side}.npy", np.random.default_rng(0)
    if not path.exists() or path.stat().st_size < 8 * side**3:
        with path.open("wb") as file:
            np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (side,) * 3})
            for index in range(side):
                noise = 0.02 * random.standard_normal((side, side), np.float32)
                file.write((blobs((1, side, side), index) + noise).astype("<f8").data)
    return path


def volume(work: Path) -> Iterator[Row]:
    """Volumes of 0.4 and 4 GB, from .npy to BigTIFF, within 1.5 GB."""
    import tifffile

    target = work / "volume.tif"
    for side in (368, 794):
        source = noisy_volume(work, side)
        cost = fairpd(*TV_DENOISE, source, "-o", target, "--memory", "1.5GB", "--jobs", 2, "--tol", 1e-3)
        error = tifffile.imread(target, key=side // 2) - blobs((1, side, side), side // 2)[0]
        yield {
            "volume": f"{side}³",
            "GB": round(source.stat().st_size / 1e9, 1),
            "tiles": "{count} of {shape[0]}, overlap {overlap[0]}".format(**cost.summaries[0]["tiles"]),
            "resident GB": round(cost.resident / 1e9, 2),
            "s": round(cost.seconds),
            "CPU s": round(cost.cpu_seconds),
            "CPU ns per voxel": round(1e9 * cost.cpu_seconds / side**3),
            "noise left": round(float(error.std()), 4),
        }
        target.unlink()


def main() -> None:
    parts = {part.__name__: part for part in (throughput, memory, agreement, volume)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="which to run; by default, all")
    parser.add_argument("--work", type=Path, help="a folder to keep the inputs in; by default, a temporary one")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"{unknown.pop()} is not one of {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as temporary:
        work = arguments.work or Path(temporary)
        work.mkdir(parents=True, exist_ok=True)
        for name in arguments.parts or parts:
            rows = list(parts[name](work))
            print(to_markdown(rows, list(rows[0])), flush=True)


if __name__ == "__main__":
    main()
