"""`hsi` against a baseline that whitens the bands, keeps 8 principal components and runs BM3D on each."""

import tracemalloc
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import bm3d
import numpy as np
from quality_parts import main, timed
from scipy.io import loadmat

import fairpd_cli
from fairpd_cli._types import Array
from fairpd_cli.imaging.hsi.synthetic import make_cube
from fairpd_cli.io import read_image

Rows = Iterator[Sequence[Any]]
NOISES = ("Gaussian", "per band", "mixed")
COMPONENTS = 8


def scenes(data: Path | None) -> dict[str, Array]:
    """(row, column, band) cubes with each band in [0, 1]. The first is the one for the other tables."""
    cubes = {"Generated": make_cube()}
    if data:
        folder = data / "hsi"
        cubes = {
            "Jasper Ridge": np.load(folder / "jasper_ridge.npy"),
            # Every fourth band of those that the camera's own noise does not swamp.
            "Corn kernel": read_image(folder / "envi" / "corn-kernel-hyperspectral.hdr").data[..., 100:500:4],
            "HYDICE Urban (tuning)": loadmat(folder / "hydice_urban_crop.mat")["data"],
            "CAVE balloons (tuning)": loadmat(folder / "cave_balloons.mat")["Omsi"],
        }
    return {name: (x - x.min((0, 1))).astype(np.float32) / np.ptp(x, (0, 1)) for name, x in cubes.items()}


def spoil(clean: Array, noise: str) -> Array:
    """Gaussian: σ = 0.1. Per band: σ from 5/255 to 30/255. Mixed: that, with impulses and stripes in some bands."""
    random = np.random.default_rng(1)
    rows, columns, bands = clean.shape
    cube = clean + random.normal(0, 0.1 if noise == "Gaussian" else random.uniform(5, 30, bands) / 255, clean.shape)
    if noise == "mixed":
        for band in random.permutation(bands)[: bands // 3]:
            hit = random.random((rows, columns)) < random.uniform(0.05, 0.3)
            cube[hit, band] = random.integers(2, size=hit.sum())
        for band in random.permutation(bands)[: bands // 3]:
            striped = random.permutation(columns)[: round(columns * random.uniform(0.05, 0.3))]
            cube[:, striped, band] += random.uniform(-0.25, 0.25, len(striped))
    return np.asarray(cube, np.float32)


def baseline(cube: Array) -> Array:
    """Each band's noise is the residual of its regression on the others."""
    pixels = cube.reshape(-1, cube.shape[2]).astype(np.float64)
    mean, covariance = pixels.mean(0), np.cov(pixels.T)
    sigma = np.diag(np.linalg.inv(covariance)) ** -0.5
    axes = np.linalg.eigh(covariance / np.outer(sigma, sigma))[1][:, -COMPONENTS:]
    images = ((cube - mean) / sigma @ axes).transpose(2, 0, 1)
    return np.asarray(np.dstack([bm3d.bm3d(image, 1.0) for image in images]) @ axes.T * sigma + mean)


def score(clean: Array, restored: Array) -> float:
    return float(np.mean(-10 * np.log10(np.mean(np.square(restored - clean), (0, 1)))))


def quality(data: Path | None) -> Rows:
    """Mean PSNR over the bands in dB, with no options given."""
    yield "Scene", "Noise", "Noisy", "Baseline", "hsi", "Lead"
    for name, clean in scenes(data).items():
        for noise in NOISES:
            cube = spoil(clean, noise)
            peer, ours = score(clean, baseline(cube)), score(clean, fairpd_cli.hsi(cube).x)
            yield name, noise, score(clean, cube), peer, ours, ours - peer


def ablation(data: Path | None) -> Rows:
    """Mean PSNR in dB on the first scene with one part turned off."""
    yield "Model", *NOISES
    clean = next(iter(scenes(data).values()))
    variants: dict[str, dict[str, Any]] = {
        "All three parts": {},
        "Without W (`noise_weights` all 1)": {"noise_weights": np.ones_like(clean)},
        "Without adaptive TV (`weight` 0)": {"weight": 0},
        "Without non-local shrinkage (`rank_weight` 0)": {"rank_weight": 0},
        "Without either": {"weight": 0, "rank_weight": 0},
    }
    for name, options in variants.items():
        yield name, *(score(clean, fairpd_cli.hsi(spoil(clean, noise), **options).x) for noise in NOISES)


def speed(data: Path | None) -> Rows:
    """Seconds on the first scene, kernels already compiled."""
    yield "Noise", "Baseline", "hsi", "Ratio"
    clean = next(iter(scenes(data).values()))
    fairpd_cli.hsi(spoil(clean[:20, :20], "mixed"))
    for noise in NOISES:
        cube = spoil(clean, noise)
        peer, ours = timed(baseline, cube)[1], timed(fairpd_cli.hsi, cube)[1]
        yield noise, peer, ours, ours / peer


def scaling(data: Path | None) -> Rows:
    """Time and peak memory on generated cubes with mixed noise. Copies are of the float32 cube, the input included."""
    yield "Cube", "Seconds", "µs per pixel", "Copies"
    fairpd_cli.hsi(spoil(make_cube(20, 20), "mixed"))
    for side in 100, 200, 400:
        cube = spoil(make_cube(side, side, 64), "mixed")
        seconds = timed(fairpd_cli.hsi, cube)[1]
        tracemalloc.start()
        fairpd_cli.hsi(cube)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield "×".join(map(str, cube.shape)), seconds, round(1e6 * seconds / side**2), 1 + peak / cube.nbytes


if __name__ == "__main__":
    main(__doc__, [quality, ablation, speed, scaling])
