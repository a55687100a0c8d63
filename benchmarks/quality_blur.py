"""Real blur: camera shake and film frames. Figures are PSNR in dB, with no options given."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import film_frames
import imageio.v3 as iio
import numpy as np
from quality_data import blurred, gaussian
from quality_parts import main
from scipy import signal
from skimage import data as bundled
from skimage.restoration import richardson_lucy, unsupervised_wiener

from fairpd_cli._types import Array
from fairpd_cli.cli import main as command
from fairpd_cli.imaging.psf import shapes

Rows = Iterator[Sequence[Any]]
RIM = 15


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


def gain(seen: Array, truth: Array) -> tuple[float, float]:
    """The input's PSNR, and what the command adds to it: in grey and after alignment."""
    before, after = (
        aligned(x.mean(axis=2), truth.mean(axis=2) / 255) for x in (seen / 255, through_file("deblur", seen))
    )
    return before, after - before


def film(data: Path | None) -> Rows:
    """Means of film frames, whose blur varies, against the middle frame."""
    yield "Frame", "Input", "Gain"
    for path in sorted((data / "real" / "shake" / "gopro").glob("*_blurred.png")) if data else ():
        try:
            seen, truth = (iio.imread(str(path).replace("blurred", part)) for part in ("blurred", "truth"))
        except OSError:
            yield path.stem, "unreadable", ""
            continue
        yield path.stem, *gain(seen, truth)


def photographs(data: Path | None) -> list[Array]:
    """Sharp ones in colour, which the blur finder was not trained on."""
    if data is None:
        return [bundled.astronaut(), bundled.coffee(), bundled.chelsea()]
    return [iio.imread(path)[..., :3] for path in sorted((data / "classic" / "cbsd68").glob("*.png"))]


def simulated_film(data: Path | None) -> Rows:
    """Simulated film, in which the camera turns and moves and the subject may move too."""
    scenes = photographs(data)
    gains = [gain(*film_frames.film(scene, scenes[n - 1], 200 + n))[1] for n, scene in enumerate(scenes)]
    yield "Frames", "Mean gain", "Least", "Most"
    yield len(gains), float(np.mean(gains)), min(gains), max(gains)


def sharp(data: Path | None) -> Rows:
    """Sharp photographs, which should come back as they are."""
    same = [np.array_equal(as_bytes(through_file("deblur", picture)), picture) for picture in photographs(data)]
    yield "Photographs", "Unchanged"
    yield len(same), sum(same)


if __name__ == "__main__":
    main(__doc__, [shake, film, simulated_film, sharp])
