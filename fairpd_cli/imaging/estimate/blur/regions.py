"""The blur of each region of a photograph, or none where no kernel is to be trusted.

Each cell of a grid has a few rivals: the kernel of the whole picture, that kernel refitted to the cell, a kernel grown
from the line or disk that the cell's spectrum shows, and no blur. Their marginal likelihoods give each a chance. The
one chosen has the least expected squared error under those chances. So a kernel is used where the likely rivals agree
on what it would change, and a bold kernel that the others contradict is not.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur import edges, local, pyramid, support
from fairpd_cli.imaging.estimate.blur.alternate import AlternationSettings, improve
from fairpd_cli.imaging.estimate.blur.edgetaper import EdgeTapered, power, transfer
from fairpd_cli.imaging.estimate.blur.likelihood import VIEWS, IsotropicLikelihood, MarginalLikelihood
from fairpd_cli.imaging.psf import shapes

SHORTEST = 288
"""A picture with a shorter side than this has too few windows that differ."""
# In pixels of the picture as it is worked on: its area at most, a cell's side, its window's, and the longest kernel.
_AREA, _CELL, _WINDOW, _LONGEST = 720 * 576, 128, 192, 64
_MOST_CELLS = 12
_REFIT, _PRICE, _TURNS = AlternationSettings(threshold=2.5), 2e-3, 4
# A chance falls by e for the first cost. No blur starts ahead by the second, less the third times the share of cells
# that are clearly blurred. The whole picture's kernel starts ahead by half the third times the share that take it, and
# by the fourth, since it was not fitted to the cell's noise. They were chosen on seven simulated film frames, three
# real ones and three sharp pictures.
_TEMPERATURE, _FOR_NONE, _FOR_COMPANY, _FOR_WHOLE = 0.05, 0.14, 0.6, 0.04
# The weight of |∇x|² in the Wiener filter that stands for the deblurring.
_SMOOTHING = 0.1
# One kernel serves if its picture differs from that of the grid by under this share of what the grid changes.
_EVEN = 0.03
_POINT = np.ones((1, 1), np.float32)


class Regions(NamedTuple):
    """A grid of flat PSFs, in which a point marks what is left alone."""

    grid: Array
    kept: float
    """The share of the cells that are left alone."""
    longest: int
    """The extent of the longest kernel, in pixels."""
    is_even: bool
    """Whether the whole picture's kernel would give nearly the same picture."""


