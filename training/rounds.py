"""Examples from inside the rounds of enlarging, where the error to remove is aliasing, not white noise.

A generator yields a round's example and is sent the network's answer, from which it makes the next. The network so
meets its own errors, at no cost beyond the training step. For deblurring the same scheme loses 0.2 dB: there the early
rounds have to remove more than their own squared error asks for.
"""

from collections.abc import Generator as Coroutine

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from fairpd_cli.imaging.priors.learned import schedule
from fairpd_cli.imaging.psf.downsampling import catmull_rom
from training.camera import log_uniform
from training.examples import Example, Levels
from training.pictures import SIZE, Patch, Pictures, grey

Rounds = Coroutine[Example, Patch, None]


def enlarging(pictures: Pictures, random: Generator) -> Rounds:
    """Decimation by 2, 3 or 4: a Gaussian and a block mean, or bicubic reduction taken for a plain block mean."""
    clean, colour = pictures.sharp_patch(random), random.random() > 0.15
    clean = clean if colour else grey(clean)
    factor = int(random.choice([2, 2, 3, 4]))
    offsets = (np.arange(SIZE) + 0.5) / factor - (np.arange(SIZE // factor)[:, None] + 0.5)
    distance = np.abs(offsets)
    true = assumed = (distance < 0.5) / factor
    if (kind := random.random()) < 0.45:
        true = catmull_rom(distance)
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
