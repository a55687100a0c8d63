"""Deconvolve wide-field stacks with no options, against Richardson-Lucy's best picture, all on one thread."""

import argparse
import math
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np
from scipy import fft, ndimage, signal

import fairpd_cli
from fairpd_cli._types import Array
from fairpd_cli.core.operators.blur import short_margins

SHAPE, LARGE = (32, 128, 128), (64, 512, 512)
STEPS = 400
GLANCE, MOST_STEPS, LEAST_GAIN = 25, 2000, 0.02
"""Richardson-Lucy is scored after so many steps at a time, and stopped when they gain fewer decibels than this."""
PHOTONS, BACKGROUND = 1000, 0.02
"""In the brightest voxel of the blurred stack, and as a share of the brightest structures."""
EDGES = {"alone": "Within the frame", "open": "Goes on past the frame", "periodic": "Repeats, as the peers assume"}


def wide_field(shape: tuple[int, ...]) -> Array:
    """The scalar PSF of a 1.2 NA water lens at 520 nm, on voxels of 0.25 × 0.1 × 0.1 µm."""
    depth, side, _ = shape
    across = np.hypot(*np.meshgrid(*[fft.fftfreq(2 * side, 0.1)] * 2))
    along, kept = np.sqrt(((1.33 / 0.52) ** 2 - across**2).clip(0)), slice(side // 2, side // 2 + side)
    pupils = ((across <= 1.2 / 0.52) * np.exp(2j * np.pi * along * 0.25 * (z - depth // 2)) for z in range(depth))
    psf = np.array([fft.fftshift(np.abs(fft.ifft2(pupil)) ** 2)[kept, kept] for pupil in pupils], np.float32)
    return psf / psf.sum()


def specimen(shape: tuple[int, ...], random: np.random.Generator) -> Array:
    """Bent filaments, balls and shells. It repeats at the ends of the array."""
    x, flatter = np.zeros(shape, np.float32), np.array([0.3, 1, 1])
    for _ in range(x.size // 20_000):
        way = random.normal(size=3) * flatter
        ways = way / np.linalg.norm(way) + np.cumsum(random.normal(0, 0.03, (300, 3)) * flatter, axis=0)
        path = random.random(3) * shape + np.cumsum(0.4 * ways / np.linalg.norm(ways, axis=1, keepdims=True), axis=0)
        np.add.at(x, tuple((path.astype(int) % shape).T), random.uniform(0.5, 1))
    x = ndimage.gaussian_filter(x, (0.7, 1, 1), mode="wrap")
    x /= np.quantile(x, 0.9995)
    away = np.linalg.norm(np.mgrid[-12.5:13:2.5, -12:13, -12:13], axis=0)
    for _ in range(x.size // 25_000):
        radius, skin = random.uniform(3, 11), random.choice([2.5, 11])
        box = np.ix_(*((random.integers(n) + np.arange(m)) % n for n, m in zip(shape, away.shape, strict=True)))
        x[box] = np.maximum(x[box], random.uniform(0.3, 1) * ((radius - skin <= away) & (away < radius)))
    return x


def acquired(psf: Array, edge: str, seed: int) -> tuple[Array, Array]:
    """The truth and the counts, for a stack as large as its PSF."""
    random, shape = np.random.default_rng(seed), psf.shape
    margins = [(n // 2 - 1, n // 2) for n in shape]
    if edge == "alone":
        fades = [((0.4 * n - np.abs(np.arange(n) - n / 2)) / 2).clip(0, 1).astype(np.float32) for n in shape]
        truth = specimen(shape, random) * np.einsum("i,j,k", *fades)
        blurred = signal.fftconvolve(truth, psf)[tuple(slice(n // 2, n // 2 + n) for n in shape)]
    else:
        wider = tuple(2 * n - 1 for n in shape)
        scene = specimen(wider, random) if edge == "open" else np.pad(specimen(shape, random), margins, "wrap")
        truth = scene[tuple(slice(before, -after) for before, after in margins)]
        blurred = signal.fftconvolve(scene, psf, "valid")
    blurred = blurred.clip(0) + BACKGROUND
    gain = PHOTONS / blurred.max()
    return gain * (truth + BACKGROUND), random.poisson(gain * blurred).astype(np.float32)


def richardson_lucy(counts: Array, psf: Array) -> Iterator[Array]:
    """Its iterates, in single precision and with no padding, which is its quickest form."""
    response, x = fft.rfftn(fft.ifftshift(psf)), np.full_like(counts, counts.mean())
    mirrored = response.conj()
    while True:
        ratio = counts / np.maximum(fft.irfftn(fft.rfftn(x) * response, x.shape), 1e-6)
        x *= fft.irfftn(fft.rfftn(ratio) * mirrored, x.shape)
        yield x


def best_of_lucy(counts: Array, psf: Array, truth: Array) -> tuple[float, float, int]:
    """The PSNR, the seconds and the steps of its best picture, as the truth shows it."""
    iterates, seconds, best = richardson_lucy(counts, psf), 0.0, (0.0, 0.0, 0)
    for steps in range(GLANCE, MOST_STEPS + 1, GLANCE):
        x, taken = timed(lambda: next(islice(iterates, GLANCE - 1, None)))
        seconds += taken
        if psnr(x, truth) < best[0] + LEAST_GAIN:
            break
        best = psnr(x, truth), seconds, steps
    return best


def red_lionfish(counts: Array, psf: Array) -> Array:
    """Its CPU path, which does not pad either."""
    from RedLionfishDeconv import doRLDeconvolutionFromNpArrays

    return doRLDeconvolutionFromNpArrays(counts, psf, niter=STEPS, method="cpu")


def ours(counts: Array, psf: Array, **options: float) -> fairpd_cli.Result:
    """With nothing named."""
    return fairpd_cli.deblur(counts, psf, threads=1, **options)


def timed(job: Callable[[], Array]) -> tuple[Array, float]:
    """The result, and the processor's seconds."""
    began = time.process_time()
    return job(), time.process_time() - began


def psnr(x: Array, truth: Array) -> float:
    """Against the truth's peak."""
    return float(10 * np.log10(truth.max() ** 2 / np.mean((x - truth) ** 2)))


def race(edge: str, seed: int, peers: list[Callable[[Array, Array], Array]]) -> str:
    """One row of the table."""
    psf = wide_field(SHAPE)
    truth, counts = acquired(psf, edge, seed)
    result, seconds = timed(partial(ours, counts, psf))
    count = result.summary["iterations"]
    longer = ours(counts, psf, tol=0, max_iter=3 * count)
    moved = np.linalg.norm(longer.image - result.image) / np.linalg.norm(longer.image)
    cells = [EDGES[edge], f"{psnr(counts, truth):.2f} dB"]
    cells += [f"{psnr(result.image, truth):.2f} dB, {seconds:.2f} s ({count})", f"{moved:.1%}"]
    score, taken, steps = best_of_lucy(counts, psf, truth)
    cells.append(f"{score:.2f} dB, {taken:.1f} s ({steps}): {taken / seconds:.1f}×")
    for peer in peers:
        x, taken = timed(partial(peer, counts, psf))
        cells.append(f"{psnr(x, truth):.2f} dB, {taken:.1f} s: {taken / seconds:.1f}×")
    return f"| {' | '.join(cells)} |"


def cost(shape: tuple[int, ...], seed: int) -> str:
    """The time per voxel and the peak of memory, with the input and the PSF."""
    psf = wide_field(shape)
    truth, counts = acquired(psf, "alone", seed)
    tracemalloc.start()
    result, seconds = timed(partial(ours, counts, psf))
    peak = tracemalloc.get_traced_memory()[1] + counts.nbytes + psf.nbytes
    tracemalloc.stop()
    scene = math.prod(n + sum(ends) for n, ends in zip(shape, short_margins(psf, (1, *shape))[1:], strict=True))
    figures = [
        f"{psnr(result.image, truth):.2f} dB in {seconds:.1f} s ({result.summary['iterations']})",
        f"{seconds / counts.size * 1e6:.2f} µs a voxel",
        f"{peak / 4 / scene:.1f} float32 copies of a scene {scene / counts.size:.2f} times the stack",
    ]
    return f"{'×'.join(map(str, shape))}: {', '.join(figures)}"


def main() -> None:
    """Print the table, and then the cost at two sizes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7, help="of the specimens; the constants were chosen on 0")
    parser.add_argument("--small", action="store_true", help="leave out the large stack, which needs 4 GB")
    arguments = parser.parse_args()
    ours(acquired(wide_field(SHAPE), "alone", 0)[1], wide_field(SHAPE), tol=0.9)  # Compiles.
    print(
        "| Specimen | Input | fairpd | Moved by a run three times as long | Richardson-Lucy | RedLionfish |\n"
        + "|---" * 6
        + "|"
    )
    for edge in EDGES:
        print(race(edge, arguments.seed, [red_lionfish]), flush=True)
    for shape in (SHAPE, LARGE)[: 2 - arguments.small]:
        print(cost(shape, arguments.seed), flush=True)


if __name__ == "__main__":
    main()
