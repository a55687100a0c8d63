"""The lowrank prior against DIPY's mppca and against restoring frame by frame, and the Rician noise model."""

import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from dipy.denoise.localpca import mppca
from quality_parts import main
from series_data import counted, diffusion, functional, magnitude, sparks, time_lapse, white
from threadpoolctl import threadpool_limits

import fairpd_cli
from fairpd_cli._types import Array

Rows = Iterator[Sequence[Any]]


def ours(series: Array, **options: Any) -> Array:
    return fairpd_cli.denoise(series, axes="TZYX", threads=1, **options).x


def peer(series: Array) -> Array:
    """With its default blocks of 5×5×5, or the next larger where those have fewer voxels than there are frames."""
    with threadpool_limits(1):
        radius = 2 if len(series) < 125 else 3
        return np.moveaxis(mppca(np.moveaxis(series, 0, -1), patch_radius=radius), -1, 0)


def singly(series: Array) -> Array:
    return np.array([fairpd_cli.denoise(frame.squeeze()).x.reshape(frame.shape) for frame in series])


def psnr(x: Array, clean: Array) -> float:
    """With a peak of 1, where the truth is not empty."""
    return float(-10 * np.log10(np.mean(np.square(x - clean)[:, clean.any(axis=0)])))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def scans(data: Path | None) -> Rows:
    """Generated MRI with Rician noise: PSNR within the head in dB, and processor seconds on one thread."""
    yield "Series", "Noisy", "mppca", "lowrank", "With `rician`", "mppca, s", "lowrank, s", "Time ratio"
    ours(magnitude(diffusion(6, (8, 8, 8)), 0.03))
    cases = {
        "Diffusion, 13 frames": (diffusion(12), 0.03),
        "Diffusion, 31 frames": (diffusion(30), 0.03),
        "Diffusion, 46 frames, little noise": (diffusion(45, (16, 30, 30)), 0.01),
        "Diffusion, 65 frames, heavy noise": (diffusion(64, (16, 30, 30)), 0.06),
        "Functional, 100 frames": (functional(100)[0], 0.02),
    }
    for name, (clean, sigma) in cases.items():
        series, scores, seconds = magnitude(clean, sigma), [], []
        for method in peer, ours:
            start = time.process_time()
            x = method(series)
            seconds.append(time.process_time() - start)
            scores.append(psnr(x, clean))
        floorless = psnr(ours(series, noise_model="rician"), clean)
        yield name, psnr(series, clean), *scores, floorless, *seconds, seconds[1] / seconds[0]


def films(data: Path | None) -> Rows:
    """Flat time-lapses: PSNR in dB. The default of single pictures is run on each frame."""
    yield "Series", "Noisy", "Frame by frame", "lowrank", "Lead"
    cases = {f"Still, {count} frames": time_lapse(count, 0) for count in (2, 3, 5, 20)}
    cases |= {
        f"{speed} pixels a frame, {count} frames": time_lapse(count, speed)
        for speed, count in ((0.3, 10), (5, 3), (5, 10))
    }
    pairs = {name: (clean, white(clean, 0.06)) for name, clean in cases.items()}
    for speed in 0.3, 5:
        clean = time_lapse(10, speed)
        pairs[f"{speed} pixels a frame, correlated noise"] = clean, white(clean, 0.06, 0.7)
    pairs["5 pixels a frame, no noise added"] = clean, clean.astype(np.float32)
    for photons in 3, 100:
        pairs[f"Flashing cells, 40 frames, {photons} photons"] = sparks(40), counted(sparks(40), photons)
    for name, (clean, series) in pairs.items():
        alone, together = psnr(singly(series), clean), psnr(ours(series, prior="lowrank"), clean)
        yield name, psnr(series, clean) if rms(series - clean) > 1e-6 else "", alone, together, together - alone


def kept(data: Path | None) -> Rows:
    """The share of a signal that comes through."""
    yield "Signal", "Noisy", "lowrank", "mppca"
    clean, activation = functional(100)
    series = magnitude(clean, 0.02)
    shares = (
        np.vdot(x - clean + activation, activation) / np.vdot(activation, activation)
        for x in (series, ours(series), peer(series))
    )
    yield "Functional: an activation whose peak is under half the noise", *map(float, shares)
    clean = sparks(40)
    for photons in 3, 100:
        series, cells = counted(clean, photons), clean > 0.04
        fluxes = (float((x - 0.03)[cells].sum() / (clean - 0.03)[cells].sum()) for x in (series, ours(series)))
        yield f"The flux of the cells at {photons} photons", *fluxes, ""


def perfusion(data: Path | None) -> Rows:
    """A real series of five label and control pairs, of which six frames are restored and four are held back.

    The distance is the RMS from a frame to the mean of its two held-back repeats. The slope is that of the restored
    label-control difference on the noisy one, with the held-back difference as the instrument: 1 if it is kept.
    """
    yield "Method", "Distance", "Mean difference", "Slope"
    if data:
        series = np.asarray(nibabel.load(data / "real" / "mri" / "pcasl.nii.gz").dataobj, np.float32).T
        used, held = np.ascontiguousarray(series[4:]), series[:4]
        brain = series.mean(axis=0) > 0.3 * np.percentile(series, 99)
        repeats = np.tile([held[::2].mean(axis=0), held[1::2].mean(axis=0)], (3, 1, 1, 1))
        before, instrument = ((x[1::2] - x[::2]).mean(axis=0)[brain] for x in (used, held))
        for name, x in {
            "None": used,
            "Frame by frame": singly(used),
            "mppca": peer(used),
            "lowrank": ours(used),
        }.items():
            after = (x[1::2] - x[::2]).mean(axis=0)[brain]
            slope = np.cov(after, instrument)[0, 1] / np.cov(before, instrument)[0, 1]
            yield name, rms(x - repeats), float(after.mean()), float(slope)


def floor(data: Path | None) -> Rows:
    """One volume with Rician noise under TV: PSNR in dB, and the mean error where the truth is under 2σ, in σ."""
    yield "σ", "Estimate", "gaussian", "Its error", "rician", "Its error"
    clean = diffusion(1)[1]
    if data:
        clean = np.asarray(nibabel.load(data / "mri" / "brainweb_t1.nii.gz").dataobj, float)[:96, 60:156, 80:104]
    clean = clean / clean.max()
    for sigma in 0.03, 0.1:
        cells: list[float] = []
        for model in "gaussian", "rician":
            result = fairpd_cli.denoise(magnitude(clean, sigma), axes="ZYX", prior="tv", noise_model=model)
            error = result.x - clean
            cells += [-20 * float(np.log10(rms(error))), float(error[clean < 2 * sigma].mean() / sigma)]
        yield sigma, f"{result.summary['sigma']:.3f}", *cells


if __name__ == "__main__":
    main(__doc__, [scans, films, kept, perfusion, floor])
