"""Synthetic exposures: a grey scene in layers, each of which moves or is out of focus, seen by a camera."""

import io
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, signal

from fairpd_cli.imaging.psf import shapes
from training.fields import log_uniform
from training.pictures import Patch, Pictures

KINDS = {"none": 0.14, "film": 0.38, "shake": 0.27, "defocus": 0.15, "lens": 0.06}
MARGIN = 32  # of scene around the exposure
REACH = 64  # of a true kernel


class Blur(NamedTuple):
    """A layer's movement, as an affine map for each instant, and then its lens."""

    maps: Patch
    lens: Patch

    def of(self, layer: Patch) -> Patch:
        total, flags = np.zeros_like(layer), cv2.INTER_LINEAR
        if np.ptp(self.maps[:, :, :2], axis=0).max() == 0:
            kernel = self.at(0, 0)
            reach = max(np.abs(places - REACH).max() for places in kernel.nonzero())
            kept = slice(REACH - reach, REACH + reach + 1)
            return cv2.filter2D(layer, -1, kernel[kept, kept][::-1, ::-1].copy())
        for instant in self.maps:
            total += cv2.warpAffine(layer, instant, layer.shape[::-1], flags=flags, borderMode=cv2.BORDER_REFLECT)
        return cv2.filter2D(total / len(self.maps), -1, self.lens[::-1, ::-1].copy())

    def at(self, row: float, column: float) -> Patch:
        """The kernel at a place."""
        moves = (self.maps @ [column, row, 1] - [column, row]).clip(1 - REACH, REACH - 1) + REACH
        whole, part = np.divmod(moves, 1)
        kernel = np.zeros((2 * REACH + 1,) * 2, np.float32)
        for step in np.ndindex(2, 2):
            across, down = (whole.astype(int) + step).T
            np.add.at(kernel, (down, across), np.abs(1 - part - step).prod(axis=1) / len(moves))
        if self.lens.size > 1:
            kernel = signal.fftconvolve(kernel, self.lens, "same")
        return np.where(kernel > 1e-6, kernel, 0).astype(np.float32)


class Exposure(NamedTuple):
    seen: Patch
    noiseless: Patch
    sharp: Patch
    blurs: list[Blur]
    """Of the background and of any subject, in the scene's coordinates."""
    cover: Patch
    """The subject's share of each pixel."""


def exposure(pictures: Pictures, random: Generator, side: int) -> Exposure:
    kind, size = random.choice(list(KINDS), p=list(KINDS.values())), side + 2 * MARGIN
    gamma = 2.2 if random.random() < 0.65 else 1.0
    scene = _scene(pictures, random, size) ** gamma
    if gamma > 1 and random.random() < 0.25:
        scene = _at_night(scene, random)
    blurs, cover = [_blur(kind, random, size)], np.zeros_like(scene)
    light = blurs[0].of(scene)
    if random.random() < {"film": 0.5, "defocus": 0.4, "none": 0.1}.get(kind, 0.08):
        subject, cover = _scene(pictures, random, size) ** gamma, _outline(random, size)
        if kind == "film" and random.random() < 0.5:  # nearer, so it moves the same way by another amount
            blurs.append(
                blurs[0]._replace(maps=np.eye(2, 3) + (blurs[0].maps - np.eye(2, 3)) * random.uniform(0.5, 1.7))
            )
        else:
            blurs.append(
                _blur(
                    "none" if kind != "none" and random.random() < 0.4 else "film" if kind == "none" else kind,
                    random,
                    size,
                )
            )
        light = light * (1 - blurs[1].of(cover)) + blurs[1].of(subject * cover)
        scene = scene * (1 - cover) + subject * cover
    frame = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]
    seen, sharp = (part[frame].clip(0, 1) ** (1 / gamma) for part in (light, scene))
    return Exposure(_recorded(seen, random, kind == "film"), seen, sharp, blurs, cover[frame])


def _scene(pictures: Pictures, random: Generator, size: int) -> Patch:
    if random.random() < 0.04:
        return _page(random, size)
    side = round(size / (log_uniform(random, 0.55, 1.4) if random.random() < 0.7 else 1))
    crops = [pictures._crop(random, side) for _ in range(random.integers(1, 5))]
    crop = max(crops, key=lambda crop: np.sqrt(np.abs(np.diff(crop[::8, :, 1].astype(np.int16)))).mean())
    crop, side = crop @ (random.dirichlet([6, 6, 6]) / 255).astype(np.float32), len(crop)
    crop = np.ascontiguousarray(np.rot90(crop, random.integers(4))[:: random.choice([-1, 1])])
    scene = cv2.resize(crop, (size, size), interpolation=cv2.INTER_AREA if side > size else cv2.INTER_CUBIC)
    if random.random() < 0.15:
        scene = _with_bars(scene, random)
    if random.random() < 0.3:
        scene = cv2.GaussianBlur(scene, (0, 0), random.uniform(0.3, 0.8))
    if random.random() < 0.3:
        scene = scene.mean() + (scene - scene.mean()) * random.uniform(0.3, 1)
    return scene.clip(0, 1)


