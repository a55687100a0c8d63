"""Examples from inside plug-and-play, where the error to remove is ringing and aliasing, not white noise.

Each is a generator that yields a round's example and is sent the network's answer, from which it makes the next. The
network so meets its own errors, at no cost beyond the training step.
"""

from collections.abc import Generator as Coroutine

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft, ndimage

from fairpd_cli.imaging.learned import schedule
from training.camera import log_uniform
from training.examples import Example, Levels
from training.pictures import SIZE, Patch, Pictures, grey

Rounds = Coroutine[Example, Patch, None]


def deblurring(pictures: Pictures, random: Generator) -> Rounds:
    """Periodic blur. A third of the kernels are known only roughly, as when they are estimated."""
    clean, colour = _clean(pictures, random, grey_share=0.45)
    sigma = log_uniform(random, 0.002, 0.04) if random.random() < 0.6 else random.uniform(0.006, 0.013)
    kernel = assumed = _shake(random) if random.random() < 0.7 else _defocus(random)
    true_sigma = sigma * random.uniform(0.85, 1.1)
    if random.random() < 0.33:
        assumed = ndimage.gaussian_filter(kernel, random.uniform(0, 0.45)) * random.uniform(0.7, 1.3, kernel.shape)
        true_sigma *= random.uniform(0.4, 1)
    blur, assumed = (fft.rfft2(fft.ifftshift(psf / psf.sum()))[..., None] for psf in (kernel, assumed))
    noise = true_sigma * random.standard_normal((SIZE, SIZE, 3 if colour else 1))
    data = latest = blur * fft.rfft2(clean, axes=(0, 1)) + fft.rfft2(noise, axes=(0, 1))
    plan = schedule.deblurring(sigma)
    for turn in range(plan.rounds):
        anchor, level = plan.anchor(turn, sigma), plan.level(turn)
        x = fft.irfft2((assumed.conj() * data + anchor * latest) / (np.abs(assumed) ** 2 + anchor), axes=(0, 1))
        z = yield Example(x, clean, Levels.white(level, colour)._replace(ringing=level), 0.006 * sigma**0.5)
        latest = fft.rfft2(z if colour else grey(z), axes=(0, 1))


def enlarging(pictures: Pictures, random: Generator) -> Rounds:
    """Decimation by 2, 3 or 4: a Gaussian and a block mean, or bicubic reduction taken for a plain block mean."""
    clean, colour = _clean(pictures, random, grey_share=0.15)
    factor = int(random.choice([2, 2, 3, 4]))
    offsets = (np.arange(SIZE) + 0.5) / factor - (np.arange(SIZE // factor)[:, None] + 0.5)
    distance = np.abs(offsets)
    true = assumed = (distance < 0.5) / factor
    if (kind := random.random()) < 0.45:
        near, far = (1.5 * distance - 2.5) * distance**2 + 1, ((2.5 - 0.5 * distance) * distance - 4) * distance + 2
        true = np.where(distance < 1, near, far * (distance < 2))
        true /= true.sum(1, keepdims=True)
    elif kind < 0.8:
        true = assumed = ndimage.gaussian_filter1d(true, factor * random.uniform(0.1, 0.55), axis=1)
    sigma = 0.002 if random.random() < 0.6 else log_uniform(random, 0.002, 0.04)
    small = true @ clean.transpose(2, 0, 1) @ true.T
    small += sigma * random.uniform(0.5, 1) * random.standard_normal(small.shape if colour else small.shape[1:])
    linear = np.maximum(1 - distance.T, 1e-9 / (1 + distance.T) ** 8)
    linear /= linear.sum(1, keepdims=True)
    z = linear @ small @ linear.T
    values, vectors = np.linalg.eigh(assumed @ assumed.T)
    back, plan = assumed.T @ vectors, schedule.enlarging(sigma)
    for turn in range(plan.rounds):
        anchor, level = plan.anchor(turn, sigma), plan.level(turn)
        misfit = vectors.T @ (small - assumed @ z @ assumed.T) @ vectors
        x = z + back @ (misfit / (np.outer(values, values) + anchor)) @ back.T
        levels = Levels.white(level, colour)._replace(aliasing=level)
        z = yield Example(x.transpose(1, 2, 0), clean, levels, 3e-4 * factor)
        z = (z if colour else grey(z)).transpose(2, 0, 1)


def _clean(pictures: Pictures, random: Generator, grey_share: float) -> tuple[Patch, bool]:
    clean = pictures.sharp_patch(random)
    return (grey(clean), False) if random.random() < grey_share else (clean, True)


def _shake(random: Generator) -> NDArray[np.float64]:
    """The trace of a random walk with inertia, 4 to 25 pixels across."""
    path = ndimage.gaussian_filter1d(random.standard_normal((2, 300)), log_uniform(random, 4, 60)).cumsum(1)
    path -= path.mean(1, keepdims=True)
    path *= random.uniform(4, 25) / np.ptp(path, axis=1).max()
    kernel = np.zeros((SIZE, SIZE))
    np.add.at(kernel, tuple(np.rint(path).astype(int) + SIZE // 2), 1)
    return ndimage.gaussian_filter(kernel, random.uniform(0.3, 0.75))


def _defocus(random: Generator) -> NDArray[np.float64]:
    """An ellipse: Gaussian, or flat like a lens out of focus."""
    rows, columns = np.indices((SIZE, SIZE)) - SIZE // 2
    radius = np.hypot(rows, columns * random.uniform(0.7, 1.4))
    if random.random() < 0.65:
        return np.exp(-0.5 * (radius / log_uniform(random, 0.6, 2.5)) ** 2)
    return (random.uniform(1.5, 6) - radius).clip(0, 1)
