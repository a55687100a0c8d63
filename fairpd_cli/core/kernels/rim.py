"""A flat blur on the rim of a periodic canvas: the rows and columns past a frame that lies in its first corner.

The rim is two strips, one of them turned on its side. Each is copied out with the lines that its blur reads, so that a
tap is one offset in a flat array.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.lanes import LANES, Memory, Total, Value, codelet
from fairpd_cli.core.kernels.threads import spread

# Values that are worked out together, in as many registers as keep the multipliers busy.
_STRETCH = 8 * LANES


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
def _forward(
    first: int, last: int, out: Array, x: Array, room: Array, places: Array, offsets: Array, taps: Array, lead: int,
    wanted: Array,
) -> None:  # fmt: skip
    for c in range(first, last):
        source, copy, target = x[c], room[c], out[c, lead:][: len(wanted)]
        for i in range(len(places)):
            copy[i] = source[places[i]]
        _filter(target, copy, np.int64(0), np.int64(1), offsets, taps)
        for i in range(len(wanted)):
            target[i] *= wanted[i]


@lean_kernel
def _subtract_adjoint(
    first: int, last: int, x: Array, u: Array, room: Array, places: Array, offsets: Array, taps: Array, lead: int
) -> None:
    for c in range(first, last):
        target, copy = x[c], room[c, : len(places)]
        _filter(copy, u[c], lead, np.int64(-1), offsets, taps)
        for i in range(len(places)):
            target[places[i]] -= copy[i]


class Strip:
    """out[i, j] = Σ taps[a, b] · x[i + a, j + b], on the rows from `first` on and the columns up to `width`.

    `strides` are the canvas's own along these rows and columns.
    """

    def __init__(self, taps: Array, sizes: tuple[int, ...], strides: tuple[int, ...], first: int, width: int) -> None:
        rows, columns = np.arange(first, sizes[0] + len(taps) - 1), np.arange(width + taps.shape[1] - 1)
        self._places = (rows[:, None] % sizes[0] * strides[0] + columns % sizes[1] * strides[1]).astype("u4").ravel()
        self._wanted = np.tile(columns < width, sizes[0] - first).astype(taps.dtype)
        self._wanted = np.pad(self._wanted, (0, -len(self._wanted) % _STRETCH))
        down, along = np.nonzero(taps)
        self._offsets, self._taps = down * len(columns) + along, taps[down, along]
        self._lead = int(self._offsets.max())
        self._size = self._lead + len(self._places) + taps.shape[1] + _STRETCH
        self.work = len(self._taps) * (len(self._places) + len(self._wanted))
        """The multiplications of one channel, there and back."""

    def zeros(self, channels: int) -> Array:
        """Room for the strip's values. The zeros around them must stay."""
        return np.zeros((channels, self._size), self._taps.dtype)

    def forward(self, x: Array, out: Array, room: Array) -> None:
        """Write the blur of the canvas x."""
        arrays = x.reshape(len(x), -1), room, self._places, self._offsets, self._taps, self._lead, self._wanted
        spread(_forward, len(x), len(x) * self.work / 16, out, *arrays)

    def subtract_adjoint(self, u: Array, x: Array, room: Array) -> None:
        """Take the transposed blur of the strip's values from the canvas x."""
        arrays = u, room, self._places, self._offsets, self._taps, self._lead
        spread(_subtract_adjoint, len(x), len(x) * self.work / 16, x.reshape(len(x), -1), *arrays)


def strips(psf: Array, frame: tuple[int, ...], canvas: tuple[int, ...]) -> list[Strip]:
    """Those of a convolution whose first value is that of the PSF lying in the canvas's corner."""
    taps, found = psf[::-1, ::-1], []
    if frame[0] < canvas[0]:
        found.append(Strip(taps, canvas, (canvas[1], 1), frame[0], canvas[1]))
    if frame[1] < canvas[1]:
        found.append(Strip(taps.T, canvas[::-1], (1, canvas[1]), frame[1], frame[0]))
    return found