def _page(random: Generator, size: int) -> Patch:
    height = round(log_uniform(random, 9, 60))
    paper, ink = random.permutation([random.uniform(0.6, 1), random.uniform(0, 0.4)]).tolist()
    page, font = Image.new("L", (size, size)), ImageFont.load_default(height)
    for top in range(0, size, round(height * random.uniform(1.1, 2))):
        words = "".join(random.choice(list("etaoinshrdlucmfwypTAH0123    "), 2 * size // height))
        ImageDraw.Draw(page).text((0, top), words, 255, font)
    return (paper + (ink - paper) / 255 * np.asarray(page)).astype(np.float32)


def _with_bars(scene: Patch, random: Generator) -> Patch:
    """Fences and shelves, whose repeats can pass for a blur."""
    angle = random.choice([0, np.pi / 2, random.uniform(0, np.pi)]) + random.normal(0, 0.03)
    rows, columns = np.indices(scene.shape, np.float32)
    period = log_uniform(random, 5, 50)
    away = np.abs((rows * np.cos(angle) + columns * np.sin(angle)) % period - period / 2)
    bars = (random.uniform(0.05, 0.3) * period - away + 0.5).clip(0, 1) * _outline(random, len(scene))
    return (scene + bars * (random.random() - scene) * random.uniform(0.4, 1)).astype(np.float32)


def _at_night(light: Patch, random: Generator) -> Patch:
    """Highlights far above white, and lamps."""
    top = np.quantile(light[::4, ::4], random.uniform(0.9, 0.999))
    light = light * log_uniform(random, 0.1, 1.2) + (light > top) * np.float32(log_uniform(random, 0.5, 8))
    for _ in range(random.integers(12)):
        place, radii = random.integers(len(light), size=2), random.geometric(0.35, 2)
        cv2.ellipse(
            light, place.tolist(), radii.tolist(), random.uniform(0, 180), 0, 360, log_uniform(random, 1, 40), -1
        )
    return cv2.GaussianBlur(light.astype(np.float32), (0, 0), 0.5)


def _outline(random: Generator, size: int) -> Patch:
    knots = random.integers(3, 8)
    field = cv2.resize(random.standard_normal((knots, knots), np.float32), (size, size), interpolation=cv2.INTER_CUBIC)
    return ((field - random.uniform(0, 1)) * size / knots).clip(0, 1)


def _blur(kind: str, random: Generator, size: int) -> Blur:
    still, lens = np.eye(2, 3)[None], np.ones((1, 1))
    too_large = random.random() < 0.06
    if kind == "defocus":
        lens = shapes.disk(log_uniform(random, 18, 30) if too_large else log_uniform(random, 1.8, 18))
        away = np.square(np.indices(lens.shape) - len(lens) // 2).sum(axis=0) / (len(lens) / 2) ** 2
        lens = ndimage.gaussian_filter(np.pad(lens * (1 + random.uniform(-0.3, 0.5) * away), 1), random.uniform(0, 0.7))
    elif kind == "lens":
        sigma = log_uniform(random, 1.1, 4)
        lens = shapes.ellipse(sigma * random.uniform(1, 1.3), sigma, random.uniform(0, np.pi))
    elif kind != "none":
        length = random.uniform(45, 100) if too_large else 3 + 39 * random.beta(1.3, 1.9)
        if random.random() < 0.25:
            lens = shapes.ellipse(*[random.uniform(0.4, 0.9)] * 2, 0)
        still = _movement(kind, random, length, size)
    return Blur(still, (lens / lens.sum()).astype(np.float32))


def _movement(kind: str, random: Generator, length: float, size: int) -> Patch:
    """A short exposure is nearly straight, and film has few frames. A long one wanders and lingers."""
    varies = random.random() < (0.7 if kind == "film" else 0.1)
    count = min(int(length * 0.8) + 5, 40) if varies else 200
    if kind == "film" and random.random() < 0.4:
        count = max(int(random.integers(7, 16)), int(length / 3))
    time = np.linspace(-1, 1, count)
    if kind == "film":
        bends = random.normal(0, 1, (2, 2)) @ [1, 1j] * log_uniform(random, 0.01, 0.25) * (random.random() < 0.85)
        path = time + bends[0] * time**2 + bends[1] * time**3 / 2
    else:
        waves = np.arange(1, 8)
        amounts = random.normal(0, 1, (7, 2)) @ [1, 1j] / waves ** random.uniform(1.2, 2.4)
        path = np.cos(np.outer(time + 1, waves) * random.uniform(0.8, 1.8) + random.uniform(0, 7, 7)) @ amounts
    path = (path - path.mean()) * np.exp(2j * np.pi * random.random())
    if kind == "film" and random.random() < 0.25:
        path *= np.exp(-1j * np.angle(path[-1] - path[0]) + 1j * random.normal(0, 0.06)) * random.choice([1, 1j])
    path *= length / 2 / np.abs(path).max()
    slope = random.normal(0, 1, (2, 2)) * log_uniform(random, 0.1, 1) * (length + 6) / 1000 * varies
    linear = time[:, None, None] * slope
    shift = np.column_stack([path.real, path.imag]) - linear @ [size / 2, size / 2]
    return np.eye(2, 3) + np.concatenate([linear, shift[..., None]], axis=2)


def _recorded(seen: Patch, random: Generator, is_film: bool) -> Patch:
    """Noise, which may have a grain, then sharpening, and JPEG or plain rounding."""
    noise = random.standard_normal(seen.shape, np.float32)
    if random.random() < 0.4:
        noise = cv2.GaussianBlur(noise, (0, 0), random.uniform(0.4, 1))
        noise /= noise.std()
    seen = seen + noise * log_uniform(random, 0.0007, 0.006 if is_film and random.random() < 0.7 else 0.025)
    if random.random() < 0.15:
        seen += random.uniform(0.2, 1) * (seen - cv2.GaussianBlur(seen, (0, 0), 1))
    if random.random() < 0.3:
        Image.fromarray(np.rint(255 * seen.clip(0, 1)).astype(np.uint8)).save(
            file := io.BytesIO(), "JPEG", quality=int(random.integers(65, 98))
        )
        return np.asarray(Image.open(file), np.float32) / 255
    return (np.rint(765 * seen.clip(0, 1)) / 765).astype(np.float32)
