"""Which of the usual filters shrank a picture: box, bicubic or Lanczos.

A box lets through more of the finest detail, and Lanczos more of the middle. A multinomial logistic regression reads
that from the moments of a few bands. `python -m training.filters` fits it.
"""

import json
from pathlib import Path

import numpy as np

from fairpd_cli._types import Array

COEFFICIENTS = Path(__file__).with_name("filters.json")
SHORTEST = 16


def features(grey: Array) -> Array:
    """The logarithms of each band's moments, less their mean so that contrast does not matter, and then a 1."""
    grey = (grey / (grey.std() or 1)).astype(np.float32)
    waves = np.cos(np.pi / 8 * np.outer(range(1, 8), np.arange(8) + 0.5)).astype(np.float32) / 2  # of the DCT
    turns = grey, np.ascontiguousarray(grey.T)
    shifted = (np.stack([turn[at : len(turn) - 7 + at].ravel() for at in range(8)]) for turn in turns)
    bands = [*np.concatenate([waves @ lines for lines in shifted], axis=1)]
    bands += [np.concatenate([np.diff(turn, order).ravel() for turn in turns]) for order in (1, 2, 3)]
    bands += [np.diff(np.diff(grey, order, 0), order, 1) for order in (1, 2, 4)]
    logs = np.concatenate([_log_moments(np.abs(band) + 1e-4) for band in bands])
    return np.append(logs - logs.mean(), 1)


def _log_moments(size: Array) -> Array:
    """Of the powers ½, 1, 2 and 4. The low ones follow texture, and the high ones the strongest edges."""
    means = [np.sqrt(size).mean(), size.mean(), (square := np.square(size)).mean(), np.square(square).mean()]
    return np.asarray(np.log(np.array(means, float)) / (0.5, 1, 2, 4))


def chances(grey: Array) -> Array:
    """Those of the three filters, for a (row, column) picture of at least `SHORTEST` pixels a side."""
    logs = features(grey) @ np.array(json.loads(COEFFICIENTS.read_text()))
    odds = np.exp(logs - logs.max())
    return np.asarray(odds / odds.sum())


def most_detailed(plane: Array, known: Array, side: int) -> tuple[slice, slice]:
    """About `side`² pixels whose known ones differ most from their neighbours."""
    rows = min(len(plane), max(side, side**2 // plane.shape[1]))
    columns = min(plane.shape[1], max(side, side**2 // rows))
    step = max(1, min(plane.shape) // 256)
    here, there = np.s_[:-1:step, :-1:step], np.s_[1::step, 1::step]
    sums = np.pad(np.square(plane[here] - plane[there], dtype=float) * (known[here] & known[there]), (1, 0))
    high, wide = (max((size - 1) // step, 1) for size in (rows, columns))
    sums = sums.cumsum(0).cumsum(1)
    boxes = sums[high:, wide:] - sums[high:, :-wide] - sums[:-high, wide:] + sums[:-high, :-wide]
    top, left = np.minimum(
        step * np.array(divmod(boxes.argmax(), boxes.shape[1])), np.subtract(plane.shape, (rows, columns))
    )
    return slice(top, top + rows), slice(left, left + columns)
