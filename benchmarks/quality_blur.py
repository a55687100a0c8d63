"""Real blur: camera shake with and without its kernel, and enlarging. Figures are PSNR in dB, with no options given."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import nibabel
import numpy as np
from PIL import Image
from quality_data import blurred, gaussian
from quality_parts import main
from scipy import ndimage, signal
from skimage import data as bundled
from skimage.restoration import richardson_lucy, unsupervised_wiener

import fairpd_cli
from fairpd_cli._types import Array
from fairpd_cli.cli import main as command
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.policy.format1 import FORMAT_1
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.psf import shapes
from fairpd_cli.imaging.restoring import restore

Rows = Iterator[Sequence[Any]]
RIM, SIDE = 15, 192
FILTERS = {"box": Image.Resampling.BOX, "bicubic": Image.Resampling.BICUBIC, "Lanczos": Image.Resampling.LANCZOS}


def psnr(x: Array, truth: Array) -> float:
    return float(-10 * np.log10(np.mean((x.clip(0, 1) - truth) ** 2)))


def aligned(x: Array, truth: Array) -> float:
    """PSNR inside a rim, at the best shift in quarters of a pixel, as Levin et al. measure it."""
    x, inner = x.clip(0, 1), truth[RIM:-RIM, RIM:-RIM]
    match = signal.correlate(x, inner - inner.mean(), "valid")[2:-2, 2:-2]
    top, left = np.unravel_index(match.argmax(), match.shape)
    errors = np.array(
        [(x[top + i :, left + j :][: len(inner), : inner.shape[1]] - inner).ravel() for i, j in np.ndindex(5, 5)]
    )
    linear = np.maximum(1 - np.abs(np.arange(17)[:, None] / 4 - np.arange(5)), 0)
    mixes = np.kron(linear, linear)
    return float(-10 * np.log10((mixes @ (errors @ errors.T) * mixes).sum(axis=1).min() / inner.size))


def through_file(verb: str, picture: Array, *flags: str, psf: Array | None = None) -> Array:
    """The command's result for a PNG, since the defaults depend on what kind of file a picture comes in."""
    with tempfile.TemporaryDirectory() as folder:
        iio.imwrite(f"{folder}/in.png", picture)
        if psf is not None:
            np.save(f"{folder}/psf.npy", psf)
            flags += ("--psf", f"{folder}/psf.npy")
        command([verb, f"{folder}/in.png", "-o", f"{folder}/out.png", "--quiet", *flags], standalone_mode=False)
        return np.asarray(iio.imread(f"{folder}/out.png") / np.iinfo(picture.dtype).max)


def as_bytes(x: Array) -> Array:
    return np.asarray(np.rint(255 * x.clip(0, 1)), np.uint8)


def captures(data: Path | None) -> Iterator[tuple[Array, Array, Array]]:
    """Blurred, sharp and kernel: Levin's second scene, which nothing was tuned on, or else two synthetic cases."""
    for path in sorted((data / "real" / "shake" / "levin").glob("im2_*_psf.npy")) if data else ():
        seen, truth = (iio.imread(str(path).replace("psf.npy", f"{part}.png")) for part in ("blurred", "truth"))
        yield seen, truth / 65535, np.load(path)
    for psf in () if data else (shapes.line(13, 0.6), shapes.disk(4)):
        truth, seen = blurred(bundled.camera()[40:320, 120:400] / 255, psf)
        yield as_bytes(gaussian(seen, 0.004, 0)), truth, psf


def shake(data: Path | None) -> Rows:
    """Camera shake, after alignment. The peers get the true kernel and a padded frame; Lucy, its best step count."""
    scores: dict[str, list[float]] = {}
    for seen, truth, psf in captures(data):
        y, psf = seen / np.iinfo(seen.dtype).max, psf / psf.sum()
        padded, frame = np.pad(y, 40, "linear_ramp", end_values=y.mean()), np.s_[40:-40, 40:-40]
        results = {
            "input": [y],
            "`unsupervised_wiener`": [unsupervised_wiener(padded, psf, rng=0)[0][frame]],
            "`richardson_lucy`": [richardson_lucy(padded, psf, steps)[frame] for steps in (20, 50, 100)],
            "fairpd, true kernel": [through_file("deblur", seen, psf=psf)],
            "fairpd, true kernel, `--prior tv`": [through_file("deblur", seen, "--prior", "tv", psf=psf)],
            "fairpd, no kernel": [through_file("deblur", seen)],
        }
        for name, tries in results.items():
            scores.setdefault(name, []).append(max(aligned(x, truth) for x in tries))
    yield "Method", "Mean", "Worst"
    yield from ((name, float(np.mean(values)), min(values)) for name, values in scores.items())


