"""One frame as it was stored, and what has been found out about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fairpd_cli._types import Array

Window = tuple[slice, slice]
WHOLE = (slice(None), slice(None))
_NEARLY = 0.98


class Bits:
    """A picture of true and false in an eighth of a byte a pixel."""

    def __init__(self, flags: Array) -> None:
        self._packed, self._width = np.packbits(flags, axis=1), flags.shape[1]

    def __getitem__(self, window: Window) -> Array:
        return np.unpackbits(self._packed[window[0]], axis=1, count=self._width)[:, window[1]].view(bool)


@dataclass(eq=False)
class Frame:
    """It shows gain · (the scene through `motion`, blurred by `blur`) + offset. Its pixels stay in their own type."""

    stored: Array
    """(channel, row, column)."""
    unit: float = 1.0
    """The stored value that is 1 in the scene."""
    absent: Bits | None = None
    """Where its file holds no value."""
    hot: Bits | None = None
    outliers: Bits | None = None
    region: Bits | None = None
    """Where to align it, if not everywhere."""
    placed: Array | None = None
    """Its header's map from (row, column, 1) to the sky or the ground."""
    motion: Array = field(default_factory=lambda: np.eye(3))
    """The homography from (row, column, 1) in the first frame to this one."""
    model: str = "none"
    agreement: float | None = None
    gain: Array = field(default_factory=lambda: np.ones(1))
    offset: Array = field(default_factory=lambda: np.zeros(1))
    blur: float = 0.0
    """The variance of the Gaussian by which it is softer than the typical frame, in its own pixels."""
    sigma: float = 0.0
    """Its noise, once it has the first frame's brightness."""
    rejected: float = 0.0

    @property
    def shape(self) -> tuple[int, ...]:
        """Rows and columns."""
        return tuple(self.stored.shape[1:])

    def values(self, window: Window = WHOLE) -> Array:
        """Floats with the first frame's brightness, and NaN where a value is missing."""
        values = np.multiply(self.stored[:, *window], (1 / (self.unit * self.gain))[:, None, None], dtype=self._wide)
        values = np.ascontiguousarray(values, np.float32)
        values -= (self.offset / self.gain).astype(np.float32)[:, None, None]
        for bits in filter(None, (self.absent, self.hot, self.outliers)):
            np.copyto(values, np.nan, where=bits[window])
        return values

    def clipped(self, values: Array) -> Array:
        """Where some of its `values` are at the top of its integer type, or as near as JPEG leaves them."""
        top = np.iinfo(self.stored.dtype).max / self.unit if self.stored.dtype.kind == "u" else np.inf
        return np.asarray(values >= ((_NEARLY * top - self.offset) / self.gain).astype(np.float32)[:, None, None])

    def grey(self) -> Array:
        """The mean of the channels."""
        values = self.values()
        return values.mean(0) if len(values) > 1 else values[0]

    @property
    def _wide(self) -> np.dtype[np.floating]:
        return np.result_type(self.stored.dtype, np.float32)


def scaling(rows: float, columns: float, top: float = 0.0, left: float = 0.0) -> Array:
    """The homography that multiplies coordinates, and then adds to them."""
    return np.array([[rows, 0, top], [0, columns, left], [0, 0, 1.0]])


def finer_by(factors: Sequence[float]) -> Array:
    """The homography to a grid with so many times the rows and columns, over the same field."""
    return scaling(*factors, *((factor - 1) / 2 for factor in factors))


def mapped(homography: Array, points: Array) -> Array:
    """Where a homography takes a list of (row, column)."""
    moved = points @ homography[:, :2].T + homography[:, 2]
    return np.asarray(moved[:, :2] / moved[:, 2:])


def corners(shape: tuple[int, ...]) -> Array:
    """Those of a frame."""
    return np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]]) * (np.array(shape) - 1)


def smoothed(picture: Array, side: int, passes: int = 1) -> Array:
    """Means over squares along the last two axes. They leave out NaN, and are NaN where most of a square is."""
    from scipy.ndimage import uniform_filter

    def blurred(x: Array) -> Array:
        for _ in range(passes):
            x = uniform_filter(x, side, axes=(-2, -1))
        return x

    lost = np.isnan(picture)
    if not lost.any():
        return blurred(picture)
    known = blurred((~lost).astype(np.float32))
    return np.asarray(blurred(np.where(lost, 0, picture)) / np.where(known > 0.4, known, np.nan))
