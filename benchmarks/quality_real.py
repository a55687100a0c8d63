"""Denoising with no options on real noise, against TV and a Gaussian blur at their best in hindsight.

Of each set, sorted by name, the pictures at even positions were in view during the design, and the others were not.
A part that has a target says whether it is met.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from quality_parts import main
from scipy import ndimage
from skimage import data as bundled

import fairpd_cli as fairpd
from fairpd_cli import io
from fairpd_cli._types import Array

SETS = {
    "CC": "photos/cc",
    "PolyU": "photos/polyu",
    "SIDD": "photos/sidd",
    "FMD": "microscopy/fmd",
    "W2S": "microscopy/w2s",
    "CT": "ct",
    "OCT": "oct",
}
_SOFT_TISSUE = (-160, 240)
_CLEAN = ("cbsd68", "colour", "bsd68", "set12")
_BUNDLED = ("astronaut", "chelsea", "coffee", "rocket", "brick", "camera", "coins", "grass", "gravel")
_NOISES: dict[str, Callable[[Array, np.random.Generator], Array]] = {
    "white, 0.02": lambda x, random: random.normal(x, 0.02),
    "white, 0.1": lambda x, random: random.normal(x, 0.1),
    "correlated": lambda x, random: x + ndimage.gaussian_filter(random.normal(0, 0.15, x.shape), 0.8, axes=(0, 1)),
    "30 photons": lambda x, random: random.poisson(30 * x) / 30,
    "1 photon": lambda x, random: random.poisson(x) / 1,
    "speckle, 4 looks": lambda x, random: x * random.gamma(4, 1 / 4, x.shape),
}
# Each change, and the way back to the picture without its first row.
_CHANGES: dict[str, tuple[Callable[[Array], Array], Callable[[Array], Array]]] = {
    "Flip": (lambda x: x[:, ::-1], lambda x: x[1:, ::-1]),
    "Transposition": (lambda x: x.swapaxes(0, 1), lambda x: x.swapaxes(0, 1)[1:]),
    "Lost row": (lambda x: x[1:], lambda x: x),
    "Hot pixel": (lambda x: _with_hot_pixel(x), lambda x: x[1:]),
    "Bars": (lambda x: np.pad(x, [(21, 21), (0, 0), (0, 0)][: x.ndim]), lambda x: x[22:-21]),
}
_STEP = 1.35
_ROUGH_TOLERANCE = 1e-3


class Pair:
    """A noisy picture and its truth. CT is scored within the soft-tissue window, the others on their whole range."""

    def __init__(self, path: Path) -> None:
        self.path, self.noisy = path, io.read_image(path).data
        self.window = _SOFT_TISSUE if path.parent.name == "ct" else (0, 1)
        self.truth = _working(io.read_image(path.with_name(path.name.replace("_noisy", "_truth"))).data)
        self.before = self.psnr(_working(self.noisy))

    def psnr(self, x: Array) -> float:
        """Against the truth."""
        return _psnr(x.clip(*self.window), self.truth.clip(*self.window), self.window[1] - self.window[0])

    def gain(self, **options: Any) -> tuple[float, dict[str, Any]]:
        """The gain of `denoise` over the input, and its summary."""
        result = fairpd.denoise(self.path, **options)  # As a file, since a JPEG's table is part of what is known.
        return self.psnr(result.x) - self.before, result.summary

    def best_tv(self, start: float) -> float:
        """The gain of TV at its best weight."""
        return _peak(lambda weight: self.gain(weight=weight, tol=_ROUGH_TOLERANCE)[0], start)

    def best_blur(self) -> float:
        """The gain of a Gaussian blur at its best width."""
        image = _working(self.noisy)
        return _peak(lambda width: self.psnr(ndimage.gaussian_filter(image, width, axes=(0, 1))), 1.0) - self.before


def _working(stored: Array) -> Array:
    return np.asarray(stored / (np.iinfo(stored.dtype).max if stored.dtype.kind == "u" else 1), np.float32)


def _psnr(x: Array, truth: Array, peak: float = 1.0) -> float:
    return float(10 * np.log10(peak**2 / max(np.mean(np.square(x - truth, dtype=np.float64)), 1e-10 * peak**2)))


def _peak(score: Callable[[float], float], start: float) -> float:
    """Walk uphill in steps of a fixed ratio, and return the top of the parabola through the last three points."""
    at = cache(lambda step: score(start * _STEP**step))
    best, way = 0, 1 if at(1) > at(0) else -1
    while at(best + way) > at(best) and abs(best) < 20:
        best += way
    bend = at(best - 1) - 2 * at(best) + at(best + 1)
    return float(at(best) - ((at(best + 1) - at(best - 1)) ** 2 / (8 * bend) if bend < 0 else 0))


def _halves(folder: Path | None) -> Iterator[tuple[str, str, list[Pair]]]:
    if folder is None:
        print("These sets are not bundled. Give --data.")
        return
    for name, place in SETS.items():
        paths = sorted((folder / "real" / place).glob("*_noisy.*"))
        for half, first in (("tuning", 0), ("reporting", 1)):
            if paths[first::2]:
                yield name, half, [Pair(path) for path in paths[first::2]]


def _met(holds: object) -> str:
    return "met" if holds else "MISSED"


def default(folder: Path | None) -> Iterator[Sequence[Any]]:
    """Mean gain in dB with no options. The target: that of the best blur (OCT: 0.1 more), and no loss over 0.5."""
    yield "Set", "Half", "Pictures", "Input", "Gain", "Least gain", "Best blur", "Target", "Stated/true", "% within 2"
    for name, half, pairs in _halves(folder):
        results = [fairpd.denoise(pair.path) for pair in pairs]  # As files, since a JPEG's table is known.
        gains = [pair.psnr(result.x) - pair.before for pair, result in zip(pairs, results, strict=True)]
        gain, blur = float(np.mean(gains)), float(np.mean([pair.best_blur() for pair in pairs]))
        before, met = float(np.mean([pair.before for pair in pairs])), gain > blur + 0.1 * (name == "OCT")
        calibration = np.mean(list(map(_calibration, results, (pair.truth for pair in pairs))), axis=0).tolist()
        yield name, half, len(pairs), before, gain, min(gains), blur, _met(met and min(gains) > -0.5), *calibration


def _calibration(result: Any, truth: Array) -> tuple[float, float]:
    """The stated RMS error over the true one, and the share of values within twice their own, in %."""
    errors = np.abs(result.x - truth)
    ratio = result.summary["estimated_error"] / np.sqrt(np.mean(errors**2))
    return float(ratio), 100 * float(np.mean(errors <= 2 * result.uncertainty))


def simulated(folder: Path | None) -> Iterator[Sequence[Any]]:
    """Gain in dB on simulated noise. Target: 0.8 to 1.4 of the true error, and 88 to 99 % within twice their own."""
    yield "Noise", "Gain", "Stated/true", "% within 2", "Target"
    random = np.random.default_rng(0)
    scenes = [_working(getattr(bundled, name)()[30:286, 100:356]) for name in ("camera", "cell", "coins", "astronaut")]
    for name, noisy in _NOISES.items():
        rows = []
        for clean in scenes:
            result = fairpd.denoise(seen := noisy(clean, random))
            rows.append((_psnr(result.x, clean) - _psnr(seen, clean), *_calibration(result, clean)))
        gain, ratio, within = np.mean(rows, axis=0).tolist()
        yield name, gain, ratio, within, _met(0.8 <= ratio <= 1.4 and 88 <= within <= 99)


def steady(folder: Path | None) -> Iterator[Sequence[Any]]:
    """The most that a change moves the gain, in dB, on the middle 256 × 256 of three pictures. The target is 0.2."""
    yield "Set", *_CHANGES, "Target"
    for name, half, pairs in _halves(folder):
        moves = []
        for pair in pairs[:3] if half == "reporting" else ():
            box = tuple(slice(size // 2 - 128, size // 2 + 128) for size in pair.truth.shape[:2])
            seen, truth = _working(pair.noisy)[box], pair.truth[box][1:].clip(*pair.window)
            results = [back(fairpd.denoise(change(seen)).x) for change, back in _CHANGES.values()]
            first, *others = (_psnr(x.clip(*pair.window), truth) for x in (fairpd.denoise(seen).x[1:], *results))
            moves.append(np.abs(np.subtract(others, first)))
        if moves:
            yield name, *np.max(moves, axis=0).tolist(), _met(np.max(moves) < 0.2)


def _with_hot_pixel(image: Array) -> Array:
    image = image.copy()
    image[0, 100] = 1000 * image.max()
    return image


def hindsight(folder: Path | None) -> Iterator[Sequence[Any]]:
    """Mean gain in dB of `prior="tv"`, and of TV with the best weight for each picture."""
    yield "Set", "Half", "`--prior tv`", "Best TV"
    for name, half, pairs in _halves(folder):
        rows = []
        for pair in pairs:
            gain, summary = pair.gain(prior="tv")
            rows.append((gain, max(gain, pair.best_tv(summary["weight"] or 0.01))))
        yield name, half, *map(float, np.mean(rows, axis=0))


def harm(folder: Path | None) -> Iterator[Sequence[Any]]:
    """PSNR in dB of the result against a clean input, with no options; 100 means unchanged.

    The target is a median of 48, and none under 40.
    """
    yield "Set", "Pictures", "Median", "Least", "Greatest change of the mean, in %", "Target"
    sets = {"scikit-image": [getattr(bundled, name)() for name in _BUNDLED]}
    for name in _CLEAN if folder else ():
        assert folder
        sets[name] = [io.read_image(path).data for path in sorted((folder / "classic" / name).iterdir())]
    for name, pictures in sets.items():
        pairs = [(fairpd.denoise(picture).x, _working(picture)) for picture in pictures]
        scores = [_psnr(x, clean) for x, clean in pairs]
        drift = max(abs(float(x.mean() / clean.mean()) - 1) for x, clean in pairs)
        yield (
            name,
            len(scores),
            float(np.median(scores)),
            min(scores),
            100 * drift,
            _met(np.median(scores) >= 48 and min(scores) >= 40),
        )


def repeats(folder: Path | None) -> Iterator[Sequence[Any]]:
    """One frame of the pCASL series, denoised by itself: its RMS distance from the mean of its repeats."""
    yield "Frame", "Before", "After"
    if folder:
        frames = io.read_image(folder / "real" / "mri" / "pcasl.nii.gz")
        series = np.moveaxis(frames.data, frames.axes.index("T"), 0).astype(np.float32)
        for index, frame in enumerate(series):
            others = series[[other for other in range(index % 2, len(series), 2) if other != index]].mean(axis=0)
            after = fairpd.denoise(frame, channel_axis="none").x
            yield index, *(float(np.sqrt(np.mean((x - others) ** 2))) for x in (frame, after))


def flux(folder: Path | None) -> Iterator[Sequence[Any]]:
    """The share of the stars' flux within three widths that is kept, in %, in generated fields with white noise."""
    peaks = (3, 5, 10, 30, 100)
    yield "Width in pixels", *(f"Peak {peak} σ" for peak in peaks)
    random, (rows, columns) = np.random.default_rng(1), np.indices((256, 256))
    centres = 20 + 36 * np.argwhere(np.ones((7, 7))) + random.uniform(-4, 4, (49, 2))
    distances = np.array([np.hypot(rows - row, columns - column) for row, column in centres])
    for width in (1.0, 1.5, 2.5):
        stars, aperture = np.exp(-0.5 * (distances / width) ** 2).sum(axis=0), distances.min(axis=0) < 3 * width + 0.5
        fields = [peak * stars + random.standard_normal(stars.shape) for peak in peaks]
        yield width, *(100 * float(fairpd.denoise(seen).x[aperture].sum() / seen[aperture].sum()) for seen in fields)


if __name__ == "__main__":
    main(__doc__, [default, simulated, steady, hindsight, harm, repeats, flux])
