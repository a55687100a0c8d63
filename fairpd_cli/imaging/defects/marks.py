"""Find dust, hairs, scratches and cracks with the bundled detector, which `training/detector.py` makes."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.runtime import session

WEIGHTS = Path(__file__).with_name("detector.onnx")
_GRID, _WINDOW, _HALO = 16, 1024, 64
_TRAINED_SIDE = 512  # The marks that it knows are those of a scan about this large.
# Log-odds: of a mark's edge, of its core, and of a mark that is evidence of damage.
_EDGE, _CORE, _SURE = -0.5, 1.0, 3.0


def find_marks(luma: Array, strength: float = 1.0) -> Array:
    """True on the marks of a plane from 0 to 1. Each doubling of `strength` adds 1.5 to the log-odds.

    The detector judges each place alone, and a clean picture has a few things that look like marks. So the sure marks
    must add up to evidence that this picture is damaged at all.
    """
    odds = _at_every_scale(luma) + np.float32(1.5 * np.log2(strength))
    marks, count = ndimage.label(odds > _EDGE, np.ones((3, 3)))
    peaks, inside = np.full(count + 1, -np.inf), marks > 0
    np.maximum.at(peaks, marks[inside], odds[inside])
    if (peaks - _SURE).clip(0).sum() < _SURE * max(1, np.sqrt(luma.size) / _TRAINED_SIDE / 2):
        return np.zeros(luma.shape, bool)
    return np.asarray((peaks > _CORE)[marks])


def _at_every_scale(luma: Array) -> Array:
    """The marks of a large scan are wide, so it is searched at half its size too."""
    odds = log_odds(luma)
    if min(luma.shape) < 1.5 * _TRAINED_SIDE:
        return odds
    even = np.pad(luma, [(0, side % 2) for side in luma.shape], "edge")
    coarse = _at_every_scale((even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]) / 4)
    enlarged = ndimage.uniform_filter(coarse.repeat(2, 0).repeat(2, 1), 3)
    return np.asarray(np.maximum(odds, enlarged[: len(luma), : luma.shape[1]] - 0.5))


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
