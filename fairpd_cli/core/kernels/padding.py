"""A convolution on the padding of a periodic canvas: the rows and columns past a frame that lies in its first corner.

The padding is two strips, one turned on its side. Each is copied out with the lines that its blur reads, so that a
tap is one offset in a flat array.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import LANES, Memory, Total, Value, codelet

# Values that are worked out together, in as many registers as keep the multipliers busy.
_STRETCH = 8 * LANES
_PASS = 8  # multiplications that take as long as one value of a plain pass


@codelet
def _sum_taps(
    out: Memory, at: Value, x: Memory, start: Value, way: Value, offsets: Memory, taps: Memory, count: Value
) -> None:
    total = Total(taps.repeat(0, _STRETCH) * x.load(start + way * offsets.index(0), _STRETCH))
    for k, _ in (count - 1).stretches((1,)):
        total.add(taps.repeat(k + 1, _STRETCH) * x.load(start + way * offsets.index(k + 1), _STRETCH))
    out.store(at, total.value)


@lean_kernel
def _filter(out: Array, x: Array, start: int, way: int, offsets: Array, taps: Array) -> None:
    """It reads and writes up to a stretch past the end."""
    for at in range(0, len(out), _STRETCH):
        _sum_taps(out, at, x, start + at, way, offsets, taps, len(taps))


@lean_kernel
def _step(
    x: Array, u: Array, e: Array, move: Array, room: Array, places: Array, offsets: Array, taps: Array, lead: int,
    wanted: Array, numbers: Array,
) -> None:  # fmt: skip
    for c in range(len(x)):
        source, copy, dual, error = x[c], room[c], u[c, lead:], e[c]
        for i in range(len(places)):
            copy[i] = source[places[i]]
        _filter(move, copy, np.int64(0), np.int64(1), offsets, taps)
        for i in range(len(wanted)):
            moved = move[i] * wanted[i]
            dual[i] += numbers[0] * (error[i] - moved - moved - dual[i])
            error[i] -= numbers[1] * moved
        _filter(copy[: len(places)], u[c], lead, np.int64(-1), offsets, taps)


@lean_kernel
def _subtract(x: Array, room: Array, places: Array) -> None:
    for c in range(len(x)):
        target, force = x[c], room[c]
        for i in range(len(places)):
            target[places[i]] -= force[i]


class Strip:
    """out[i, j] = Σ taps[a, b] · x[i + a, j + b], on the rows from `first` on and the columns up to `width`.

    `strides` are the canvas's own along these rows and columns.
    """

    def __init__(self, taps: Array, sizes: tuple[int, ...], strides: tuple[int, ...], first: int, width: int) -> None:
        rows, columns = np.arange(first, sizes[0] + len(taps) - 1), np.arange(width + taps.shape[1] - 1)
        self.places = (rows[:, None] % sizes[0] * strides[0] + columns % sizes[1] * strides[1]).astype("u4").ravel()
        self.wanted = np.tile(columns < width, sizes[0] - first).astype(taps.dtype)
        self.wanted = np.pad(self.wanted, (0, -len(self.wanted) % _STRETCH))
        down, along = np.nonzero(taps)
        self.offsets, self.taps = down * len(columns) + along, taps[down, along]
        self.lead = int(self.offsets.max())
        self.size = self.lead + len(self.places) + taps.shape[1] + _STRETCH
        self.work = len(self.taps) * (len(self.places) + len(self.wanted))
        """The multiplications of one channel, there and back."""


class PaddingState:
    """What the data term's dual variable and its error hold on one strip. Both start at zero."""

    def __init__(self, strip: Strip, channels: int) -> None:
        self._strip, self.work = strip, channels * strip.work / _PASS
        self._u, self._room = np.zeros((2, channels, strip.size), strip.taps.dtype)
        self._error, self._move = np.zeros((channels, len(strip.wanted)), strip.taps.dtype), strip.wanted.copy()

    def step(self, move: Array, gain: float, rho: float) -> None:
        """Take `spectral.data_step` with the blur of this move, which covers the canvas."""
        strip, arrays = self._strip, (move.reshape(len(move), -1), self._u, self._error, self._move, self._room)
        numbers = np.array([gain, rho], move.dtype)
        _step(*arrays, strip.places, strip.offsets, strip.taps, strip.lead, strip.wanted, numbers)

    def take_from(self, force: Array) -> None:
        """Subtract the transposed blur of the dual variable, which the last step left ready."""
        _subtract(force.reshape(len(force), -1), self._room, self._strip.places)


def strips(psf: Array, frame: tuple[int, ...], canvas: tuple[int, ...]) -> list[Strip]:
    """Those of a convolution whose first value is that of the PSF lying in the canvas's corner."""
    taps, found = psf[::-1, ::-1], []
    if frame[0] < canvas[0]:
        found.append(Strip(taps, canvas, (canvas[1], 1), frame[0], canvas[1]))
    if frame[1] < canvas[1]:
        found.append(Strip(taps.T, canvas[::-1], (1, canvas[1]), frame[1], frame[0]))
    return found
