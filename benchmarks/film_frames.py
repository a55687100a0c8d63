"""Simulated film: the mean of a few frames of a hand-held camera, beside the middle frame.

The camera turns and moves, so near things move further than far ones. Some scenes have a subject that moves by itself.
This shares no code and no picture with what the blur finder was trained on.
"""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.gamma import encoded, linear

RIM = 16


def film(scene: Array, subject: Array, seed: int) -> tuple[Array, Array]:
    """Blurred and sharp, as bytes. Both pictures are in colour, and the subject is cut from the second."""
    random = np.random.default_rng(seed)
    shape = scene.shape[:2]
    places = np.indices(shape, np.float32)
    down, across = (places - np.reshape(shape, (2, 1, 1)) / 2) / max(shape)
    nearness = 0.2 + (down + random.uniform(0, 0.3)).clip(0) * 3  # The ground, below a horizon.
    pan, walk = _heading(random) * random.uniform(4, 26), _heading(random) * random.uniform(0, 7)
    roll, advance = random.normal(0, 9, 2)
    turning = np.array([pan[0] * (1 + down**2) + roll * across, pan[1] * (1 + across**2) - roll * down])
    moving = walk[:, None, None] + advance * np.array([down, across])
    bend = _heading(random)[:, None, None] * random.uniform(0, 3.5)

    middle, radii = random.uniform(-0.25, 0.25, 2), random.uniform((0.15, 0.06), (0.3, 0.2))
    cover = (40 * (1 - np.hypot((down - middle[0]) / radii[0], (across - middle[1]) / radii[1]))).clip(0, 1)
    cover = cover[..., None] * (seed % 3 > 0)
    own = _heading(random)[:, None, None] * random.uniform(0, 16) * (seed % 3 > 1)
    subject = np.pad(subject, [(0, max(n - m, 0)) for n, m in zip(scene.shape, subject.shape, strict=True)], "reflect")
    far, near = (linear(part[: shape[0], : shape[1]] / np.float32(255), "srgb") for part in (scene, subject))

    def frame(time: float) -> Array:
        def seen(layer: Array, speed: Array) -> Array:
            at = places + time * speed + (time**2) * 4 * bend
            return np.dstack([ndimage.map_coordinates(c, at, order=1, mode="mirror") for c in layer.transpose(2, 0, 1)])

        behind = seen(far, turning + nearness * moving)
        if not cover.any():
            return behind
        before = seen(np.dstack([near * cover, cover]), turning + 1.5 * moving + own)
        return np.asarray(behind * (1 - before[..., 3:]) + before[..., :3])

    light = np.mean([frame(time) for time in np.linspace(-0.5, 0.5, 2 * random.integers(4, 10) + 1)], axis=0)
    pair = encoded(light, "srgb") + random.normal(0, 0.003, light.shape), encoded(frame(0), "srgb")
    blurred, sharp = (np.rint(255 * x[RIM:-RIM, RIM:-RIM].clip(0, 1)).astype(np.uint8) for x in pair)
    return blurred, sharp


def _heading(random: Generator) -> Array:
    angle = random.uniform(0, 2 * np.pi)
    return np.array([np.sin(angle), np.cos(angle)])
