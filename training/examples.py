"""Training examples: a clean patch, its damaged copy, and the levels that the network is told."""

import io
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image

from training.camera import grain, log_uniform, sensor_noise
from training.pictures import Patch, Pictures, grey

CAMERA = 0.05  # the camera switch when it is on: about the size of the other levels


class Levels(NamedTuple):
    """The network's second input."""

    luma: float = 0
    chroma: float = 0
    blocks: float = 0
    camera: float = 0
    aliasing: float = 0

    @classmethod
    def white(cls, sigma: float, colour: bool) -> "Levels":
        """Grey is three equal channels: all of the noise is in luma, √3 times as strong."""
        return cls(sigma, sigma) if colour else cls(3**0.5 * sigma)


class Example(NamedTuple):
    damaged: Patch
    clean: Patch
    levels: Levels
    floor: float  # the loss is log(squared error + floor): about a whole picture's error, so easy patches do not rule


def white_colour(pictures: Pictures, random: Generator) -> Example:
    clean, sigma = pictures.sharp_patch(random), _sigma(random)
    noisy = clean + sigma * random.standard_normal(clean.shape, np.float32)
    return Example(noisy, clean, Levels.white(sigma, colour=True), 3e-5 + 0.010 * sigma**1.2)


def white_grey(pictures: Pictures, random: Generator) -> Example:
    clean, sigma = grey(pictures.sharp_patch(random)), _sigma(random)
    noisy = clean + sigma * random.standard_normal((*clean.shape[:2], 1), np.float32)
    return Example(noisy, clean, Levels.white(sigma, colour=False), 5e-5 + 0.016 * sigma**1.2)


def compressed(pictures: Pictures, random: Generator) -> Example:
    clean = pictures.sharp_patch(random)
    if random.random() < 0.15:
        clean = grey(clean)
    quality = log_uniform(random, 7, 50) if random.random() < 0.7 else random.uniform(50, 98)
    damaged, level = jpeg(clean, quality, subsampled=random.random() < 0.8)
    return Example(damaged, clean, Levels(blocks=level), 5e-5 + 0.005 * level)


def photograph(pictures: Pictures, random: Generator) -> Example:
    """Camera noise of a level that the network is not told. Full-size photographs are softer than reduced ones."""
    zoom = log_uniform(random, 1.25, 3.2) if random.random() < 0.85 else 1
    clean = pictures.patch(random, zoom, tries=random.integers(1, 3))
    clean += random.uniform(0, 0.5) * (grey(clean) - clean)  # the photographs are more vivid than most
    kind = random.random()
    if kind < 0.3:
        clean = clean * random.uniform(0.25, 1)
        noisy = sensor_noise(clean, random)
    elif kind < 0.84:
        clean = clean * min(1.0, random.uniform(0.4, 1.5))
        noisy = grain(clean, random, colour=True)
    elif kind < 0.93:
        clean = grey(clean)
        noisy = grain(clean, random, colour=False)
    else:
        noisy = (clean + log_uniform(random, 0.01, 0.25) * random.standard_normal(clean.shape, np.float32)).clip(0, 1)
    level = 0.0
    if random.random() < (0.2 if kind < 0.3 else 0.5):
        told = random.random() < 0.6
        shift = random.integers(8, size=2) * (not told)  # once saved in another format, its blocks may lie anywhere
        quality = 100 - 50 * random.random() ** 2.5
        noisy, level = jpeg(np.roll(noisy, shift, (0, 1)), quality, subsampled=random.random() < 0.5)
        noisy, level = np.roll(noisy, -shift, (0, 1)), level * told
    noisy = np.round(noisy * 255) / 255
    return Example(
        noisy, clean, Levels(blocks=level, camera=CAMERA), 7e-5 + 0.02 * float(np.mean((noisy - clean) ** 2))
    )


def undamaged(pictures: Pictures, random: Generator) -> Example:
    """Texture with no noise, which the camera mode must leave alone."""
    clean = pictures.sharp_patch(random)
    if random.random() < 0.3:
        clean = grey(clean)
    if random.random() < 0.75:
        return Example(clean, clean, Levels(camera=CAMERA), 2e-4)
    damaged, level = jpeg(clean, 98 - 48 * random.random() ** 2, subsampled=random.random() < 0.7)
    return Example(damaged, clean, Levels(blocks=level, camera=CAMERA), 2e-4)


def _sigma(random: Generator) -> float:
    return random.triangular(1.5**0.5, 22**0.5, 75**0.5) ** 2 / 255


def jpeg(patch: Patch, quality: float, *, subsampled: bool) -> tuple[Patch, float]:
    """The patch after JPEG, and its level: half the mean of the 4×4 lowest steps of the luma table."""
    file = io.BytesIO()
    picture = Image.fromarray(np.round(patch * 255).astype(np.uint8))
    picture.save(file, "JPEG", quality=round(quality), subsampling=2 * subsampled)
    decoded = Image.open(file, formats=["JPEG"])
    level = np.reshape(decoded.quantization[0], (8, 8))[:4, :4].mean() / 510
    return np.asarray(decoded, np.float32) / 255, float(level)