def survey(picture: Array, known: Array, whole: Array, progress: Callable[[float], None]) -> Regions:
    """`whole` is the kernel that was found for all of the picture."""
    small, clear, scale, cells = _reduced(picture, known, _extent(whole) / _LONGEST)
    shown = local.likeliest(small, clear, cells)
    shared = _shrunk(whole, scale)
    found = []
    for number, cell in enumerate(np.ndindex(cells)):
        middles = (np.add(cell, 0.5) * small.shape / cells).astype(int)
        corner = (middles - _WINDOW // 2).clip(0, np.subtract(small.shape, _WINDOW))
        box = tuple(slice(first, first + _WINDOW) for first in corner)
        found.append(_rivals(small[box], clear[box], shared, shown[number]))
        progress((number + 1) / len(shown))
    # Cells that have too little in them to tell take after the others.
    alone = [(cell.best(_FOR_NONE), cell.akin) for cell in found if len(cell.kernels) > 1] or [(0, [])]
    blurred, akin = np.mean([(index > 0, index in own) for index, own in alone], axis=0)
    best = [cell.best(_FOR_NONE - _FOR_COMPANY * blurred, _FOR_COMPANY * akin / 2) for cell in found]
    changed, apart = np.sum([cell.distances[index, :2] for cell, index in zip(found, best, strict=True)], axis=0)
    chosen = [
        _POINT if index == 0 else whole if index == 1 else _enlarged(cell.kernels[index], scale, whole)
        for cell, index in zip(found, best, strict=True)
    ]
    kept, longest = float(np.mean([kernel is _POINT for kernel in chosen])), max(map(_extent, chosen))
    reach = np.max([np.array(kernel.shape) // 2 for kernel in chosen], axis=0)
    grid = np.array([np.pad(kernel, (reach - np.array(kernel.shape) // 2)[:, None]) for kernel in chosen], np.float64)
    grid /= grid.sum(axis=(1, 2), keepdims=True)
    return Regions(grid.reshape(*cells, *grid.shape[1:]), kept, longest, apart < _EVEN * changed)


def defocus(picture: Array, known: Array) -> float | None:
    """The radius of a defocus that most regions show. A large one is found at a smaller size."""
    for least in (1.0, min(picture.shape) / SHORTEST):
        small, clear, scale, cells = _reduced(picture, known, least)
        if radius := local.defocus(small, clear, cells):
            return radius * scale
    return None


def _reduced(picture: Array, known: Array, least: float) -> tuple[Array, Array, float, tuple[int, int]]:
    """The picture as it is worked on, how many times smaller that is, and its cells."""
    scale = min(max(1.0, math.sqrt(picture.size / _AREA), least), min(picture.shape) / SHORTEST)
    small, clear = pyramid.shrunk(picture, known, scale)
    rows, columns = (min(round(side / _CELL), _MOST_CELLS) for side in small.shape)
    return small, clear, scale, (rows, columns)


class _Rivals(NamedTuple):
    """A cell's kernels. The first is a point, and the second that of the whole picture."""

    kernels: list[Array]
    gains: Array
    """Of each but the first."""
    distances: Array
    """Squared, between the pictures that they give."""

    @property
    def akin(self) -> list[int]:
        """Which are the whole picture's kernel and its refit."""
        return [1, 1 + len(self.gains) // 2] if len(self.gains) else []

    def best(self, for_none: float, for_akin: float = 0.0) -> int:
        scores = np.append(for_none, self.gains)
        scores[self.akin] += for_akin
        chances = special.softmax(scores / _TEMPERATURE)
        return int(np.argmin(self.distances[: len(chances), : len(chances)] @ chances))


def _rivals(part: Array, known: Array, shared: Array, shown: Array | None) -> _Rivals:
    is_empty = not (known.any() and np.ptp(part))
    if is_empty or ((widths := edges.widths(part[None], known[None])) is not None and widths.max() <= edges.SHARP):
        return _Rivals([_POINT], np.zeros(0), _disagreements(part, known, [_POINT, shared]))
    window, _ = pyramid.window(part, known, _WINDOW)
    starts = [shared] if shown is None else [shared, shown]
    kernels = [*starts, *(improve(window, known, kernel, _PRICE, _REFIT, _TURNS) for kernel in starts)]
    gains = _gains(window, known, kernels)
    gains[0] += _FOR_WHOLE if _extent(shared) <= _LONGEST + 2 else -math.inf  # A window says little of a longer one.
    return _Rivals([_POINT, *kernels], gains, _disagreements(part, known, [_POINT, *kernels]))


def _gains(window: Array, known: Array, kernels: list[Array]) -> Array:
    """How much better each kernel explains the window than a scene does that is merely sharp or soft."""
    kinds = (MarginalLikelihood, IsotropicLikelihood)
    costs = [kind(window, known, *view, _LONGEST * 3 // 4) for kind in kinds for view in VIEWS]

    def of(kernel: Array) -> Array:
        return np.array([cost(kernel) for cost in costs])

    widths = [max(round(2 * support.moments(kernel)[1]) / 2, 1.5) for kernel in kernels]
    sharp, soft = of(_POINT), {width: of(shapes.ellipse(width, width, 0)) for width in set(widths)}
    return np.array(
        [(np.minimum(sharp, soft[width]) - of(one)).mean() for one, width in zip(kernels, widths, strict=True)]
    )


def _disagreements(window: Array, known: Array, kernels: list[Array]) -> Array:
    """The squared distances between the pictures that the kernels would give."""
    canvas = EdgeTapered(window, known, _LONGEST)
    seen = fft.rfft2(canvas.picture)
    blurs = [transfer(_centred(kernel), canvas.shape) for kernel in kernels[1:]]
    spectra = [seen, *(seen * blur.conj() / (power(blur) + _SMOOTHING * canvas.laplacian) for blur in blurs)]
    middle = slice((_WINDOW - _CELL) // 2, (_WINDOW + _CELL) // 2)
    pictures = np.array([canvas.invert(spectrum)[middle, middle].ravel() for spectrum in spectra])
    return np.asarray(np.square(pictures[:, None] - pictures).sum(axis=2))


def _extent(kernel: Array) -> int:
    return int(max(np.ptp(places) for places in kernel.nonzero())) + 1


def _centred(kernel: Array, like: Array | None = None) -> Array:
    """With its centre of mass just where that of `like` is, or in the middle. Otherwise cells would shift apart."""

    def offset(one: Array) -> Array:
        return np.subtract(ndimage.center_of_mass(one), np.array(one.shape) // 2)

    move = (0 if like is None else offset(like)) - offset(kernel)
    return np.asarray(ndimage.shift(np.pad(kernel, math.ceil(np.abs(move).max())), move, order=1))


def _shrunk(kernel: Array, scale: float) -> Array:
    if scale > 1:
        kernel = ndimage.gaussian_filter(np.pad(kernel, math.ceil(scale)), 0.3 * math.sqrt(scale**2 - 1), truncate=2.5)
    return support.zoomed(kernel.astype(np.float32), 1 / scale)


def _enlarged(kernel: Array, scale: float, whole: Array) -> Array:
    return _centred(support.zoomed(kernel, scale), whole)
