"""Random fields of unit variance, white or with a grain, as (row, column, channel)."""

from functools import cache

import cv2
import numpy as np
from numpy.random import Generator
from scipy import fft

from training.pictures import Patch

cv2.setNumThreads(1)


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** random.random())


def blur(patch: Patch, width: float) -> Patch:
    return cv2.GaussianBlur(patch, (0, 0), width, borderType=cv2.BORDER_REFLECT).reshape(patch.shape)


@cache
def _pool() -> Patch:
    return np.random.default_rng(0).standard_normal(1 << 23, np.float32)


def white(random: Generator, shape: tuple[int, ...]) -> Patch:
    """A stretch of one long sequence, which is far quicker than drawing afresh. It is not to be written to."""
    size = int(np.prod(shape))
    start = random.integers(len(_pool()) - size)
    return _pool()[start : start + size].reshape(shape)


def swell(random: Generator, side: int, cells: int) -> Patch:
    """A smooth field with about `cells` bumps a side."""
    return cv2.resize(white(random, (cells, cells)), (side, side), interpolation=cv2.INTER_CUBIC)[..., None]


@cache
def frequencies(side: int) -> tuple[Patch, Patch]:
    """Radians per pixel, down and across."""
    return np.float32(2 * np.pi * fft.fftfreq(side)[:, None]), np.float32(2 * np.pi * fft.rfftfreq(side))


def bell(side: int, width: float, stretch: float = 1.0) -> Patch:
    down, across = frequencies(side)
    return np.exp(-0.5 * (width * stretch * down) ** 2) * np.exp(-0.5 * (width / stretch * across) ** 2)


def filtered(field: Patch, response: Patch) -> Patch:
    """The field through a filter that is scaled to keep the variance of white noise."""
    response = np.atleast_3d(response)
    response = response / np.sqrt(np.mean(response**2, axis=(0, 1)))
    return fft.irfft2(fft.rfft2(field, axes=(0, 1)) * response, axes=(0, 1)).astype(np.float32, copy=False)


def turf(random: Generator, side: int) -> Patch:
    """The frequency response of a fine natural texture, which has some power at every scale."""
    down, across = frequencies(side)
    stretch = log_uniform(random, 0.6, 1.6)
    radius = np.hypot(stretch * down, across / stretch)
    return (radius + log_uniform(random, 0.1, 1)) ** -random.uniform(0.3, 1.1) * bell(side, random.uniform(0, 0.5))


def grain(random: Generator, side: int) -> Patch:
    """The frequency response of one of the things that correlate noise."""
    down, across = frequencies(side)
    if (kind := random.random()) < 0.4:  # optics, film and interpolation, perhaps sharpened, over white noise
        width = random.uniform(0.3, 1.0) if random.random() < 0.75 else random.uniform(1, 1.8)
        response = bell(side, width, log_uniform(random, 0.7, 1.4) if random.random() < 0.5 else 1)
        response = response * (1 + (random.random() < 0.3) * random.uniform(0, 3) * (1 - bell(side, 1.5 * width + 0.4)))
        return response + (random.random() < 0.4) * log_uniform(random, 0.02, 0.5)
    if kind < 0.6:  # a scanning detector's lag, or unequal sampling
        lag = down if random.random() < 0.5 else across
        pole = random.uniform(0.1, 0.65)
        response = (
            1 / np.sqrt(1 + pole**2 - 2 * pole * np.cos(lag)) if random.random() < 0.5 else np.exp(-pole * lag**2)
        )
        return response * bell(side, random.uniform(0, 0.5))
    radius = np.hypot(down, across) + 1e-3
    if kind < 0.85:  # filtered back-projection: a ramp under a window, with streaks along the densest rays
        angle, cutoff = random.uniform(0, np.pi), random.uniform(1.1, 3)
        along = ((down * float(np.cos(angle)) + across * float(np.sin(angle))) / radius) ** 2
        streaks = np.sqrt(1 + log_uniform(random, 0.1, 8) * along ** int(log_uniform(random, 1, 12)))
        return (
            (radius + 0.05) ** random.uniform(0.25, 0.6)
            * np.exp(-((radius / cutoff) ** random.uniform(2, 4)))
            * streaks
        )
    cutoff = random.uniform(1.2, 3)  # enlarged, or zero-filled in k-space
    reach = radius if random.random() < 0.3 else np.maximum(abs(down), across)
    return 1 / (1 + (reach / cutoff) ** int(random.integers(4, 16))) + 0.01
