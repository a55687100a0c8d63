"""Synthetic camera noise: a sensor seen through a plain raw converter, and the grain that in-camera processing leaves.

The ranges are wide on purpose, so that real cameras fall inside them.
"""

import numpy as np
from numpy.random import Generator
from scipy import fft

from training.pictures import SIZE, Patch

FROM_OPPONENT = (np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])).astype(np.float32)
_ROWS, _COLUMNS = 2 * np.pi * fft.fftfreq(SIZE)[:, None], 2 * np.pi * fft.rfftfreq(SIZE)
_RADIUS2 = (_ROWS**2 + _COLUMNS**2).astype(np.float32)
_TENT = ((1 + np.cos(_ROWS)) * (1 + np.cos(_COLUMNS))).astype(np.float32)
_BAYER = np.tile(np.eye(3, dtype=np.float32)[[[0, 1], [1, 2]]], (SIZE // 2, SIZE // 2, 1))


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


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
    noise = np.sqrt(shot * raw + read) * random.standard_normal((SIZE, SIZE, 1), np.float32)
    if random.random() < 0.3:
        lines = (SIZE, 1, 1) if random.random() < 0.5 else (1, SIZE, 1)
        noise += random.uniform(0, 0.2) * read**0.5 * random.standard_normal(lines, np.float32)
    if random.random() < 0.7:
        noise = np.maximum(noise, -raw)
    linear = (linear + _demosaic(noise, random) @ np.linalg.inv(to_sensor)).clip(0, 1)
    return np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def _demosaic(noise: Patch, random: Generator) -> Patch:
    """Green first, along rows, columns or both, then the colour differences: the family of Hamilton and Adams."""
    sites = np.roll(_BAYER, random.integers(2, size=2), (0, 1))
    mosaic = (noise * sites).sum(-1)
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
    red, blue = green + fft.irfft2(fft.rfft2(differences) * _TENT)
    return np.stack([red, green, blue], axis=-1)


def grain(clean: Patch, random: Generator, *, colour: bool) -> Patch:
    """Noise with its own spectrum in luma and in chroma, and a level that follows brightness and edges."""
    width = random.uniform(0.45, 0.95) if random.random() < 0.8 else random.uniform(0, 1.4)
    luma = _bell(width) * (1 + random.uniform(0, 1) ** 2 * 2 * (1 - _bell(1.2)))
    luma = luma + random.uniform(0, 1) ** 2 * 1.2 * _bell(random.uniform(1.2, 3.5))
    chroma = _bell(log_uniform(random, 1, 3.5)) + 0.25 * random.random() ** 2 * _bell(random.uniform(0.5, 1.2))
    white = random.standard_normal((3, SIZE, SIZE), np.float32)
    fields = fft.irfft2(fft.rfft2(white) * np.stack([luma, chroma, chroma]))
    fields /= fields.std((1, 2), keepdims=True)
    if random.random() < 0.3:  # a camera's own denoiser leaves specks: heavier tails
        fields[0] *= 0.5 + 0.4 * np.abs(fields[0])
    level = (log_uniform(random, 3.5, 16) if random.random() < 0.8 else log_uniform(random, 10, 45)) / 255
    share = random.uniform(0.25, 0.85) * random.uniform(0.75, 1.25, 2) * colour
    noise = (fields.transpose(1, 2, 0) * np.array([1, *share], np.float32)) @ FROM_OPPONENT

    brightness = clean.mean(-1, keepdims=True)
    tone = brightness + random.uniform(0, 1) * (clean - brightness)
    knots = np.exp(random.normal(0, 0.18, 5)) * [random.uniform(0.4, 1.2), 1.1, 1, 0.8, random.uniform(0.3, 1)]
    noise *= level * np.interp(tone, [0, 0.15, 0.4, 0.7, 1], knots).astype(np.float32)
    if random.random() < 0.3:  # and it spares the noise along edges
        slope = np.hypot(*np.gradient(brightness[..., 0]))[..., None]
        noise *= 0.8 + slope / (slope + 0.03)
    return (clean + noise).clip(0, 1)


def _bell(width: float) -> Patch:
    return np.exp(-0.5 * width**2 * _RADIUS2)