def photographs(data: Path | None) -> dict[str, list[Array]]:
    """The middles of pictures that nothing was tuned on."""
    sets = {"colour": [bundled.rocket(), bundled.coffee()], "grey": [bundled.coins()]}
    if data:
        folders = {"colour": "cbsd68", "grey": "bsd68"}
        sets = {
            name: list(map(iio.imread, sorted((data / "classic" / part).iterdir())[1::2]))
            for name, part in folders.items()
        }
    return {
        name: [x[(len(x) - SIDE) // 2 :, (x.shape[1] - SIDE) // 2 :][:SIDE, :SIDE] for x in xs]
        for name, xs in sets.items()
    }


def enlarging(data: Path | None) -> Rows:
    """The lead over Pillow's bicubic, for photographs that were shrunk by each filter."""
    yield "Pictures", "Factor", *FILTERS, "Mean", "Worst"
    sets = photographs(data)
    for name, flags in (("colour", ()), ("grey", ()), ("grey", ("--prior", "learned"))):
        pictures = sets[name]
        for factor in (2, 3, 4):
            leads = np.zeros((len(FILTERS), len(pictures)))
            for (row, kind), (column, truth) in (
                (a, b) for a in enumerate(FILTERS.values()) for b in enumerate(pictures)
            ):
                small = Image.fromarray(truth).resize((SIDE // factor,) * 2, kind)
                bicubic = np.asarray(small.resize((SIDE, SIDE), Image.Resampling.BICUBIC)) / 255
                ours = through_file("upscale", np.asarray(small), "--factor", str(factor), *flags)
                leads[row, column] = psnr(ours, truth / 255) - psnr(bicubic, truth / 255)
            yield (
                " ".join((name, *flags)),
                factor,
                *leads.mean(axis=1).tolist(),
                float(leads.mean()),
                float(leads.min()),
            )


def softened(data: Path | None) -> Rows:
    """What `degrade --factor 2` makes: the lead over format version 1, which assumes that very Gaussian."""
    yield "Pictures", "Mean", "Worst"
    for name, pictures in photographs(data).items():
        leads = []
        for truth in (picture / 255 for picture in pictures):
            soft = ndimage.gaussian_filter(truth, 1, axes=(0, 1))
            small = as_bytes(soft.reshape(SIDE // 2, 2, SIDE // 2, 2, *truth.shape[2:]).mean(axis=(1, 3)))
            planes = np.ascontiguousarray(np.moveaxis(np.atleast_3d(small), 2, 0)[:, None] / np.float32(255))
            task = make_task("upscale", planes, factor=(1, 2, 2), bounds=(0, 1), policy=FORMAT_1)
            told = np.moveaxis(restore(task, Settings()).x[:, 0], 0, 2).reshape(truth.shape)
            leads.append(psnr(through_file("upscale", small, "--factor", "2"), truth) - psnr(told, truth))
        yield name, float(np.mean(leads)), min(leads)


def slices(data: Path | None) -> Rows:
    """Thick slices, each the mean of thin ones. Banding is the largest mean step within a slice over the smallest."""
    yield "Volume", "Factor", "Cubic splines", "fairpd", "Banding of splines", "Banding of fairpd"
    for name in ("brainweb_t1", "colin27_ch2") if data else ():
        assert data
        volume = np.asarray(nibabel.load(data / "mri" / f"{name}.nii.gz").dataobj[96:136, 120:168, 30:150]).T  # type: ignore[attr-defined]
        volume = volume / volume.max()
        for factor in (3, 5):
            thick = volume.reshape(-1, factor, *volume.shape[1:]).mean(axis=1)
            ours = fairpd_cli.upscale(thick, (factor, 1, 1)).x
            splines = ndimage.zoom(thick, (factor, 1, 1), mode="reflect", grid_mode=True)
            yield (
                name,
                factor,
                psnr(splines, volume),
                psnr(ours, volume),
                banding(splines, factor),
                banding(ours, factor),
            )


def banding(x: Array, factor: int) -> float:
    steps = [np.abs(np.diff(x, axis=0))[factor + phase : -factor : factor].mean() for phase in range(factor)]
    return float(max(steps) / min(steps))


if __name__ == "__main__":
    main(__doc__, [shake, enlarging, softened, slices])
