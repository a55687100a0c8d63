"""The noise of instruments. Each law returns a noisy picture and its expectation, so that flux is kept."""

import numpy as np
from numpy.random import Generator
from scipy import special

from training import fields
from training.fields import log_uniform, white
from training.pictures import Patch

Pair = tuple[Patch, Patch]


def additive(clean: Patch, random: Generator, level: float) -> Pair:
    """Even noise, or noise that follows brightness or place. It may have heavy tails, lines, or be clipped."""
    noise, spread = white(random, clean.shape), np.full_like(clean, level)
    if random.random() < 0.12:
        noise = noise * (0.45 + 0.5 * np.abs(white(random, clean.shape)))
    noise = _correlated(noise, random, 0.55)
    if clean.shape[2] == 3 and random.random() < 0.4:
        noise = (noise + log_uniform(random, 0.3, 6) * noise[..., :1]) * random.uniform(0.7, 1.3, 3).astype(np.float32)
        noise = noise / noise.std()
    if random.random() < 0.25:
        spread *= np.exp(random.uniform(-1, 1.6) * (clean - clean.mean()))
    if random.random() < 0.25:
        spread *= np.exp(random.uniform(0, 0.35) * fields.swell(random, len(clean), random.integers(2, 4)))
    if random.random() < 0.8:
        return clean + spread * noise, clean
    return (clean + spread * noise).clip(0, 1), _above(clean, spread) - _above(clean - 1, spread)


def photons(clean: Patch, random: Generator, level: float) -> Pair:
    """Counts, down to far under one a pixel, perhaps multiplied at random, with read noise."""
    clean = clean + log_uniform(random, 1e-3, 0.2)
    gain = level**2 / float(clean.mean()) * (log_uniform(random, 2, 40) if level > 0.1 and random.random() < 0.3 else 1)
    gain = min(gain, 30 * float(clean.mean()))
    counts = random.poisson(clean / gain).astype(np.float32)
    if random.random() < 0.35:
        order = log_uniform(random, 1, 8)
        counts = random.standard_gamma(counts * order, dtype=np.float32) / order
    noise = _correlated(gain * counts - clean, random, 0.3)
    if random.random() < 0.65:
        noise = noise + level * log_uniform(random, 0.05, 1) * white(random, clean.shape)
    return clean + noise, clean


def speckle(clean: Patch, random: Generator, level: float) -> Pair:
    """The mean of a few looks at a coherent field: as intensity, as amplitude, or compressed by a logarithm."""
    looks = int(log_uniform(random, 1, 5))
    waves = white(random, (*clean.shape[:2], 2 * looks))
    if random.random() < 0.65:
        waves = fields.filtered(waves, fields.bell(len(clean), random.uniform(0.3, 1.1), log_uniform(random, 0.6, 1.7)))
    power = np.mean(waves**2, axis=2, keepdims=True)
    if random.random() < 0.5:
        exponent = (1.0, 0.5, 0.25)[random.integers(3)]
        mean = float(special.poch(looks, exponent)) / looks**exponent
        clean = clean + log_uniform(random, 0.02, 0.5)
        return clean * (1 + min(1.0, random.uniform(0.3, 2)) * (power**exponent / mean - 1)), clean
    noise = np.log(power + log_uniform(random, 1e-3, 0.2))
    noise = (noise - noise.mean()) * (max(level, 0.05) * 1.3 / noise.std())
    if random.random() < 0.5:
        return clean + noise, clean
    black, values = random.uniform(0.5, 2.5) * float(noise.std()), np.linspace(0, 1.3, 12)
    lift = np.maximum(-black - values[:, None] - noise.ravel()[::3], 0).mean(axis=1)
    return np.maximum(clean + noise, -black), clean + np.interp(clean, values, lift)


def magnitude(clean: Patch, random: Generator, level: float) -> Pair:
    """Rician noise, as in MRI."""
    clean = np.maximum(clean - random.uniform(0, 0.4), 0)
    noise = level * _correlated(white(random, (*clean.shape[:2], 2)), random, 0.4)
    half = (clean / level) ** 2 / 4
    mean = level * (np.pi / 2) ** 0.5 * ((1 + 2 * half) * special.i0e(half) + 2 * half * special.i1e(half))
    return np.hypot(clean + noise[..., :1], noise[..., 1:]), mean


def _correlated(noise: Patch, random: Generator, chance: float) -> Patch:
    return fields.filtered(noise, fields.grain(random, len(noise))) if random.random() < chance else noise


def _above(mean: Patch, spread: Patch) -> Patch:
    """The expectation of a normal value's positive part."""
    ratio = mean / spread
    return mean * special.ndtr(ratio) + spread * np.exp(-0.5 * ratio**2) / (2 * np.pi) ** 0.5
