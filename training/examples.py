"""Training examples: a clean patch, its damaged copy, and what the estimator is told. Grey has one channel here."""

import io
from typing import NamedTuple

import cv2
import numpy as np
from numpy.random import Generator
from PIL import Image

from training import camera, instrument, scenes
from training.fields import blur, filtered, grain, log_uniform, swell, turf, white
from training.pictures import Patch, Pictures


class Example(NamedTuple):
    damaged: Patch
    clean: Patch
    floor: float  # the loss is log(squared error + floor): about a whole picture's error, so easy patches do not rule
    sigma: float = 0.0
    blocks: float = 0.0


def told_white(pictures: Pictures, random: Generator, side: int) -> Example:
    colour, sigma = random.random() < 0.5, random.triangular(1.5**0.5, 20**0.5, 75**0.5) ** 2 / 255
    if not colour and random.random() < 0.12:
        clean, sigma = scenes.specimen(pictures, random, side), sigma * log_uniform(random, 0.5, 2)
    else:
        clean = scenes.sharp(pictures, random, side, colour=colour)
    floor = 3e-5 + 0.010 * sigma**1.2 if colour else 5e-5 + 0.016 * sigma**1.2
    return Example(clean + sigma * white(random, clean.shape), clean, floor, sigma)


def compressed(pictures: Pictures, random: Generator, side: int) -> Example:
    clean = scenes.sharp(pictures, random, side, colour=random.random() < 0.8)
    quality = log_uniform(random, 8, 50) if random.random() < 0.7 else random.uniform(50, 98)
    damaged, level = jpeg(clean, quality, subsampled=random.random() < 0.8)
    return Example(damaged, clean, 5e-5 + 0.005 * level, blocks=level)


def photographed(pictures: Pictures, random: Generator, side: int) -> Example:
    """A camera's noise or a film's grain."""
    clean = scenes.soft(pictures, random, side)
    burnt = random.uniform(1.02, 1.4) / (clean.max() + 0.05) if random.random() < 0.2 else 0
    if (kind := random.random()) < 0.33:
        clean = clean * (burnt or random.uniform(0.2, 1))
        noisy = camera.sensor_noise(clean, random)
        if random.random() < 0.12:
            noisy, clean = scenes.luma(noisy), scenes.luma(clean)
    else:
        clean = (clean if kind < 0.85 else scenes.luma(clean)) * (burnt or min(1.0, random.uniform(0.4, 1.5)))
        noisy = camera.grain(clean, random)
    (noisy, level), clean = _saved(noisy, random, 0.2 if kind < 0.33 else 0.55), clean.clip(0, 1)
    return Example(noisy, clean, 2e-5 + 0.03 * _power(noisy - clean), blocks=level)


def processed(pictures: Pictures, random: Generator, side: int) -> Example:
    """The faint blotches that a camera's own denoiser leaves, or the mottle of a scanned print."""
    clean = scenes.photograph(pictures, random, side, log_uniform(random, 1, 2.6), tries=random.integers(1, 3))
    clean = scenes.retouched(clean + random.uniform(0, 0.5) * (scenes.luma(clean) - clean), random)
    clean = (scenes.luma(clean) if random.random() < 0.13 else clean) * min(1.0, random.uniform(0.4, 1.5))
    noisy, level = _saved(camera.mottle(clean, random), random, 0.7, least=65)
    return Example(noisy, clean, 1.5e-5 + 0.03 * _power(noisy - clean), blocks=level)


def enlarged(pictures: Pictures, random: Generator, side: int) -> Example:
    """Noise that was enlarged with its picture, often by repeating pixels, and cropped anywhere."""
    repeated = random.random() < 0.55
    zoom = float(random.choice([2, 2, 2, 3])) if repeated else random.uniform(1.2, 3)
    kind = (measured, measured, photographed, noisy_scene, undamaged)[random.integers(5)]
    small = kind(pictures, random, 2 * int((side + 4) / zoom / 2 + 1))
    how = cv2.INTER_NEAREST if repeated else (cv2.INTER_LINEAR, cv2.INTER_CUBIC)[random.integers(2)]
    top, left = random.integers(4, size=2)
    damaged, clean = (
        np.atleast_3d(cv2.resize(part.astype(np.float32), None, fx=zoom, fy=zoom, interpolation=how))
        for part in (small.damaged, small.clean)
    )
    box = np.s_[top : top + side, left : left + side]
    return Example(damaged[box], clean[box], small.floor)


