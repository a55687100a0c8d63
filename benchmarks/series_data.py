"""Generated series with their truth, as (frame, depth, row, column) on a scale near 1."""

import numpy as np
from scipy import ndimage
from skimage import data

from fairpd_cli._types import Array


def diffusion(directions: int, shape: tuple[int, int, int] = (20, 36, 36), seed: int = 7) -> Array:
    """A ball of tissue with two crossing sets of winding fibres and pools of water, at b = 0 and b = 2,000 s/mm²."""
    random = np.random.default_rng(seed)

    def field(width: float) -> Array:
        values = ndimage.gaussian_filter(random.normal(size=shape), width)
        return np.asarray(values / values.std())

    gradients = random.normal(size=(directions, 3))
    gradients /= np.linalg.norm(gradients, axis=1, keepdims=True)
    signals = []
    for _ in range(2):
        fibre = np.stack([field(3) for _ in range(3)])
        along = np.tensordot(gradients, fibre / np.linalg.norm(fibre, axis=0), 1)
        signals.append(np.exp(-0.6 - 2.8 * along**2))
    share, water = 1 / (1 + np.exp(-3 * field(2))), 1 / (1 + np.exp(8 - 6 * field(1.5)))
    tissue = (0.55 + 0.04 * field(1)) * (1 - water)
    weighted = tissue * (share * signals[0] + (1 - share) * signals[1]) + water * np.exp(-6)
    radius = np.linalg.norm(
        [(axis + 0.5) / size - 0.5 for axis, size in zip(np.indices(shape), shape, strict=True)], axis=0
    )
    return np.asarray(np.concatenate([[tissue + water], weighted]) * (radius < 0.5))


def functional(frames: int, shape: tuple[int, int, int] = (14, 28, 28), seed: int = 8) -> tuple[Array, Array]:
    """The same ball with a slow drift, and a spot of about 100 voxels that rises by 3 % in blocks. Also that rise."""
    centre = np.array(shape)[:, None, None, None] * np.array([0.5, 0.4, 0.6])[:, None, None, None]
    spot = np.exp(-np.square(np.indices(shape) - centre).sum(axis=0) / 12)
    time = np.arange(frames)[:, None, None, None]
    anatomy = diffusion(1, shape, seed)[0]
    activation = 0.03 * anatomy * spot * (time // 10 % 2 - 0.5)
    return anatomy * (1 + 0.01 * time / frames) + activation, activation


def time_lapse(frames: int, speed: float, side: int = 128) -> Array:
    """Coins that drift by `speed` pixels a frame."""
    picture = data.coins()[20:280, 40:340] / 255
    moved = (ndimage.shift(picture, (-0.6 * speed * frame, -0.8 * speed * frame), order=3) for frame in range(frames))
    return np.array([frame[None, :side, :side] for frame in moved])


def sparks(frames: int, side: int = 96, seed: int = 9) -> Array:
    """Cells on a dark ground, each of which flashes and fades now and then, as in calcium imaging."""
    random = np.random.default_rng(seed)
    rows, columns = np.indices((side, side))
    cells = [np.exp(-((np.hypot(rows - y, columns - x) / 3.5) ** 4)) for y, x in random.uniform(0, side, (25, 2))]
    flashes = random.random((frames, len(cells))) < 0.05
    traces = 0.2 + np.tril(0.7 ** np.abs(np.subtract.outer(np.arange(frames), np.arange(frames)))) @ flashes * 0.6
    return np.asarray(0.03 + np.tensordot(traces, cells, 1)[:, None])


def white(clean: Array, sigma: float, width: float = 0.0) -> Array:
    """With Gaussian noise, which `width` smooths within each slice."""
    noise = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=clean.shape), (0, 0, width, width))
    return np.asarray(clean + sigma * noise / noise.std(), np.float32)


def magnitude(clean: Array, sigma: float) -> Array:
    """With Rician noise."""
    real, imaginary = np.random.default_rng(2).normal(0, sigma, (2, *clean.shape))
    return np.asarray(np.hypot(clean + real, imaginary), np.float32)


def counted(clean: Array, photons: float) -> Array:
    """With so many photons at a value of 1."""
    return np.asarray(np.random.default_rng(3).poisson(clean * photons) / photons, np.float32)
