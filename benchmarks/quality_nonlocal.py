"""The non-local prior against BM3D, biharmonic inpainting and TV. Noise is not clipped; results are."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import bm3d
import imageio.v3 as iio
import numpy as np
from quality_data import halved
from quality_parts import main, timed
from scipy.ndimage import convolve, gaussian_filter
from skimage import data as bundled
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import inpaint_biharmonic

import fairpd_cli
from fairpd_cli._types import Array

Rows = Iterator[Sequence[Any]]
OURS: dict[str, Any] = {"prior": "nonlocal", "bounds": (0, 1)}


def pictures(data: Path | None, folder: str = "set12", side: int = 512) -> list[Array]:
    """The pictures of a set in [0, 1], cut to their central `side` pixels."""
    if data:
        images = [iio.imread(path) for path in sorted((data / "classic" / folder).iterdir())]
    else:
        side = min(side, 256)
        images = [bundled.rocket()] if folder == "colour" else [bundled.coins(), bundled.moon(), bundled.text()]
    return [x[max(0, (len(x) - side) // 2) :, max(0, (x.shape[1] - side) // 2) :][:side, :side] / 255 for x in images]


def noisy(images: list[Array], sigma: float) -> list[Array]:
    random = np.random.default_rng(0)
    return [x + random.normal(0, sigma / 255, x.shape) for x in images]


def score(clean: list[Array], restored: list[Array]) -> float:
    pairs = zip(clean, restored, strict=True)
    return float(np.mean([peak_signal_noise_ratio(x, y.clip(0, 1), data_range=1) for x, y in pairs]))


def denoising(data: Path | None) -> Rows:
    """Denoising, mean PSNR in dB. BM3D is told σ, and the non-local prior estimates it."""
    yield "Pictures", "σ of 255", "BM3D", "nonlocal", "Lead"
    for folder, sigma in ("set12", 15), ("set12", 25), ("set12", 50), ("colour", 25):
        clean = pictures(data, folder)
        observed = noisy(clean, sigma)
        peer = score(clean, [(bm3d.bm3d_rgb if y.ndim == 3 else bm3d.bm3d)(y, sigma / 255) for y in observed])
        ours = score(clean, [fairpd_cli.denoise(y, **OURS).x for y in observed])
        yield f"{len(clean)} {'colour' if folder == 'colour' else 'grey'}", sigma, peer, ours, ours - peer


def speed(data: Path | None) -> Rows:
    """Seconds to denoise the smallest and the largest grey picture, kernels already compiled."""
    yield "Size", "σ of 255", "BM3D", "nonlocal", "Ratio"
    by_size = sorted(pictures(data), key=np.size)
    fairpd_cli.denoise(by_size[0][:32, :32], sigma=0.1, **OURS)
    for clean in by_size[0], by_size[-1]:
        for sigma in 15, 25, 50:
            (y,) = noisy([clean], sigma)
            peer, ours = timed(bm3d.bm3d, y, sigma / 255)[1], timed(fairpd_cli.denoise, y, **OURS)[1]
            yield "×".join(map(str, y.shape)), sigma, peer, ours, ours / peer


def inpainting(data: Path | None) -> Rows:
    """Inpainting with half the pixels lost at random, mean PSNR in dB on the central 256×256 pixels."""
    yield "Pictures", "Biharmonic", "nonlocal", "Lead"
    for folder, axis in ("set12", None), ("colour", -1):
        clean, random = pictures(data, folder, 256), np.random.default_rng(0)
        masks = [random.random(x.shape[:2]) < 0.5 for x in clean]
        cases = [((x.T * ~mask.T).T, mask) for x, mask in zip(clean, masks, strict=True)]
        peer = score(clean, [inpaint_biharmonic(*case, channel_axis=axis) for case in cases])
        ours = score(clean, [fairpd_cli.inpaint(*case, **OURS).x for case in cases])
        yield f"{len(clean)} {'colour' if axis else 'grey'}", peer, ours, ours - peer


def deblurring(data: Path | None) -> Rows:
    """Deblurring with the open boundary and upscaling, both priors automatic: mean PSNR in dB on 256×256 pixels."""
    yield "Blur", "σ of 255", "TV", "nonlocal", "Lead"
    clean = pictures(data, side=256)
    psfs = [("Gaussian, 1.6 pixels", gaussian_filter(np.pad([[1.0]], 6), 1.6), 2), ("9×9 box", np.ones((9, 9)), 2)]
    if data:
        psfs.append(("Camera shake, 19×19", np.load(data / "classic" / "kernels" / "levin09_1.npy"), 2.55))
    for name, psf, sigma in psfs:
        observed = noisy([convolve(x, psf / psf.sum()) for x in clean], sigma)
        tv, ours = (
            score(clean, [fairpd_cli.deblur(y, psf, prior=prior, bounds=(0, 1)).x for y in observed])
            for prior in ("tv", "nonlocal")
        )
        yield name, sigma, tv, ours, ours - tv
    clean = [x[: len(x) // 2 * 2] for x in clean]
    small = [np.round(255 * halved(x)) / 255 for x in clean]
    tv, ours = (
        score(clean, [fairpd_cli.upscale(y, 2, prior=prior, bounds=(0, 1)).x for y in small])
        for prior in ("tv", "nonlocal")
    )
    yield "Upscaling by 2", "8-bit rounding", tv, ours, ours - tv


if __name__ == "__main__":
    main(__doc__, [denoising, speed, inpainting, deblurring])
