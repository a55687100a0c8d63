"""Clean patches, drawn from a folder of photographs."""

from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image

Patch = NDArray[np.float32]  # (side, side, 3), from 0 to 1
SIZE = 64
SUFFIXES = {".png", ".webp", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg"}


class Pictures:
    def __init__(self, folder: Path) -> None:
        paths = sorted(path for path in folder.glob("*") if path.suffix.lower() in SUFFIXES)
        pictures = (np.asarray(Image.open(path).convert("RGB")) for path in paths)
        self.pictures = [picture for picture in pictures if min(picture.shape[:2]) >= 2 * SIZE]
        if not self.pictures:
            raise SystemExit(f"{folder} holds no picture of at least {2 * SIZE} pixels a side.")

    def patch(self, random: Generator, zoom: float = 1.0, tries: int = 1, size: int = SIZE) -> Patch:
        """The most textured of `tries` crops, enlarged by `zoom`, turned and flipped at random."""
        crops = [self._crop(random, round(size / zoom)) for _ in range(tries)]
        crop = max(crops, key=lambda crop: np.abs(np.diff(crop[::4, :, 1].astype(np.int16))).sum())
        crop = np.rot90(crop, random.integers(4))[:: random.choice([-1, 1])]
        if random.random() < 0.08:
            crop = crop[..., random.permutation(3)]
        patch = crop.astype(np.float32, order="C") / 255
        if len(patch) == size:
            return patch
        planes = [Image.fromarray(patch[..., c]).resize((size, size), Image.Resampling.LANCZOS) for c in range(3)]
        return np.stack([np.asarray(plane) for plane in planes], axis=-1).clip(0, 1)

    def _crop(self, random: Generator, side: int) -> NDArray[np.uint8]:
        picture = self.pictures[random.integers(len(self.pictures))]
        side = min(side, *picture.shape[:2])
        top, left = (random.integers(length - side + 1) for length in picture.shape[:2])
        return picture[top : top + side, left : left + side]


def grey(patch: Patch) -> Patch:
    """The patch's luma, in all three channels."""
    return patch @ np.tile(np.array([[0.299], [0.587], [0.114]], np.float32), 3)
