"""The blur of each region of a photograph, as the finder sees it on a copy of the size that suits the blur."""

import math
from collections.abc import Callable

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import each
from fairpd_cli.imaging.estimate.blur import lags, pyramid, rings, support
from fairpd_cli.imaging.estimate.blur.alternate import improve
from fairpd_cli.imaging.estimate.blur.finder import Finder
from fairpd_cli.imaging.estimate.blur.likelihood import VIEWS, MarginalLikelihood

# The finder was trained on cells between these sides. It is surest of kernels of up to this RMS radius.
_LEAST_CELL, _CELL, _RADIUS = 60, 100, 8.0
# The cells of a survey, and of a glance at one size. The first size has at least this side.
_MOST_CELLS, _GLANCED_CELLS, _SMALLEST = 48, 12, 2 * lags.SIDE
# A cell's kernel is made exact on a window of this side, by so many turns of least squares, at this price.
_WINDOW, _TURNS, _PRICE = 160, 3, 2e-3
_COMPARED_CELLS = 5
_POINT = np.ones((1, 1), np.float32)


class Regions:
    """The finder's cells, on a copy of a grey picture that is `scale` times smaller. It has taken its first turn."""

    def __init__(self, picture: Array, known: Array) -> None:
        self.scale = _scale(picture, known)
        self._small = pyramid.shrunk(picture, known, self.scale)
        self.finder = _finder(*self._small, _MOST_CELLS, self.scale)
        if self.scale == 1 and self.finder.radius > _RADIUS and min(picture.shape) >= 2 * lags.SIDE:
            self.scale, self._small = 2, pyramid.shrunk(picture, known, 2)
            self.finder = _finder(*self._small, _MOST_CELLS, self.scale)
        self._exact: dict[int, Array] = {}

    @property
    def gain(self) -> float:
        """The natural logarithm of the factor by which the finder expects to cut the picture's squared error."""
        return float(-np.log(self.finder.stakes @ np.exp(-self.finder.verdicts.gain.clip(0))))

    @property
    def consensus(self) -> Array:
        """The mean of the kernels, in which the sure ones count most."""
        return support.trimmed(np.tensordot(self._votes, self.finder.kernels, 1))

    @property
    def agreement(self) -> float:
        """The mean cosine between the cells' kernels and their mean."""
        kernels = self.finder.kernels.reshape(len(self._votes), -1)
        return float(np.linalg.norm(self._votes @ (kernels / np.linalg.norm(kernels, axis=1, keepdims=True))))

    @property
    def _votes(self) -> Array:
        votes = self.finder.verdicts.sureness.clip(0.05, 1) ** 6 * np.sqrt(self.finder.stakes)
        return np.asarray(votes / votes.sum())

    def defocus(self, picture: Array, known: Array) -> float | None:
        """The radius in the full-size picture, if the kernels are round and the busier cells show a disk's rings."""
        if not support.is_round(self.consensus):
            return None
        rough = max(2 * support.moments(self.consensus)[1] * self.scale, 2.0)
        scale = max(min(rough / _RADIUS, min(picture.shape) / lags.SIDE), 1)
        small, clear = pyramid.shrunk(picture, known, scale)
        windows, clear = lags.cut(small, clear, _cells(small, _MOST_CELLS))
        spreads = windows.std(axis=(1, 2))
        busy = spreads >= np.median(spreads)
        radius = rings.defocus(windows[busy], clear[busy], 0.6 * rough / scale, 1.6 * rough / scale)
        return radius and radius * scale

    def advantage(self, whole: Array) -> float:
        """How much likelier one kernel of the full-size picture is than their own, in cells with much at stake."""
        shared, found = support.zoomed(whole.astype(np.float32), 1 / self.scale), []
        ranked = np.argsort(-self.finder.stakes)
        cells = ranked[: 2 * _COMPARED_CELLS : 2]
        for cell in cells:
            cost = MarginalLikelihood(*self._window(cell), *VIEWS[0], max(*shared.shape, lags.TAPS))
            found.append(cost(self.exact(cell)) - cost(shared))
        return float(np.average(found, weights=self.finder.stakes[cells]))

    def exact(self, cell: int) -> Array:
        """The cell's kernel after least squares. The mean of two ways to take the turns errs less than either.

        A round one stays as the finder gave it, since least squares would break it up.
        """
        if cell not in self._exact:
            window, start = self._window(cell), support.trimmed(self.finder.kernels[cell])
            ways = () if support.is_round(start) else pyramid.VARIANTS[:2]
            fits = [improve(*window, start, _PRICE, way, _TURNS) for way in ways] or [start]
            self._exact[cell] = support.stacked(list(map(support.centred, fits))).mean(axis=0)
        return self._exact[cell]

    def grid(self, used: Array, progress: Callable[[float], None]) -> Array:
        """Flat PSFs for the full-size picture, with a point in each cell that is not `used`."""
        for done, row in enumerate(np.arange(len(used)).reshape(self.finder.grid)):
            each(self.exact, row[used[row]].tolist())
            progress((done + 1) / self.finder.grid[0])
        chosen = [support.zoomed(self.exact(cell), self.scale) if use else _POINT for cell, use in enumerate(used)]
        grid = support.stacked(chosen).astype(np.float64)
        return np.asarray(grid / grid.sum(axis=(1, 2), keepdims=True)).reshape(*self.finder.grid, *grid.shape[1:])

    def _window(self, cell: int) -> tuple[Array, Array]:
        picture, known = self._small
        middle = (self.finder.cells[cell] + 0.5) * picture.shape / self.finder.grid
        corner = np.maximum(np.minimum(middle - _WINDOW / 2, np.subtract(picture.shape, _WINDOW)), 0).astype(int)
        box = tuple(slice(first, first + _WINDOW) for first in corner)
        return pyramid.window(picture[box], known[box], _WINDOW)


def _scale(picture: Array, known: Array) -> int:
    """How many times smaller the picture must be for its blur to fit the finder. Small copies are asked first."""
    scale = min(picture.shape) // _SMALLEST
    while scale > 1:
        finder = _finder(*pyramid.shrunk(picture, known, scale), _GLANCED_CELLS)
        if (enough := math.ceil(scale * finder.radius / _RADIUS)) > scale / 3:
            return min(enough, min(picture.shape) // lags.SIDE)
        scale //= 3
    return 1


def _finder(picture: Array, known: Array, most: int, scale: int = 1) -> Finder:
    return Finder(picture, known, _cells(picture, most, scale))


def _cells(picture: Array, most: int, scale: int = 1) -> tuple[int, int]:
    cell = max(_CELL / scale, _LEAST_CELL, math.sqrt(picture.size / most))
    rows, columns = (min(max(round(side / cell), 1), most) for side in picture.shape)
    return rows, columns
