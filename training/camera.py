"""Synthetic camera noise: a sensor seen through a plain raw converter, and the grain that in-camera processing leaves.

The ranges are wide on purpose, so that real cameras fall inside them.
"""

import numpy as np
from numpy.random import Generator
from scipy import fft

from training.fields import bell, filtered, frequencies, log_uniform, white
from training.pictures import Patch

FROM_OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)
_BAYER = np.eye(3, dtype=np.float32)[[[0, 1], [1, 2]]]


def sensor_noise(clean: Patch, random: Generator) -> Patch:
    """Undo the tone curve, colour matrix and white balance (Brooks et al. 2019), add shot and read noise, redo them."""
    mixing = np.eye(3) + random.uniform(0, 0.45) * random.uniform(0.4, 1, (3, 3)) * [
        [0, 1, 0.2],
        [0.6, 0, 0.6],
        [0.2, 1, 0],
    ]
    gains = np.array([random.uniform(1.2, 2.4), 1, random.uniform(1.2, 2.4)])
    to_sensor = (mixing / mixing.sum(1, keepdims=True) / gains[:, None]).T.astype(np.float32)
    linear = np.where(clean < 0.04045, clean / 12.92, ((clean + 0.055) / 1.055) ** 2.4)
    raw = linear @ to_sensor
    shot = log_uniform(random, 1e-4, 1.5e-2)
    read = shot * log_uniform(random, 3e-4, 3e-2)
    noise = np.sqrt(shot * raw + read) * white(random, (*clean.shape[:2], 1))
    if random.random() < 0.3:
        lines = (len(clean), 1, 1) if random.random() < 0.5 else (1, len(clean), 1)
        noise += random.uniform(0, 0.2) * read**0.5 * random.standard_normal(lines, np.float32)
    if random.random() < 0.7:
        noise = np.maximum(noise, -raw)
    linear = (linear + _demosaic(noise, random) @ np.linalg.inv(to_sensor)).clip(0, 1)
    return np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def _demosaic(noise: Patch, random: Generator) -> Patch:
    """Green first, along rows, columns or both, then the colour differences: the family of Hamilton and Adams."""
    sites = np.tile(np.roll(_BAYER, random.integers(2, size=2), (0, 1)), (len(noise) // 2, len(noise) // 2, 1))
    mosaic = np.einsum("ijc,ijc->ij", noise, sites)
    estimates = []
    correction = random.uniform(0.1, 0.25) if random.random() < 0.3 else 0.25
    for axis in (0, 1):
        near = np.roll(mosaic, 1, axis) + np.roll(mosaic, -1, axis)
        curvature = 2 * mosaic - np.roll(mosaic, 2, axis) - np.roll(mosaic, -2, axis)
        roughness = np.abs(np.roll(mosaic, 1, axis) - np.roll(mosaic, -1, axis)) + np.abs(curvature)
        estimates.append((near / 2 + correction * curvature, roughness))
    (down, rough_down), (across, rough_across) = estimates
    guess = np.where(rough_down < rough_across, down, across) if random.random() < 0.6 else (down + across) / 2
    green = np.where(sites[..., 1] > 0, mosaic, guess)
    differences = np.stack([(mosaic - green) * sites[..., channel] for channel in (0, 2)])
    rows, columns = frequencies(len(noise))
    red, blue = green + fft.irfft2(fft.rfft2(differences) * (1 + np.cos(rows)) * (1 + np.cos(columns)))
    return np.stack([red, green, blue], axis=-1)


def grain(clean: Patch, random: Generator) -> Patch:
    """Noise with its own spectrum in luma and in chroma, and a level that follows brightness and edges."""
    side, stretch = len(clean), log_uniform(random, 0.75, 1.33) if random.random() < 0.4 else 1
    width = random.uniform(0.45, 0.95) if random.random() < 0.75 else random.uniform(0, 1.9)
    luma = bell(side, width, stretch) * (1 + random.uniform(0, 1) ** 2 * 2 * (1 - bell(side, 1.2)))
    luma = luma + random.uniform(0, 1) ** 2 * 1.2 * bell(side, random.uniform(1.2, 3.5))
    chroma = bell(side, log_uniform(random, 0.9, 4.5)) + 0.25 * random.random() ** 2 * bell(
        side, random.uniform(0.5, 1.2)
    )
    noise = filtered(white(random, clean.shape), np.stack([luma, chroma, chroma][: clean.shape[2]], axis=-1))
    if random.random() < 0.3:  # a camera's own denoiser leaves specks: heavier tails
        noise[..., 0] *= 0.5 + 0.4 * np.abs(noise[..., 0])
    level = (log_uniform(random, 2.2, 15) if random.random() < 0.8 else log_uniform(random, 10, 45)) / 255
    brightness = tone = clean
    if clean.shape[2] == 3:
        share = random.uniform(0.25, 1.1) if random.random() < 0.85 else random.uniform(0, 0.2)  # or a toned print
        noise = noise @ (np.array([1, *share * random.uniform(0.75, 1.25, 2)], np.float32)[:, None] * FROM_OPPONENT)
        brightness = clean @ np.full((3, 1), 1 / 3, np.float32)
        tone = brightness + random.uniform(0, 1) * (clean - brightness)
    else:
        level *= 0.75
    knots = np.exp(random.normal(0, 0.18, 5)) * [random.uniform(0.4, 1.2), 1.1, 1, 0.8, random.uniform(0.3, 1)]
    curve = level * np.interp(np.arange(256) / 255, [0, 0.15, 0.4, 0.7, 1], knots).astype(np.float32)
    noise *= curve.take((255 * tone.clip(0, 1)).astype(np.uint8))
    if random.random() < 0.3:  # and it spares the noise along edges
        slope = np.hypot(*np.gradient(brightness[..., 0]))[..., None]
        noise *= 0.8 + slope / (slope + 0.03)
    return (clean + noise).clip(0, 1)


def mottle(clean: Patch, random: Generator) -> Patch:
    """Weak noise whose power falls as a power of frequency, in luma and in chroma."""
    side, stretch = len(clean), log_uniform(random, 0.7, 1.43) if random.random() < 0.4 else 1
    down, across = frequencies(side)
    squared = (stretch * down) ** 2 + (across / stretch) ** 2
    luma = (1 + log_uniform(random, 0.7, 4) ** 2 * squared) ** -random.uniform(0.15, 0.7)
    chroma = (1 + log_uniform(random, 1.5, 6) ** 2 * squared) ** -random.uniform(0.5, 1.5)
    lens = bell(side, random.uniform(0.2, 0.9), stretch)
    noise = filtered(
        white(random, clean.shape), np.stack([luma * lens, chroma * lens, chroma * lens][: clean.shape[2]], -1)
    )
    if random.random() < 0.4:
        noise[..., 0] *= 0.5 + 0.4 * np.abs(noise[..., 0])
    level = log_uniform(random, 2, 11) / 255
    if clean.shape[2] == 3:
        share = random.uniform(0.3, 1.3) if random.random() < 0.85 else random.uniform(0, 0.2)
        noise = noise @ (np.array([1, *share * random.uniform(0.6, 1.3, 2)], np.float32)[:, None] * FROM_OPPONENT)
    noise *= level * np.exp(random.uniform(-1.2, 0.5) * (clean - 0.4))
    if random.random() < 0.4:
        slope = np.hypot(*np.gradient(clean[..., clean.shape[2] // 2]))[..., None]
        noise *= 0.8 + slope / (slope + 0.04)
    return (clean + noise).clip(0, 1)
