"""Measure the quality of fairpd's defaults against peers, as mean PSNR in dB. docs/quality.md explains the method."""

import argparse
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import quality_data as damage
import quality_peers as peers
from quality_data import Data
from quality_peers import psnr

import fairpd_cli as fairpd
from fairpd_cli._types import Array
from fairpd_cli.report.tables import to_markdown

Row = dict[str, Any]
Scores = dict[str, float]

# The width of the band along the frame that is scored by itself, to show any ringing from there.
BORDER = 16


def row(name: str, case: str, pictures: list[Array], measure: Callable[[Array, int], Scores]) -> Row:
    """The means of the scores over the pictures, each with its own seed."""
    scores = [measure(picture, seed) for seed, picture in enumerate(pictures)]
    return {"set": name, "case": case} | {key: round(float(np.mean([s[key] for s in scores])), 2) for key in scores[0]}


def scored(truth: Array, results: dict[str, Array], rivals: int) -> Scores:
    """The PSNR of each result, and the lead of the first over the best of the last `rivals`."""
    scores = {name: psnr(image, truth) for name, image in results.items()}
    values = list(scores.values())
    return scores | {"lead": values[0] - max(values[-rivals:])}


def denoise(data: Data) -> Iterator[Row]:
    """Denoising, against TV with the best weight in hindsight."""

    def measure(sigma: float, clipped: bool, truth: Array, seed: int) -> Scores:
        noisy = damage.gaussian(truth, sigma, seed)
        noisy = noisy.clip(0, 1) if clipped else noisy
        hindsight = peers.tuned(lambda weight: fairpd.denoise(noisy, weight=weight).x, truth, sigma / 10, sigma * 4)
        results = {"default": fairpd.denoise(noisy).x, "tgv": fairpd.denoise(noisy, prior="tgv").x}
        return scored(truth, results | {"best tv": hindsight}, 1)

    for name, pictures in data.sets.items():
        for sigma, clipped in ((0.02, False), (0.05, False), (0.1, False), (0.2, False), (0.2, True)):
            yield row(name, f"σ = {sigma}" + ", clipped" * clipped, pictures, partial(measure, sigma, clipped))
    for name, pictures in data.scans():
        if pictures[0].ndim == 3:  # Its middle, since hindsight takes ten solves.
            yield row(name, "σ = 0.05", [pictures[0][42:138, 60:156, 42:138]], partial(measure, 0.05, False))


def deblur(data: Data) -> Iterator[Row]:
    """Deblurring with a real border and 1 % noise. Each picture meets two kernels, in rotation."""

    def measure(scene: Array, seed: int) -> Scores:
        psf = data.kernels[seed % len(data.kernels)]
        truth, blurry = damage.blurred(scene, psf)
        blurry = damage.gaussian(blurry, 0.01, seed)
        results = {
            "default": fairpd.deblur(blurry, psf).x,
            "tgv": fairpd.deblur(blurry, psf, prior="tgv").x,
            "Wiener": peers.wiener(blurry, psf, truth),
            "Richardson-Lucy": peers.richardson_lucy(blurry, psf, truth),
        }
        band = np.ones(truth.shape[:2], bool)
        band[BORDER:-BORDER, BORDER:-BORDER] = False
        edges = {name: image[band] for name, image in results.items()}
        return scored(truth, results, 2) | {"lead at the border": scored(truth[band], edges, 2)["lead"]}

    for name, pictures in data.sets.items():
        yield row(name, "σ = 0.01", [picture for picture in pictures for _ in range(2)], measure)


def upscale(data: Data) -> Iterator[Row]:
    """Enlarging by 2 along every axis."""

    def measure(sigma: float, truth: Array, seed: int) -> Scores:
        truth = truth[tuple(slice(size - size % 2) for size in truth.shape)]
        small = damage.gaussian(damage.halved(truth), sigma, seed)
        results = {
            "default": fairpd.upscale(small, 2, psf="gaussian:1").x,
            "tv": fairpd.upscale(small, 2, psf="gaussian:1", prior="tv", rank_weight=0).x,
        }
        return scored(truth, results | {"cubic": peers.cubic(small)}, 1)

    grey = [(name, pictures) for name, group in data.sets.items() if (pictures := [p for p in group if p.ndim == 2])]
    for name, pictures in (*data.scans(), *grey):
        for sigma in (0, 0.03):
            yield row(name, f"σ = {sigma}", pictures, partial(measure, sigma))


def inpaint(data: Data) -> Iterator[Row]:
    """Inpainting, scored over the whole picture."""

    def measure(kind: str, truth: Array, seed: int) -> Scores:
        mask = damage.lost(kind, truth.shape, seed)
        holed = truth.copy()
        holed[mask] = 0
        results = {
            "default": fairpd.inpaint(holed, mask).x,
            "tv": fairpd.inpaint(holed, mask, prior="tv").x,
            "tgv": fairpd.inpaint(holed, mask, prior="tgv").x,
            "biharmonic": peers.biharmonic(holed, mask),
            "Telea": peers.telea(holed, mask, truth),
        }
        return scored(truth, results, 2)

    for name, pictures in data.sets.items():
        for kind in ("15 %", "50 %", "scratches", "text"):
            yield row(name, kind, pictures, partial(measure, kind))


def poisson(data: Data) -> Iterator[Row]:
    """Deblurring photon counts, with a real border. The gain is not given."""

    def measure(peak: int, scene: Array, seed: int) -> Scores:
        psf = data.kernels[seed % len(data.kernels)]
        truth, blurry = damage.blurred(scene, psf)
        blurry = damage.counts(blurry, peak, seed)
        results = {"poisson": fairpd.deblur(blurry, psf, noise_model="poisson").x}
        return scored(truth, results | {"Richardson-Lucy": peers.richardson_lucy(blurry, psf, truth)}, 1)

    for name, pictures in data.sets.items():
        for peak in (30, 1000):
            yield row(name, f"{peak} photons at white", pictures, partial(measure, peak))


def impulse(data: Data) -> Iterator[Row]:
    """Removing impulses."""

    def measure(share: float, extreme: bool, truth: Array, seed: int) -> Scores:
        noisy = damage.impulses(truth, share, extreme, seed)
        results = {"impulse": fairpd.denoise(noisy, noise_model="impulse").x}
        return scored(truth, results | {"best median": peers.median(noisy, truth)}, 1)

    for name, pictures in data.sets.items():
        for share, extreme in ((0.1, True), (0.5, True), (0.1, False), (0.3, False)):
            case = f"{100 * share:g} % {'salt and pepper' if extreme else 'random values'}"
            yield row(name, case, pictures, partial(measure, share, extreme))


TABLES = {table.__name__: table for table in (denoise, deblur, upscale, inpaint, poisson, impulse)}


def main() -> None:
    """Print the tables in Markdown."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of test sets; without it, bundled pictures stand in")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES), help="the tables to make")
    options = parser.parse_args()
    if options.data and not (options.data / "classic").is_dir():
        parser.error(f"{options.data} holds no folder named classic")
    data = Data(options.data)
    for name in options.only:
        rows = list(TABLES[name](data))
        print(f"## {name}\n\n{TABLES[name].__doc__}\n\n{to_markdown(rows, list(rows[0]))}", flush=True)


if __name__ == "__main__":
    main()
