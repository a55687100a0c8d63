"""How an image's grid relates to that of the file it was read from. Whatever counts pixels is moved by this alone."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fairpd_cli._types import Array

_SIZES = re.compile(r"(?i)(pixel|voxel|element)[_ ]?(size|spacing)(_?[a-z]m)?|spacing")
_GEOMETRY = re.compile(r"(?i)transform|affine|origin|resolution|(pixel|voxel)[_ ]?(size|area)|^(offset|scale)$")


@dataclass(frozen=True)
class Grid:
    """The same field of view, with so many times the pixels along each axis. It is false if nothing changed."""

    x: float = 1.0
    y: float = 1.0
    z: float = 1.0

    def __bool__(self) -> bool:
        return (self.x, self.y, self.z) != (1, 1, 1)

    def refined(self, factors: Mapping[str, float]) -> "Grid":
        """The grid that is finer again, by these factors for each axis letter."""
        return Grid(*(float(self.factor(axis) * factors.get(axis, 1)) for axis in "XYZ"))

    def factor(self, axis: str) -> float:
        """The new pixels in an old one. Time and channels have 1."""
        return {"X": self.x, "Y": self.y, "Z": self.z}.get(axis, 1.0)

    def count(self, axis: str, pixels: float) -> float:
        """A length in old pixels, or a density of them, in new ones."""
        return pixels * self.factor(axis)

    def size(self, axis: str, step: float) -> float:
        """The size of a new pixel, given that of an old one."""
        return step / self.factor(axis)

    def position(self, axis: str, place: float, edge: float) -> float:
        """An old pixel coordinate as a new one. `edge` is the format's coordinate for the image's first edge."""
        return (place - edge) * self.factor(axis) + edge

    def span(self, axis: str, first: int, last: int, base: int) -> tuple[int, int]:
        """The new pixels that cover the old ones from `first` to `last`, all counted from `base`."""
        start, stop = (round(self.count(axis, place - base)) + base for place in (first, last + 1))
        return start, stop - 1

    def shift(self, axis: str) -> float:
        """How far the first pixel's centre moves, in old pixels."""
        return (self.size(axis, 1) - 1) / 2

    def matrix(self, axes: str = "XYZ") -> Array:
        """The 4×4 map from a new index along three axes to the old one. Indices count the pixels' centres."""
        letters = axes.ljust(3)[:3]
        matrix = np.diag([*(self.size(axis, 1) for axis in letters), 1.0])
        matrix[:3, 3] = [self.shift(axis) for axis in letters]
        return matrix

    def notes(self, notes: Mapping[str, Any], axes: str) -> tuple[dict[str, Any], list[str]]:
        """Free-form attributes with their pixel sizes moved, and the names of others that seem to describe the grid."""
        spatial = [axis for axis in axes if axis in "ZYX"]
        moved, stale = dict(notes), []
        for key, value in notes.items() if self else ():
            values = value if isinstance(value, list | tuple) else [value] * len(spatial)
            letters = axes if len(values) == len(axes) else spatial
            if _SIZES.fullmatch(key) and len(values) == len(letters) and all(isinstance(one, Real) for one in values):
                sizes = [self.size(axis, one) for axis, one in zip(letters, values, strict=True)]
                moved[key] = sizes[0] if isinstance(value, Real) and len(set(sizes)) == 1 else sizes
            elif _SIZES.fullmatch(key) or _GEOMETRY.search(key):
                stale.append(key)
        return moved, stale
