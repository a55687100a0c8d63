"""Run the estimator on one grey or colour plane of any size, in windows of bounded memory.

The survey weighs the evidence of noise in each cell of 8 × 8 pixels. That is averaged over a sliding window, and the
remover is conditioned on the average.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.runtime import session

CELL = 8
_POOL = 24  # cells to either side, with weights that fall linearly. Fewer mistake texture, and more miss local noise
_MARGIN = 5  # cells. The remover reaches 8, but past 5 a value moves by under a hundredth of the noise
_LONGEST = 64  # cells in a window's side
_DISTRUST = 16  # a filled-in cell looks quiet, which the survey favours, so its known share counts to this power
Window = tuple[slice, ...]
_FOLDER = Path(__file__).parent


class Told(NamedTuple):
    """What is known of the damage, on the picture's scale. What is 0 is judged from the picture."""

    sigma: float = 0.0
    """The level of white noise, which is then all there is."""
    blocks: float = 0.0
    """JPEG's quantisation, as `Origin.jpeg_blocks` measures it."""


def estimate_plane(
    plane: Array, told: Told, missing: Array | None, origin: tuple[int, int], tick: Callable[[float], None]
) -> tuple[Array, Array]:
    """The noise of a (1 or 3, row, column) plane, and the (row, column) RMS error that is left without it.

    Neighbours should differ by about 0.02, as in training. The cells have a corner at `origin`.
    """
    leads = [-start % CELL for start in origin]
    places = [
        np.pad(np.arange(size), (lead, -(lead + size) % CELL), "reflect")
        for lead, size in zip(leads, plane.shape[1:], strict=True)
    ]
    cells = len(places[0]) // CELL, len(places[1]) // CELL

    def cut(array: Array, window: Window) -> Array:
        rows, columns = (along[part] for along, part in zip(places, _pixels(window), strict=True))
        return array.take(rows, axis=-2).take(columns, axis=-1)

    remover = session(_FOLDER / "remover.onnx")
    if told.sigma:
        evidence = np.zeros((remover.get_inputs()[1].shape[1], *cells), np.float32)
    else:
        evidence = _survey(plane, missing, cells, cut)
    facts = np.array([*told, len(plane) == 3], np.float32).reshape(1, 3, 1, 1)
    error = np.empty((CELL * cells[0], CELL * cells[1]), np.float32)
    noise = np.empty((len(plane), *error.shape), np.float32)
    windows = list(_windows(cells, _MARGIN))
    for done, (read, keep, write) in enumerate(windows, 1):
        image = _in_colour(cut(plane, read))
        inputs = {"image": image, "evidence": _pooled(evidence, read)[None], "told": facts}
        restored, spreads = remover.run(["restored", "spreads"], inputs)
        taken = image[0][:, *_pixels(keep)] - restored[0][:, *_pixels(keep)]
        noise[:, *_pixels(write)] = taken if len(plane) == 3 else taken.mean(axis=0)
        error[_pixels(write)] = spreads[0, 0].repeat(2, axis=0).repeat(2, axis=1)[_pixels(keep)]
        # Far inside a constant area there is no evidence, and no noise.
        if not told.sigma and not (seen := inputs["evidence"][0, 0][keep] > 0).all():
            seen = seen.repeat(CELL, axis=0).repeat(CELL, axis=1)
            noise[:, *_pixels(write)] = np.where(seen, noise[:, *_pixels(write)], 0)
            error[_pixels(write)] = np.where(seen, error[_pixels(write)], 0)
        tick(done / len(windows))
    inside = tuple(slice(lead, lead + size) for lead, size in zip(leads, plane.shape[1:], strict=True))
    return noise[:, *inside], error[inside]


def _survey(
    plane: Array, missing: Array | None, cells: tuple[int, int], cut: Callable[[Array, Window], Array]
) -> Array:
    """The evidence of each cell. A constant one has none, and filled-in values weigh against one."""
    survey = session(_FOLDER / "survey.onnx")
    evidence = None
    for read, keep, write in _windows(cells, 1):
        found = survey.run(None, {"image": _in_colour(cut(plane, read))})[0][0]
        evidence = np.empty((len(found), *cells), np.float32) if evidence is None else evidence
        part = cut(plane, write)
        corners = part[:, ::CELL, ::CELL].repeat(CELL, axis=1).repeat(CELL, axis=2)
        evidence[:, *write] = found[:, *keep] * (_share_of_cell((part != corners).any(axis=0)) > 0)
        if missing is not None:
            evidence[:, *write] *= _share_of_cell(~cut(missing, write)) ** _DISTRUST
    assert evidence is not None
    return evidence


def _share_of_cell(flags: Array) -> Array:
    rows = flags.reshape(-1, CELL, flags.shape[1]).sum(axis=1, dtype=np.uint8)
    return np.asarray(rows.reshape(len(rows), -1, CELL).sum(axis=2, dtype=np.float32) / CELL**2)


def _pooled(evidence: Array, window: Window) -> Array:
    """The weighted sums around each cell of a window."""
    near, tents = [], []
    for part, size in zip(window, evidence.shape[1:], strict=True):
        near.append(slice(max(part.start - _POOL, 0), min(part.stop + _POOL, size)))
        distances = np.abs(np.subtract.outer(np.r_[part], np.r_[near[-1]]))
        tents.append(np.maximum(1 - distances / (_POOL + 1), 0).astype(np.float32))
    return np.asarray(tents[0] @ evidence[:, *near] @ tents[1].T)


def _windows(cells: tuple[int, int], margin: int) -> Iterator[tuple[Window, ...]]:
    """In cells: what each window reads, which part of its result is kept, and where that goes."""
    axes = []
    for size in cells:
        count = math.ceil(size / _LONGEST)
        cuts = []
        for start, stop in itertools.pairwise(size * part // count for part in range(count + 1)):
            first = max(start - margin, 0)
            cuts.append(
                (slice(first, min(stop + margin, size)), slice(start - first, stop - first), slice(start, stop))
            )
        axes.append(cuts)
    return (tuple(zip(rows, columns, strict=True)) for rows, columns in itertools.product(*axes))


def _pixels(window: Window) -> Window:
    return tuple(slice(CELL * part.start, CELL * part.stop) for part in window)


def _in_colour(window: Array) -> Array:
    return np.ascontiguousarray(np.broadcast_to(window, (1, 3, *window.shape[1:])), np.float32)
