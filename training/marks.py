"""Sheets of generated marks: scratches, hairs, cracks, dust and flakes, as the share of each pixel that they cover."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import ndimage

SIDE = 256
Plane = NDArray[np.float32]


def spread(random: Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(low * (high / low) ** random.random())


def wander(random: Generator, count: int, scale: float) -> NDArray:
    """A random function of unit variance that changes over `scale` samples."""
    knots = random.normal(size=int(count / scale) + 2)
    return np.interp(np.arange(count) / scale, np.arange(len(knots)), knots)


class Pen:
    """Draws on a grid `fine` times as fine as the sheet's. At 1 the marks have hard edges."""

    def __init__(self, random: Generator, fine: int) -> None:
        self.random, self.fine = random, fine
        self.sheet = Image.new("L", (SIDE * fine, SIDE * fine))
        self.draw = ImageDraw.Draw(self.sheet)

    def place(self) -> complex:
        return complex(*self.random.uniform(0, SIDE, 2))

    def stroke(self, middle: complex, headings: NDArray, width: float, uneven: float) -> NDArray:
        """A path in steps of two pixels, whose width and opacity vary by `uneven`. Returns its points."""
        random, count = self.random, len(headings)
        path = np.cumsum(2 * np.exp(1j * headings))
        path += middle - path[random.integers(count)]
        widths = self.fine * width * np.exp(0.45 * uneven * wander(random, count, spread(random, 1.5, 15)))
        opacity = random.uniform(0.55, 1.4) + 0.35 * uneven * wander(random, count, spread(random, 1, 20))
        points = [(point.real, point.imag) for point in (path * self.fine).tolist()]
        if not uneven:
            self.draw.line(points, int(255 * min(opacity[0], 1)), max(1, round(widths[0])), joint="curve")
            return path
        for at, ink in enumerate((255 * opacity.clip(0, 1)).astype(int).tolist()):
            self.draw.line(points[max(at - 1, 0) : at + 2], ink, max(1, round(widths[at])))
        return path

    def blob(self, middle: complex, radius: float, ragged: float) -> None:
        random, turns = self.random, np.linspace(0, 2 * np.pi, 40)
        radii = radius * np.exp(ragged * (wander(random, 40, 6) + 0.35 * wander(random, 40, 1.5)))
        squash = 1 + 3 * ragged * random.random()
        outline = radii * (np.cos(turns) + 1j * np.sin(turns) / squash) * np.exp(1j * random.uniform(0, 7))
        points = [(point.real, point.imag) for point in ((middle + outline) * self.fine).tolist()]
        self.draw.polygon(points, int(255 * min(random.uniform(0.6, 1.5), 1)))


def scratches(pen: Pen) -> None:
    """Nearly straight. Those of a film's transport are parallel, and run along an edge."""
    random = pen.random
    shared = random.choice([0, np.pi / 2, random.uniform(0, 7)]) if random.random() < 0.25 else None
    uneven = random.choice([0, random.random()])
    for _ in range(random.integers(3, 10)):
        count, heading = int(spread(random, 12, 200)), random.uniform(0, 7) if shared is None else shared
        bend = random.choice([0, spread(random, 0.02, 0.5)]) if shared is None else 0
        pen.stroke(pen.place(), heading + bend * wander(random, count, 30), spread(random, 0.7, 3.4), uneven)


def hairs(pen: Pen) -> None:
    random = pen.random
    for _ in range(random.integers(4, 12)):
        count = int(spread(random, 6, 90))
        turning = spread(random, 0.04, 0.3) * wander(random, count, spread(random, 1, 12))
        pen.stroke(pen.place(), random.uniform(0, 7) + turning.cumsum(), spread(random, 0.7, 2.8), random.random() / 2)


def cracks(pen: Pen) -> None:
    """Jagged and branching, with chips of emulsion lost along them."""
    random = pen.random
    waiting = [(pen.place(), spread(random, 0.7, 4.5), spread(random, 40, 180)) for _ in range(random.integers(2, 6))]
    while waiting:
        middle, width, length = waiting.pop()
        count = int(length)
        headings = random.uniform(0, 7) + 0.3 * wander(random, count, 20)
        headings += spread(random, 0.1, 0.6) * wander(random, count, spread(random, 1, 4))
        path = pen.stroke(middle, headings, width, random.uniform(0.4, 1.1))
        for point in random.choice(path, random.poisson(count / 70)):
            waiting.append((point, max(0.6, 0.6 * width), spread(random, 5, 45)))
        for point in random.choice(path, random.poisson(count / 60)):
            pen.blob(point + complex(*random.normal(0, 1.5, 2)), width * spread(random, 0.5, 2), 0.35)


def dust(pen: Pen) -> None:
    random = pen.random
    largest, ragged = spread(random, 1.5, 5), random.choice([0, 0.2, 0.35])
    for _ in range(int(spread(random, 12, 120))):
        pen.blob(pen.place(), spread(random, 0.7, largest), ragged)


def flakes(pen: Pen) -> None:
    random = pen.random
    for _ in range(random.integers(2, 6)):
        pen.blob(middle := pen.place(), spread(random, 3, 15), 0.4)
        for _ in range(random.integers(3)):
            headings = random.uniform(0, 7) + 0.4 * wander(random, 40, 3)
            pen.stroke(middle, headings, spread(random, 0.8, 3), 1)


KINDS: dict[Callable[[Pen], None], float] = {scratches: 0.32, hairs: 0.13, cracks: 0.27, dust: 0.22, flakes: 0.06}


def sheet(random: Generator) -> Plane:
    """Marks of one kind, as a scanner of some sharpness sees them."""
    kind = list(KINDS)[random.choice(len(KINDS), p=list(KINDS.values()))]
    pen = Pen(random, 1 if kind in (scratches, hairs, dust) and random.random() < 0.25 else 3)
    kind(pen)
    cover = np.asarray(pen.sheet.reduce(pen.fine), np.float32) / 255
    if kind in (cracks, flakes) and random.random() < 0.6:  # torn paper is fibrous
        fibres = ndimage.gaussian_filter(random.standard_normal(cover.shape, np.float32), 0.8)
        cover = (cover * (0.9 + random.uniform(0.1, 0.6) * fibres)).clip(0, 1)
    return ndimage.gaussian_filter(cover, spread(random, 0.35, 1.1)) if random.random() < 0.5 else cover
