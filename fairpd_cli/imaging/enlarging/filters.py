"""Which of the usual filters shrank a picture: box, bicubic or Lanczos.

A box lets through more of the finest detail, and Lanczos more of the middle. A multinomial logistic regression reads
that from the moments of a few bands. `python -m training.filters` fits it.
"""

import json
from pathlib import Path

import numpy as np
from scipy import fft, special

from fairpd_cli._types import Array

COEFFICIENTS = Path(__file__).with_name("filters.json")
SHORTEST = 16
_POWERS = (0.5, 1, 2, 4)
"""The low moments follow texture, and the high ones the strongest edges."""


def features(grey: Array) -> Array:
    """The logarithms of each band's moments, less their mean so that contrast does not matter, and then a 1."""
    grey = (grey / (grey.std() or 1)).astype(np.float32)
    cosines, turns = fft.dct(np.eye(8, dtype=np.float32), norm="ortho", axis=0)[1:], (grey, grey.T)
    windows = (np.lib.stride_tricks.sliding_window_view(turn, 8, axis=1).reshape(-1, 8) for turn in turns)
    bands = [*np.concatenate([cosines @ lines.T for lines in windows], axis=1)]
    bands += [np.concatenate([np.diff(turn, order).ravel() for turn in turns]) for order in (1, 2, 3)]
    bands += [np.diff(np.diff(grey, order, 0), order, 1) for order in (1, 2, 4)]
    sizes = (np.abs(band) + 1e-4 for band in bands)
    logs = np.array([np.log(np.mean(size**power)) / power for size in sizes for power in _POWERS], float)
    return np.append(logs - logs.mean(), 1)


def chances(grey: Array) -> Array:
    """Those of the three filters, for a (row, column) picture of at least `SHORTEST` pixels a side."""
    return np.asarray(special.softmax(features(grey) @ np.array(json.loads(COEFFICIENTS.read_text()))))
