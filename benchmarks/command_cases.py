"""The files and command lines that `speed_commands.py` times. They are made from scikit-image's photographs."""

import itertools
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy import signal
from skimage import data as bundled

from fairpd_cli._types import Array

Size = tuple[int, int]
SMALL, LARGE = (512, 512), (1500, 2000)
_NOISE = 0.04
_SLIP = 8
"""A blur that is found from the picture fixes the result's place only to within so many pixels."""


@dataclass(frozen=True)
class Case:
    """One command with no options, on a photograph with the damage that it mends."""

    command: str
    size: Size
    colour: bool = True
    suffix: str = ".png"
    damaged: bool = True

    @property
    def name(self) -> str:
        rows, columns = self.size
        size = f"{columns}×{rows}" if rows * columns < 2.8e6 else f"{rows * columns / 1e6:.0f} megapixels"
        kind = f"{'colour' if self.colour else 'grey'} {'PNG' if self.suffix == '.png' else 'JPEG'}"
        return f"`{self.command}`, {size}, {kind}{'' if self.damaged else ', sharp already'}"

    def words(self, folder: Path) -> list[str]:
        """The command line, whose files are written to the folder if they are not there."""
        stem = f"{self.command}-{self.size[0]}x{self.size[1]}{'' if self.colour else '-grey'}"
        source, mask = folder / f"{stem}{'' if self.damaged else '-sharp'}{self.suffix}", folder / f"{stem}-mask.png"
        if not source.exists():
            if self.command == "inpaint":
                Image.fromarray(_scratches(self.size)).save(mask)
            Image.fromarray(self._observed().round().clip(0, 255).astype(np.uint8)).save(source, quality=92)
        needed = {"upscale": ["--factor", "2"], "inpaint": ["--mask", str(mask)]}.get(self.command, [])
        return [self.command, str(source), *needed, "-o", f"result{self.suffix}"]

    def score(self, result: Path) -> float:
        """The PSNR of a result."""
        found, truth = np.asarray(Image.open(result), np.float32), self._truth()
        if self.command == "deblur" and self.damaged:
            rows, columns = (size - 2 * _SLIP for size in self.size)
            truth = truth[_SLIP:-_SLIP, _SLIP:-_SLIP]
            shifts = itertools.product(range(2 * _SLIP + 1), repeat=2)
            every = max(1, rows // 200)
            y, x = min(shifts, key=lambda s: _error(found[s[0] :, s[1] :][:rows, :columns], truth, every))
            found = found[y : y + rows, x : x + columns]
        return float(10 * np.log10(255**2 / max(_error(found, truth), 1e-5)))

    def _truth(self) -> Array:
        factor = 2 if self.command == "upscale" else 1
        picture = _photograph((factor * self.size[0], factor * self.size[1]))
        return np.asarray(picture if self.colour else picture.convert("L"))

    def _observed(self) -> Array:
        truth, random = self._truth(), np.random.default_rng(0)
        if not self.damaged:
            return truth
        if self.command == "upscale":
            return np.asarray(Image.fromarray(truth).resize(self.size[::-1], Image.Resampling.BICUBIC))
        if self.command == "inpaint":
            return (truth.T * ~_scratches(self.size).T).T
        noise = 255 * random.standard_normal(truth.shape, np.float32)
        if self.command == "denoise":
            return truth + _NOISE * noise
        kernel = _shake().reshape(19, 19, *[1] * self.colour)
        scene = np.pad(truth.astype(np.float32), [(9, 9), (9, 9), *[(0, 0)] * self.colour], "reflect")
        return signal.fftconvolve(scene, kernel, "valid", axes=(0, 1)) + 0.005 * noise


def _error(found: Array, truth: Array, every: int = 1) -> float:
    return float(np.mean(np.square(found[::every, ::every] - truth[::every, ::every]), dtype=np.float64))


@cache
def _photograph(size: Size) -> Image.Image:
    """The astronaut, and beyond its 512 pixels others side by side, so that the detail is the same at any size."""
    photographs = [bundled.astronaut(), bundled.coffee(), bundled.stereo_motorcycle()[0], bundled.rocket()]
    photographs.append(bundled.chelsea())
    tiles = [np.pad(each, ((0, 512), (0, 512), (0, 0)), "reflect")[:512, :512] for each in photographs]
    whole = Image.new("RGB", size[::-1])
    for index, (top, left) in enumerate(itertools.product(range(0, size[0], 512), range(0, size[1], 512))):
        whole.paste(Image.fromarray(tiles[index % len(tiles)]), (left, top))
    return whole


def _scratches(size: Size) -> Array:
    """Lines three pixels wide, over about 2 % of the picture."""
    mask = Image.new("1", size[::-1])
    for ends in np.random.default_rng(0).integers(size[::-1] * 2, size=(round(np.sqrt(np.prod(size)) / 80), 4)):
        ImageDraw.Draw(mask).line(ends.tolist(), 1, width=3)
    return np.asarray(mask)


def _shake() -> Array:
    """A hooked path of the camera, 13 pixels across."""
    t = np.linspace(0, 1, 4000)
    path = np.stack([4 * np.sin(4.5 * t), 13 * t**1.3 - 2 * np.sin(7 * t)])
    edges = np.arange(20) - 9.5
    counts = np.histogram2d(*(path - path.mean(axis=1, keepdims=True)), bins=(edges, edges))[0]
    return (counts / counts.sum()).astype(np.float32)
