"""Run the estimator on one grey or colour plane of any size, in windows of bounded memory.

The survey weighs the evidence of noise in each cell of 8 × 8 pixels. That is averaged over a sliding window, and the
remover is conditioned on the average.
"""

import itertools
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import threads
from fairpd_cli.imaging.estimate.pilot.mirror import mirrored
from fairpd_cli.imaging.runtime import session

CELL = 8
_POOL = 24  # cells to either side, with weights that fall linearly. Fewer mistake texture, and more miss local noise
_MARGIN = 5  # cells. The remover reaches 8, but past 5 a value moves by under a hundredth of the noise
_LONGEST = 72  # cells in a window's side
_AT_ONCE = 2  # windows, each of which takes up to 200 MB. More threads than that share their work
_DISTRUST = 16  # a filled-in cell looks quiet, which the survey favours, so its known share counts to this power
Box = tuple[slice, ...]
_FOLDER = Path(__file__).parent


class Told(NamedTuple):
    """What is known of the damage, on the picture's scale. What is 0 is judged from the picture."""

    sigma: float = 0.0
    """The level of white noise, which is then all there is."""
    blocks: float = 0.0
    """JPEG's quantisation, as `Origin.jpeg_blocks` measures it."""
    thorough: bool = False
    """With `sigma`: whether to run the wider network for white noise, which takes 1.4 times as long."""


def estimate_plane(
    plane: Array, told: Told, missing: Array | None, origin: tuple[int, int], tick: Callable[[float], None]
) -> tuple[Array, Array]:
    """The noise of a (1 or 3, row, column) plane, and the (row, column) RMS error that is left without it.

    Neighbours should differ by about 0.02, as in training. The cells have a corner at `origin`.
    """
    grid = _Grid(plane.shape[1:], (-origin[0] % CELL, -origin[1] % CELL))
    windows, done = grid.windows(_MARGIN), itertools.count(1)
    remover = _shared(_FOLDER / ("white.onnx" if told.thorough else "remover.onnx"), windows)
    evidence = None if told.sigma else _survey(plane, missing, grid)
    facts = np.array([told.sigma, told.blocks, len(plane) == 3], np.float32).reshape(1, 3, 1, 1)
    noise, error = np.empty(plane.shape, np.float32), np.empty(plane.shape[1:], np.float32)

    def remove(window: _Window) -> None:
        image = _in_colour(grid.cut(plane, window.read))
        cells = remover.get_inputs()[1].shape[1], *(side // CELL for side in image.shape[2:])
        around = np.zeros(cells, np.float32) if evidence is None else _pooled(evidence, window.read)
        taken, left = remover.run(None, {"image": image, "evidence": around[None], "told": facts})
        taken, left = taken[0] if len(plane) == 3 else taken[0].mean(axis=0, keepdims=True), _spread(left[0, 0], 2)
        # Far inside a constant area there is no evidence, and no noise.
        if evidence is not None and not (seen := around[0] > 0).all():
            taken, left = (np.where(_spread(seen, CELL), part, 0) for part in (taken, left))
        there, here = grid.pixels(window)
        noise[:, *there], error[there] = taken[:, *here], left[here]
        tick(next(done) / len(windows))

    threads.each(remove, windows, _AT_ONCE)
    return noise, error


class _Window(NamedTuple):
    """The cells that are read, and those among them whose result is kept."""

    read: Box
    kept: Box


class _Grid(NamedTuple):
    """Whole cells over a plane. They start `leads` pixels before it."""

    sizes: tuple[int, ...]
    leads: tuple[int, int]

    @property
    def cells(self) -> list[int]:
        return [math.ceil((lead + size) / CELL) for lead, size in zip(self.leads, self.sizes, strict=True)]

    def windows(self, margin: int) -> list[_Window]:
        axes = []
        for size in self.cells:
            count = math.ceil(size / _LONGEST)
            edges = itertools.pairwise(size * part // count for part in range(count + 1))
            axes.append([(slice(max(a - margin, 0), min(b + margin, size)), slice(a, b)) for a, b in edges])
        return [_Window(*zip(rows, columns, strict=True)) for rows, columns in itertools.product(*axes)]

    def cut(self, plane: Array, cells: Box) -> Array:
        return mirrored(plane, self._box(cells), "reflect")

    def pixels(self, window: _Window) -> tuple[Box, Box]:
        """Where a window's kept pixels are in the plane, and where in the window."""
        kept = zip(self._box(window.kept), self.sizes, strict=True)
        there = tuple(slice(max(part.start, 0), min(part.stop, size)) for part, size in kept)
        return there, _within(there, self._box(window.read))

    def _box(self, cells: Box) -> Box:
        parts = zip(cells, self.leads, strict=True)
        return tuple(slice(CELL * part.start - lead, CELL * part.stop - lead) for part, lead in parts)


def _shared(path: Path, windows: list[_Window]) -> Any:
    """A session with the threads that have no window of their own."""
    return session(path, max(threads.get_threads() + 1 - min(len(windows), _AT_ONCE), 1))


def _survey(plane: Array, missing: Array | None, grid: _Grid) -> Array:
    """The evidence of each cell. A constant one has none, and filled-in values weigh against one."""
    windows = grid.windows(1)
    survey = _shared(_FOLDER / "survey.onnx", windows)
    evidence = np.empty((survey.get_outputs()[0].shape[1], *grid.cells), np.float32)

    def weigh(window: _Window) -> None:
        part = grid.cut(plane, window.read)
        found = survey.run(None, {"image": _in_colour(part)})[0][0]
        rows = part.reshape(len(part), -1, CELL, part.shape[2])
        found *= _share_of_cell((rows != rows[:, :, :1, ::CELL].repeat(CELL, axis=3)).any(axis=0)) > 0
        if missing is not None:
            found *= _share_of_cell(~grid.cut(missing, window.read)) ** _DISTRUST
        evidence[:, *window.kept] = found[:, *_within(window.kept, window.read)]

    threads.each(weigh, windows, _AT_ONCE)
    return evidence


def _share_of_cell(flags: Array) -> Array:
    rows = flags.reshape(-1, CELL, flags.shape[-1]).sum(axis=1, dtype=np.uint8)
    return np.asarray(rows.reshape(len(rows), -1, CELL).sum(axis=2, dtype=np.float32) / CELL**2)


def _pooled(evidence: Array, window: Box) -> Array:
    """The weighted sums around each cell of a window."""
    near, tents = [], []
    for part, size in zip(window, evidence.shape[1:], strict=True):
        near.append(slice(max(part.start - _POOL, 0), min(part.stop + _POOL, size)))
        distances = np.abs(np.subtract.outer(np.r_[part], np.r_[near[-1]]))
        tents.append(np.maximum(1 - distances / (_POOL + 1), 0).astype(np.float32))
    return np.asarray(tents[0] @ evidence[:, *near] @ tents[1].T)


def _within(inner: Box, outer: Box) -> Box:
    return tuple(slice(a.start - b.start, a.stop - b.start) for a, b in zip(inner, outer, strict=True))


def _spread(cells: Array, side: int) -> Array:
    return cells.repeat(side, axis=1).repeat(side, axis=0)


def _in_colour(window: Array) -> Array:
    return np.ascontiguousarray(np.broadcast_to(window, (1, 3, *window.shape[1:])), np.float32)
