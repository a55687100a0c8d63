"""Find dust, hairs, scratches and cracks with the bundled detector, which `training/detector.py` makes."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.defects.masks import halved
from fairpd_cli.imaging.runtime import session

WEIGHTS = Path(__file__).with_name("detector.onnx")
_GRID, _WINDOW, _HALO = 16, 1024, 64
_LARGE, _SMALLEST = 640, 240  # Sides: of a scan that is also searched reduced, and of its least reduction.
_DOUBT = 0.5  # Taken from the log-odds of a reduction, since a wide mark that is false costs more.
# Log-odds: of a mark's edge, of its core, and of a mark that is evidence of damage.
_EDGE, _CORE, _SURE = -0.5, 1.0, 3.0


def find_marks(luma: Array, strength: float = 1.0) -> Array:
    """True on the marks of a plane from 0 to 1. Each doubling of `strength` adds 1.5 to the log-odds.

    The marks of a large scan are wider than those that the detector knows, so it is searched at smaller sizes too.
    """
    bias = float(1.5 * np.log2(strength))
    found, small, scale = _marks(log_odds(luma), bias), luma, 1
    while min(luma.shape) >= _LARGE and min(small.shape) >= 2 * _SMALLEST:
        small, scale = halved(small), 2 * scale
        marks = _marks(log_odds(small) - _DOUBT, bias)
        found |= marks.repeat(scale, 0).repeat(scale, 1)[: len(luma), : luma.shape[1]]
    return found


def _marks(odds: Array, bias: float) -> Array:
    """The detector judges each place alone, and a clean picture has a few things that look like marks.

    So the sure marks must add up to evidence that this picture is damaged at all, and a larger picture needs more.
    """
    marks, count = ndimage.label(odds > _EDGE - bias, np.ones((3, 3)))
    peaks, inside = np.full(count + 1, -np.inf), marks > 0
    np.maximum.at(peaks, marks[inside], odds[inside])
    if np.sum((peaks + max(bias, 0) - _SURE).clip(0) ** 2) < _SURE**2 * max(1, np.sqrt(odds.size) / _LARGE):
        return np.zeros(odds.shape, bool)
    return np.asarray((peaks > _CORE - bias)[marks])


def log_odds(luma: Array) -> Array:
    """That each pixel of a plane from 0 to 1 is better filled than kept: the mean of two passes, one of them turned."""
    return np.asarray(_one_pass(luma) + _one_pass(luma[::-1, ::-1].T).T[::-1, ::-1]) / 2


def _one_pass(luma: Array) -> Array:
    rows, columns = luma.shape
    wide = np.pad(luma.astype(np.float32), [(_GRID, _GRID + -side % _GRID) for side in luma.shape], "edge")
    odds, network = np.empty_like(wide), session(WEIGHTS)
    for top in range(0, len(wide), _WINDOW):
        for left in range(0, wide.shape[1], _WINDOW):
            above, before = min(top, _HALO), min(left, _HALO)
            window = wide[top - above : top + _WINDOW + _HALO, left - before : left + _WINDOW + _HALO]
            answer = network.run(None, {"image": np.ascontiguousarray(window)[None, None]})[0][0, 0]
            odds[top : top + _WINDOW, left : left + _WINDOW] = answer[above:, before:][:_WINDOW, :_WINDOW]
    return odds[_GRID : _GRID + rows, _GRID : _GRID + columns]
