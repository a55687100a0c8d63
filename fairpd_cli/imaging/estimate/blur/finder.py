"""A small trained network that gives each window of a picture a kernel, and says how far that is to be trusted.

It works in turns. Each shows it the window's `lags`, its kernel so far, and those of its neighbours.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging import runtime
from fairpd_cli.imaging.estimate.blur import lags

_FILE = Path(__file__).with_name("finder.onnx")
_BATCH = 8  # More windows at once would leave the processor's cache.


class Verdicts(NamedTuple):
    """One value for each window. A gain is the logarithm of the factor by which the squared error should fall."""

    gain: Array
    """With the kernel that it found."""
    given_gain: Array
    """With the kernel that it was given."""
    sureness: Array
    """The cosine that it expects between its kernel and the true one."""
    size: Array
    """log(1 + r), where r is the blur's RMS radius. This may be more than a kernel can hold."""
    smoothing: Array
    """The weight of |∇x|² that it chose in training is 0.02 exp(2 tanh(smoothing))."""


class Finder:
    """The windows of a grey picture about the middles of a grid of cells, and their blur after one turn."""

    def __init__(self, picture: Array, known: Array, grid: tuple[int, int]) -> None:
        self.grid, self.cells = grid, np.array(list(np.ndindex(grid)))
        self.windows = lags.described(*lags.cut(picture, known, grid))
        self.kernels = lags.points(len(self.cells))
        self.verdicts = Verdicts(*np.zeros((5, len(self.cells)), np.float32))
        self.turn()

    @property
    def stakes(self) -> Array:
        """Each window's share of the picture's edges, and so about its share of the error that a blur makes."""
        energies = lags.edge_energy(self.windows) + 1e-20
        return np.asarray(energies / energies.sum())

    @property
    def radius(self) -> float:
        """The typical RMS radius of the blur."""
        return float(np.expm1(self.stakes @ self.verdicts.size))

    def turn(self) -> None:
        """Improve every kernel."""
        others = lags.around(self.cells, self.windows, self.kernels, self.verdicts.sureness)
        found = []
        for first in range(0, len(self.kernels), _BATCH):
            part = slice(first, first + _BATCH)
            windows = lags.Windows(*(field[part] for field in self.windows))
            beside = lags.Around(*(field[part] for field in others))
            inputs = lags.evidence(windows, self.kernels[part], beside)
            for index in range(len(windows.levels)):
                found.append(runtime.session(_FILE).run(None, {name: x[index, None] for name, x in inputs.items()}))
        logs, verdicts = map(np.concatenate, zip(*found, strict=True))
        self.kernels, self.verdicts = np.exp(logs.clip(-30)), Verdicts(*verdicts.T)
