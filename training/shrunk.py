"""Small pictures and their originals, for the networks that enlarge."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from training.camera import log_uniform
from training.examples import jpeg
from training.pictures import Patch, Pictures, grey

# The chances of box, bicubic and Lanczos shrinking, and of the Gaussian of σ = factor/2 with a block mean.
SHARES = np.array([0.3, 0.3, 0.2, 0.2])
_FILTERS = (Image.Resampling.BOX, Image.Resampling.BICUBIC, Image.Resampling.LANCZOS)
_LETTERS = list("abcdefghijklmnopqrstuvwxyzAEGHKMRSW0123456789    ")


class Shrunk(NamedTuple):
    small: Patch
    original: Patch
    sigma: float
    blocks: float


def belief(random: Generator) -> Patch:
    """Chances of the four filters. A filter that is drawn from them leaves them calibrated."""
    return random.dirichlet(SHARES * log_uniform(random, 0.2, 4) * [1, 1, 1, 0.7]).astype(np.float32)


def shrunk(
    original: Patch,
    random: Generator,
    factor: int,
    kind: int,
    *,
    rounded: bool = True,
    greys: float = 0.15,
    noisy: float = 0.15,
) -> Shrunk:
    """A patch that was shrunk by the filter at index `kind` of `SHARES`, and is perhaps compressed.

    `greys` and `noisy` are the chances that it has no colour, and that it has white noise.
    """
    side, picks = len(original) // factor, random.random() < 0.04
    if colourless := random.random() < greys:
        original = grey(original)
    if kind == 0 and picks:  # some programs only pick pixels
        small = original.reshape(side, factor, side, factor, 3)[:, (factor - 1) // 2 : factor // 2 + 1]
        small = small[:, :, :, (factor - 1) // 2 : factor // 2 + 1].mean((1, 3))
    elif kind < len(_FILTERS):
        planes = (Image.fromarray(original[..., c]).resize((side, side), _FILTERS[kind]) for c in range(3))
        small = np.stack([np.asarray(plane) for plane in planes], axis=-1)
    else:
        means = ndimage.gaussian_filter1d(np.eye(side, dtype=np.float32).repeat(factor, 1), factor / 2) / factor
        small = (means @ original.transpose(2, 0, 1) @ means.T).transpose(1, 2, 0)
    sigma = log_uniform(random, 0.003, 0.08) if random.random() < noisy else 0.0
    if sigma:
        small = small + sigma * random.standard_normal((side, side, 1 if colourless else 3), np.float32)
    small, blocks = np.rint(255 * small.clip(0, 1)) / 255 if rounded else small.clip(0, 1), 0.0
    if random.random() < 0.14:
        small, blocks = jpeg(small, 98 - 70 * random.random() ** 2, subsampled=random.random() < 0.75)
    return Shrunk(small, original, sigma, blocks)


def batch(patches: list[Patch]) -> torch.Tensor:
    return torch.from_numpy(np.array(patches, np.float32)).permute(0, 3, 1, 2)


def original(pictures: Pictures, random: Generator, side: int, most_zoom: float = 1.7) -> Patch:
    """The photographs were reduced, so they are sharp and clean. Others are softer, sharpened, grainy or pale."""
    if random.random() < 0.05:
        return _drawing(random, side)
    zoom = log_uniform(random, 0.55, most_zoom) if random.random() < 0.45 else 1
    patch = pictures.patch(random, zoom, tries=random.integers(1, 4), size=side)
    if random.random() < 0.6:
        luma, width = grey(patch), random.uniform(0.5, 1.3)
        patch = luma + random.uniform(0.6, 1) * ndimage.gaussian_filter(patch - luma, (width, width, 0))
    if random.random() < 0.5:
        width = random.uniform(0.6, 1.2)
        patch += random.uniform(-0.7, 0.9) * (ndimage.gaussian_filter(patch, (width, width, 0)) - patch)
    if random.random() < 0.25:
        patch = patch.mean() + random.uniform(0.25, 1) * (patch - patch.mean())
    if random.random() < 0.4:
        grain = ndimage.gaussian_filter(random.standard_normal((side, side), np.float32), random.uniform(0.2, 0.8))
        patch += log_uniform(random, 0.002, 0.015) / grain.std() * grain[..., None]
    return patch.clip(0, 1)


def _drawing(random: Generator, side: int) -> Patch:
    """Flat shapes, lines and text, drawn at twice the size so that their edges are smooth."""

    def colour() -> tuple[int, ...]:
        return tuple(random.integers(256, size=3).tolist()) if random.random() < 0.6 else (random.choice([0, 255]),) * 3

    picture = Image.new("RGB", (2 * side, 2 * side), colour())
    pen = ImageDraw.Draw(picture)
    for shape in random.integers(5, size=random.integers(3, 6 + side // 6)):
        corners = random.integers(-side // 2, 5 * side // 2, (3, 2))
        box = np.sort(corners[:2], axis=0).ravel().tolist()
        if shape == 0:
            pen.rectangle(box, colour())
        elif shape == 1:
            pen.ellipse(box, colour())
        elif shape == 2:
            pen.line(corners.ravel().tolist(), colour(), int(random.integers(2, 12)))
        else:
            text = "\n".join("".join(random.choice(_LETTERS, 16)) for _ in range(3))
            pen.text(box[:2], text, colour(), ImageFont.load_default(int(random.integers(30, 100))))
    return np.asarray(picture.reduce(2), np.float32) / 255
