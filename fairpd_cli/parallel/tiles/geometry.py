"""Tiles and the windows around them, along (depth, row, column) of the observation."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

Span = tuple[int, int]
Region = tuple[Span, ...]
Window = tuple[tuple[Span, ...], ...]
"""For each axis one span, or two in rising order where the window wraps round a periodic image."""

GRAIN = 16
"""Sides are multiples of this, as TIFF's tiles must be."""


@dataclass(frozen=True)
class Grid:
    """Tiles of one size over each of several planes, numbered in the order of storage."""

    planes: int
    shape: tuple[int, ...]
    sides: tuple[int, ...]

    @property
    def counts(self) -> tuple[int, ...]:
        """The tiles along each axis."""
        return tuple(-(-size // side) for size, side in zip(self.shape, self.sides, strict=True))

    @property
    def per_plane(self) -> int:
        """The tiles of one plane."""
        return math.prod(self.counts)

    def __len__(self) -> int:
        return self.planes * self.per_plane

    def plane(self, tile: int) -> int:
        """The plane that a tile lies in."""
        return tile // self.per_plane

    def core(self, tile: int) -> Region:
        """The pixels that a tile is responsible for."""
        spans = []
        for size, side, count in reversed(list(zip(self.shape, self.sides, self.counts, strict=True))):
            tile, place = divmod(tile, count)
            spans.append((place * side, min((place + 1) * side, size)))
        return tuple(reversed(spans))

    def neighbours(self, tile: int) -> Iterator[int]:
        """The other tiles that touch this one, if only at a corner."""
        places = [start // side for (start, _), side in zip(self.core(tile), self.sides, strict=True)]
        nearby = [range(max(at - 1, 0), min(at + 2, count)) for at, count in zip(places, self.counts, strict=True)]
        for depth, row, column in itertools.product(*nearby):
            other = self.plane(tile) * self.per_plane + (depth * self.counts[1] + row) * self.counts[2] + column
            if other != tile:
                yield other

    def widened(self, region: Region, margins: Sequence[int]) -> Region:
        """The region with these margins, as far as the image goes."""
        sides = zip(region, margins, self.shape, strict=True)
        return tuple((max(start - margin, 0), min(stop + margin, size)) for (start, stop), margin, size in sides)

    def wrapped(self, region: Region, margins: Sequence[int]) -> Window:
        """The region with these margins, which go on at the far side of the image."""
        window: list[tuple[Span, ...]] = []
        for (start, stop), margin, size in zip(region, margins, self.shape, strict=True):
            if not margin:
                window.append(((start, stop),))
            elif start <= margin:
                window.append(((0, stop + margin), (size - margin, size)) if stop + 2 * margin < size else ((0, size),))
            elif stop + margin >= size:
                window.append(((0, margin), (start - margin, size)) if start > 2 * margin else ((0, size),))
            else:
                window.append(((start - margin, stop + margin),))
        return tuple(window)


def plain(region: Region) -> Window:
    """A region as a window."""
    return tuple((span,) for span in region)


def extent(window: Window) -> tuple[int, ...]:
    """The shape of a window."""
    return tuple(sum(stop - start for start, stop in spans) for spans in window)


def within(window: Window, region: Region, factor: Sequence[int] = (1, 1, 1)) -> Any:
    """The index of a region in the last axes of a window's array, on a grid that is `factor` times finer."""
    parts = []
    for spans, (start, stop), times in zip(window, region, factor, strict=True):
        first = sum(min(max(start - low, 0), high - low) for low, high in spans)
        parts.append(slice(first * times, (first + stop - start) * times))
    return (..., *parts)


def scaled(region: Region, factor: Sequence[int]) -> Region:
    """The region on a grid that is `factor` times finer."""
    return tuple((start * times, stop * times) for (start, stop), times in zip(region, factor, strict=True))