def starlit(pictures: Pictures, random: Generator, side: int) -> Example:
    """Lone spots that are surely detected. Among fainter ones they would be taken for lucky, and lose flux."""
    width, count = log_uniform(random, 0.8, 3), random.integers(1, side**2 // 500)
    down, across = np.exp(-0.5 * ((np.arange(side) - random.uniform(0, side, (2, count, 1))) / width) ** 2)
    peaks = log_uniform(random, 5, 30) / width * (1 + random.random() * random.uniform(0, 3, count))
    clean = (0.02 * (down.T * peaks) @ across).astype(np.float32)[..., None]
    return Example(clean + 0.02 * white(random, clean.shape), clean, 0.02**2 * 0.02)


def crowded(pictures: Pictures, random: Generator, side: int) -> Example:
    """Crowded spots or a blurred texture, which look like correlated noise. The white noise on top shows otherwise."""
    width, shape = log_uniform(random, 0.9, 3), (side, side, 1)
    if random.random() < 0.7:
        spots = random.random(shape, np.float32) < log_uniform(random, 0.01, 0.8) / width**2 / 4
        light = blur(spots * np.exp(random.uniform(0, 1) * white(random, shape)), width)
    else:
        light = blur(scenes.luma(scenes.photograph(pictures, random, side, tries=4)), width)
    clean = light = light / (light.max() + 1e-6)
    if random.random() < 0.4:  # the difference between neighbouring slices, whose noise is that of their sum
        clean = log_uniform(random, 0.1, 1) * light * np.tanh(swell(random, side, side // 6))
    level = log_uniform(random, 0.004, 0.15)
    spread = level * (np.sqrt(light + log_uniform(random, 0.01, 1)) if random.random() < 0.6 else 1)
    noise = spread * white(random, shape)
    return Example(clean + noise, clean, 1e-7 + 0.06 * _power(noise))


def confocal(pictures: Pictures, random: Generator, side: int) -> Example:
    """Photons from a specimen with detail down to the pixel, on a dark ground."""
    zoom = random.uniform(1, 2.2)
    large = scenes.generated(scenes.cells, random, min(int(side * zoom), 256))
    clean = cv2.resize(large, (side, side), interpolation=cv2.INTER_AREA)[..., None]
    clean = np.maximum(clean - np.quantile(clean[::4, ::4], random.uniform(0, 0.5)), 0)
    texture = blur(white(random, clean.shape), random.uniform(0.5, 1.1))
    clean = clean * np.exp(random.uniform(0.05, 0.35) * texture / texture.std())
    clean = clean / (clean.max() + 1e-6) + log_uniform(random, 0.003, 0.06)
    photons = log_uniform(random, 10, 300)
    noisy = random.poisson(photons * clean).astype(np.float32) / photons
    noisy += random.uniform(0, 0.4) / photons * white(random, clean.shape)
    return Example(noisy, clean, 0.08 * _power(noisy - clean) + 1e-7)


def coherent(pictures: Pictures, random: Generator, side: int) -> Example:
    """Strata under speckle, whose scatterers also come in clumps."""
    clean = scenes.generated(scenes.layers, random, side) * random.uniform(0.3, 1)
    clumps = blur(white(random, clean.shape), random.uniform(1, 2.5))
    clumps *= random.uniform(0.05, 0.25) / clumps.std() * clean
    noisy, clean = instrument.speckle(clean, random, log_uniform(random, 0.08, 0.3))
    return Example(noisy + clumps, clean, 0.05 * _power(noisy - clean))


def noisy_scene(pictures: Pictures, random: Generator, side: int) -> Example:
    """A sharp photograph or a drawing under an instrument's noise, most often white."""
    clean = scenes.sharp(pictures, random, side, colour=random.random() < 0.45)
    level, least = log_uniform(random, 0.015, 0.25), 4e-5
    if random.random() < 0.12:
        clean, level, least = scenes.shaken(clean, random), log_uniform(random, 0.003, 0.05), 3e-6
    if (kind := random.random()) < 0.4:
        noisy = clean + level * white(random, clean.shape)
        noisy = noisy.clip(0, 1) if random.random() < 0.3 and level < 0.1 else noisy
    else:
        law = instrument.additive if kind < 0.75 else instrument.photons if kind < 0.93 else instrument.speckle
        noisy, clean = law(clean, random, level)
    noisy, blocks = _saved(noisy.clip(0, 1), random, 1) if random.random() < 0.08 and level < 0.1 else (noisy, 0.0)
    return Example(noisy, clean, least + 0.06 * _power(noisy - clean), blocks=blocks)


def measured(pictures: Pictures, random: Generator, side: int) -> Example:
    """A specimen under an instrument's noise. A few have three stains."""
    clean = scenes.specimen(pictures, random, side)
    level = log_uniform(random, 0.02, 0.4) if random.random() < 0.7 else log_uniform(random, 0.003, 0.03)
    laws = [instrument.additive, instrument.photons, instrument.speckle, instrument.magnitude]
    law = laws[np.searchsorted([0.42, 0.8, 0.94], random.random())]
    if random.random() < 0.07:
        clean = np.dstack([clean, *(scenes.specimen(pictures, random, side) * random.random() for _ in range(2))])
        clean, law = clean[..., random.permutation(3)], laws[random.integers(2)]
    noisy, clean = law(clean, random, level)
    power = _power(noisy - clean)
    if random.random() < 0.2:
        step = power**0.5 * log_uniform(random, 0.1, 1.2)
        noisy = step * np.round(noisy / step) if law is not instrument.photons else noisy
    elif random.random() < 0.06 and level > 0.02:
        low, span = noisy.min(), np.ptp(noisy) * random.uniform(1, 2) + 1e-3
        noisy, blocks = _saved((noisy - low) / span, random, 1)
        return Example(noisy, (clean - low) / span, 1e-5 + 0.03 * power / span**2, blocks=blocks)
    return Example(noisy, clean, 1e-7 + 0.025 * power)


def toned(pictures: Pictures, random: Generator, side: int) -> Example:
    """A small, sharp copy of a sepia print, with the grain of its paper."""
    grey = scenes.luma(scenes.photograph(pictures, random, side, random.uniform(0.9, 1.8), tries=2))
    noise = blur(white(random, grey.shape), random.uniform(0.4, 1))
    noise -= random.random() * blur(noise, random.uniform(1, 2))
    noise *= (1 + random.uniform(0, 1) * np.abs(white(random, grey.shape))) / noise.std()
    noise *= log_uniform(random, 0.015, 0.06) / noise.std()
    tint = (1 - random.uniform(0, 0.35) * np.array([0, random.uniform(0.1, 0.5), 1])).astype(np.float32)
    clean = (0.1 + 0.8 * grey) * tint
    noisy, level = _saved((clean + noise).clip(0, 1), random, 0.5, least=70)
    return Example(noisy, clean, 0.15 * _power(noise), blocks=level)


def resaved(pictures: Pictures, random: Generator, side: int) -> Example:
    """A coarse JPEG that was cropped and saved again, so that its file no longer tells."""
    clean = scenes.sharp(pictures, random, side + 8, colour=random.random() < 0.85)
    top, left = random.integers(8, size=2)
    box = np.s_[top : top + side, left : left + side]
    damaged, first = jpeg(clean, log_uniform(random, 10, 50), subsampled=True)
    damaged, level = _saved(np.ascontiguousarray(damaged[box]), random, 0.6, least=70)
    return Example(damaged, clean[box], 5e-5 + 0.005 * first, blocks=level)


def undamaged(pictures: Pictures, random: Generator, side: int) -> Example:
    """Texture with no noise, which must be left alone."""
    if random.random() < 0.1:
        clean = scenes.specimen(pictures, random, side)
        return Example(clean, clean, 2e-5)
    clean = scenes.sharp(pictures, random, side, colour=random.random() < 0.5)
    clean = _saved(clean, random, 0.2, least=75)[0]
    return Example(clean, clean, 6e-5)


def defocused(pictures: Pictures, random: Generator, side: int) -> Example:
    """Soft texture with no noise but its rounding, which looks like coarse grain and must be left alone."""
    clean = scenes.photograph(pictures, random, side, log_uniform(random, 0.6, 1.5), tries=4)
    clean = blur(clean if random.random() < 0.5 else scenes.luma(clean), log_uniform(random, 0.5, 2))
    return Example(np.round(clean * 255) / 255, clean, 3e-5)


def close_up(pictures: Pictures, random: Generator, side: int) -> Example:
    """What a sensor with more pixels than its lens resolves takes: strong edges that are soft, under fine noise."""
    if random.random() < 0.2:
        clean = scenes.generated((scenes.drawing, scenes.page)[random.integers(2)], random, side)
        clean = blur(clean + random.random() * (scenes.luma(clean) - clean), log_uniform(random, 1, 3))
    else:
        clean = scenes.photograph(pictures, random, side, log_uniform(random, 1.5, 5), tries=random.integers(1, 4))
        clean = blur(clean + random.uniform(0, 0.5) * (scenes.luma(clean) - clean), log_uniform(random, 0.7, 2.5))
    clean = clean * random.uniform(0.25, 1)
    law = (camera.sensor_noise, camera.grain, camera.mottle)[np.searchsorted([0.6, 0.8], random.random())]
    noisy = law(clean, random)
    if random.random() < 0.12:
        noisy, clean = scenes.luma(noisy), scenes.luma(clean)
    noisy, level = _saved(noisy, random, 0.1 if law is camera.sensor_noise else 0.6, least=70)
    return Example(noisy, clean, 1e-5 + 0.025 * _power(noisy - clean), blocks=level)


def finely_compressed(pictures: Pictures, random: Generator, side: int) -> Example:
    """Texture in a JPEG that is all but exact, where any change is a loss."""
    colour = random.random() < 0.5
    clean = np.round(255 * scenes.sharp(pictures, random, side, colour=colour)) / 255
    damaged, level = jpeg(clean, random.uniform(88, 100), subsampled=colour and random.random() < 0.6)
    return Example(damaged, clean, 1.5e-5, blocks=level)


def faintly_noisy(pictures: Pictures, random: Generator, side: int) -> Example:
    """Texture that is far stronger than the noise. It may be as fine as a lawn, and only a smooth place tells."""
    clean = scenes.photograph(pictures, random, side, random.uniform(0.75, 1.2), tries=random.integers(2, 9))
    if random.random() < 0.6:
        field = filtered(white(random, (side, side, 1)), turf(random, side))
        field *= np.exp(random.uniform(0.1, 0.4) * swell(random, side, random.integers(3, 16)))
        lawn = (0.5 * blur(clean, 3) + random.uniform(0.1, 0.35)) * (1 + log_uniform(random, 0.03, 0.25) * field)
        lawn = lawn if random.random() < 0.6 else clean
        smooth = blur(scenes.photograph(pictures, random, side, 2), 1.5) * 0.7 + random.uniform(0, 0.25)
        bumps = swell(random, side, random.integers(2, 5))
        inside = blur((bumps > np.quantile(bumps[::4, ::4], random.uniform(0.12, 0.6))).astype(np.float32), 0.6)
        clean = (smooth + inside * (lawn - smooth)).clip(0, 1)
    clean = clean if random.random() < 0.35 else scenes.luma(clean)
    noise = log_uniform(random, 0.001, 0.025) * white(random, clean.shape)
    return Example(np.round((clean + noise) * 255) / 255, clean, 2e-5 + 0.3 * _power(noise))


def coarse(pictures: Pictures, random: Generator, side: int) -> Example:
    """Anatomy in large voxels, which changes from one to the next by more than its noise does."""
    maker = (scenes.scan, scenes.scan, scenes.cells)[random.integers(3)]
    clean = cv2.resize(scenes.generated(maker, random, 256), (64, 64), interpolation=cv2.INTER_AREA)[..., None]
    clean = np.pad(clean - clean.min(), ((0, side - 64), (0, side - 64), (0, 0)), "reflect")
    clean = clean / (clean.max() + 1e-6) + random.uniform(0, 1)
    if random.random() < 0.6:
        clean = clean * (2 * swell(random, side, random.integers(3, 6)) + 1).clip(0, 1)
    noisy, clean = instrument.magnitude(clean + 0.2, random, log_uniform(random, 0.004, 0.06))
    return Example(noisy, clean, 0.3 * _power(noisy - clean))


def tomogram(pictures: Pictures, random: Generator, side: int) -> Example:
    """Tissues with a fine texture of their own, under an instrument's noise."""
    clean, level = scenes.generated(scenes.scan, random, side), log_uniform(random, 0.004, 0.04)
    texture = blur(white(random, clean.shape), random.uniform(0.6, 1.4))
    clean = clean + level * random.uniform(0.15, 0.6) * texture / texture.std()
    noise = level * filtered(white(random, clean.shape), grain(random, side))
    return Example(clean + noise, clean, 0.1 * level**2)


def blemished(example: Example, random: Generator) -> Example:
    """Now and then a place with little noise, hot pixels or a constant border. The last two are no noise, and stay."""
    damaged, clean, side = example.damaged, example.clean, len(example.clean)
    if not example.sigma and not example.blocks and random.random() < 0.1:
        quiet = (random.uniform(1, 6) * (swell(random, side, random.integers(3, 6)) - random.uniform(0.3, 1.3))).clip(
            0, 1
        )
        noise, top = damaged - clean, float(clean.max() if random.random() < 0.6 else clean.min())
        clean = clean + random.uniform(0.7, 1) * quiet * (top - clean)
        damaged = clean + noise * (1 - quiet * (1 - log_uniform(random, 0.005, 0.3)))
    if random.random() < 0.04:
        hot = np.zeros_like(damaged)
        heights = _power(damaged - clean) ** 0.5 * 12 * 100 ** random.random(count := random.integers(1, 5))
        hot[tuple(random.integers(0, hot.shape, (count, 3)).T)] = heights * random.choice([1, 1, -1])
        damaged, clean = damaged + hot, clean + hot
    if random.random() < 0.05:
        angle = random.integers(4) * np.pi / 2 if random.random() < 0.5 else random.uniform(0, 2 * np.pi)
        rows, columns = np.ogrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
        border = (rows * np.cos(angle) + columns * np.sin(angle) > random.uniform(-0.2, 0.9))[..., None]
        value = (0.0, 0.0, 1.0, float(damaged.min()), -1.0)[random.integers(5)]
        damaged, clean = np.where(border, value, damaged), np.where(border, value, clean)
    return example._replace(damaged=damaged, clean=clean)


def _power(noise: Patch) -> float:
    return float(np.vdot(noise, noise)) / noise.size


def _saved(patch: Patch, random: Generator, chance: float, least: float = 50) -> tuple[Patch, float]:
    """In 8 bits, and by `chance` as a JPEG. Once saved again in another format, its table and its grid are lost."""
    if random.random() >= chance:
        return np.round(patch * 255) / 255, 0.0
    told = random.random() < 0.6
    shift = random.integers(8, size=2) * (not told)
    quality = 100 - (100 - least) * random.random() ** 2.5
    padded = np.pad(patch, ((shift[0], 0), (shift[1], 0), (0, 0)), "edge")
    saved, level = jpeg(padded, quality, subsampled=random.integers(3))
    return saved[shift[0] :, shift[1] :], level * told


def jpeg(patch: Patch, quality: float, *, subsampled: int) -> tuple[Patch, float]:
    """The patch after JPEG, and its level: half the mean of the 4×4 lowest steps of the luma table.

    Chroma is whole if `subsampled` is 0, halved both ways if it is 1, and halved across if it is 2.
    """
    file = io.BytesIO()
    picture = Image.fromarray(np.round(patch * 255).astype(np.uint8).squeeze())
    picture.save(file, "JPEG", quality=round(quality), subsampling=("4:4:4", "4:2:0", "4:2:2")[int(subsampled)])
    decoded = Image.open(file, formats=["JPEG"])
    level = np.reshape(decoded.quantization[0], (8, 8))[:4, :4].mean() / 510
    return np.asarray(decoded, np.float32).reshape(patch.shape) / 255, float(level)
