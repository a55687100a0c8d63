"""Whole over-relaxed Chambolle-Pock iterations for ½‖x − b‖² + weight · TV(x) in a box, fused and cache-blocked.

    x̂ = clip(v + a(b − v)),  v = x − σ∇ᵀp,  a = σ/(1 + σ), or 0 where b is missing
    p̂ = project(p + τ∇(2x̂ − x))
    (x, p) += ρ((x̂, p̂) − (x, p))

With a = 1 the known pixels are pinned. In the linear form the data term is ⟨b, x⟩, and x̂ = clip(v − σb).

A line of the image needs only its neighbours, so several iterations run down the image as one wavefront while the
lines are in cache. Each thread takes a strip that narrows by one line a side per iteration, and the wedges between
strips are filled in afterwards. Every pixel gets the same arithmetic as in plain sweeps, whatever the thread count.

The loops run over whole lines, without edge cases: p is zero across the last column, row and slice and stays so, the
differences there are zero, and the arrays have a spare element for the reads that step past their ends.
"""

from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import LANES, Memory, Value, codelet
from fairpd_cli.core.kernels.threads import threads_for, together

# A wavefront's lines should stay in cache: on a 256³ volume, 3 to 5 MB of them ran faster than 8 MB or more.
# The cap on its iterations keeps the wedges between strips small.
_CACHE_BYTES = 4 << 20
_DEEPEST = 24
# Added under square roots, which may take a subnormal number for zero.
_TINY = 1e-36

# The columns of the table of steps. The first two are times the weights of the three directions.
_SIGMA, _TAU, _RHO, _GAIN, _HOLE_GAIN, _KEPT, _RADIUS, _LOW, _HIGH, _LEAST, _COLUMNS = 0, 3, *range(6, 15)
# Two vectors at a time hide some of the time that a square root takes.
_WIDTHS = (2 * LANES, LANES // 2, 1)
# The dual step of one channel is whole. That of colours ends once their squares are summed.
_WHOLE, _SQUARES, _END = range(3)


def _numbers(table: Memory, row: Value) -> dict[int, list[Value]]:
    return {width: [table.repeat(row * _COLUMNS + k, width) for k in range(_COLUMNS)] for width in _WIDTHS}


@codelet
def _primal(
    directions: Value, table: Memory, row: Value, x: Memory, bar: Memory, p: Memory, b: Memory, missing: Memory,
    masked: Value, holes: Value, start: Value, n: Value, size: Value, back: list[Value],
) -> None:  # fmt: skip
    for case in (directions * 2 + masked).cases(range(4, 8)):
        numbers = _numbers(table, row)
        for i, width in n.stretches(_WIDTHS):
            at, number = start + i, numbers[width]
            v = old = x.load(at, width)
            for a in range(case // 2):
                part = at + size * a + 1
                v += number[_SIGMA + a] * (p.load(part, width) - p.load(part - (back[a - 1] if a else 1), width))
            gain = missing.choose(holes + i, number[_HOLE_GAIN], number[_GAIN]) if case % 2 else number[_GAIN]
            v = (v + gain * (b.load(at, width) - number[_KEPT] * v)).at_least(number[_LOW]).at_most(number[_HIGH])
            bar.store(at, v + (v - old))
            x.store(at, v + (number[_RHO] - 1) * (v - old))


@codelet
def _dual(
    directions: Value, table: Memory, row: Value, bar: Memory, p: Memory, edge: Memory, squares: Memory,
    stage: Value, start: Value, n: Value, size: Value, on: list[Value],
) -> None:  # fmt: skip
    for case in (directions * 3 + stage).cases(range(6, 12)):
        numbers, axes = _numbers(table, row), range(case // 3)
        for i, width in n.stretches(_WIDTHS):
            at, number = start + i, numbers[width]
            here, olds = bar.load(at, width), [p.load(at + size * a + 1, width) for a in axes]
            steps, rho = [number[_TAU] * edge.load(i, width), *number[_TAU + 1 : _RHO]], number[_RHO]
            moved = [olds[a] + steps[a] * (bar.load(at + (on[a - 1] if a else 1), width) - here) for a in axes]
            square = number[_LEAST] if case % 3 == _WHOLE else squares.load(i, width)
            if case % 3 != _END:
                square = sum((q * q for q in moved), square)
            if case % 3 == _SQUARES:
                squares.store(i, square)
                continue
            factor = (rho * number[_RADIUS]).over_root(square).at_most(rho)
            for a in axes:
                p.store(at + size * a + 1, factor * moved[a] - (rho - 1) * olds[a])


@lean_kernel
def dual_line(
    shape: tuple[int, int, int, int], directions: int, table: Array, row: int, bar: Array, p: Array, edge: Array,
    squares: Array, line: int, on: tuple[int, int],
) -> None:  # fmt: skip
    """The dual step of one line, in all channels. `on` holds the offsets to the next row and slice, or 0."""
    channels, depth, rows, n = shape
    for i in range(n * (channels > 1)):
        squares[i] = _TINY
    for stage in range(_SQUARES if channels > 1 else _WHOLE, _END + 1 if channels > 1 else _SQUARES):
        for c in range(channels):
            at = (c * depth * rows + line) * n
            _dual(directions, table, row, bar, p, edge, squares, stage, at, n, len(bar) - 1, on)


@lean_kernel
def _sweep(
    region: tuple[int, int, int, int], shape: tuple[int, int, int, int], table: Array,
    x: Array, bar: Array, p: Array, b: Array, missing: Array, edge: Array, squares: Array,
) -> None:  # fmt: skip
    top, top_drift, bottom, bottom_drift = region
    channels, depth, rows, n = shape
    lines, size, masked = depth * rows, len(x), len(missing) > 0
    directions, lag = (3, rows) if depth > 1 else (2, 1)
    for front in range(top, bottom + (len(table) * (1 + bottom_drift) + 1) * lag):
        for t in range(len(table)):
            first, last, line = top + top_drift * t * lag, bottom + bottom_drift * t * lag, front - t * lag
            y = line % rows if depth > 1 else line
            if first <= line < last:
                # The last row and slice of p stand in for those before the first.
                back = n if y else (1 - rows) * n, rows * n if line >= rows else (rows - lines) * n
                for c in range(channels):
                    at = (c * lines + line) * n
                    holes = at if len(missing) == size else line * n
                    _primal(directions, table, t, x, bar, p, b, missing, masked, holes, at, n, size, back)
            if first - (top_drift < 0) * lag <= line - lag < last - (bottom_drift < 0) * lag:
                on = n * (y + (depth > 1) < rows), rows * n * (line < lines)
                dual_line(shape, directions, table, t, bar, p, edge, squares, line - lag, on)


def _staggered(size: int, dtype: np.dtype, place: int, before: int = 0) -> Array:
    """Zeros whose element `before` starts a cache line. Each `place` has its own offset within a memory page, because
    a processor confuses loads and stores that are a whole number of pages apart."""
    raw = np.zeros(size + 8192 // dtype.itemsize, dtype)
    skip = (-raw.ctypes.data % 4096 + 64 + 576 * place) // dtype.itemsize - before
    return raw[skip : skip + size]


class Sweeper:
    """The state (x, p), starting from p = 0. `bar` is the last 2x̂ − x, which the next run does not read."""

    def __init__(self, start: Array, weights: Array, radius: float, box: tuple[float, float]) -> None:
        self.weights, self._radius, self._box = weights, radius, box
        self._allocate(start.shape, start.dtype)
        self.x[...] = start

    def _allocate(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        size, parts = int(np.prod(shape)), 3 if shape[1] > 1 else 2
        self._bar = _staggered(size + 1, dtype, 0)
        self._x, self._p = _staggered(size, dtype, 1), _staggered(parts * size + 1, dtype, 2, before=1)
        self.x, self.p = self._x.reshape(shape), self._p[1:].reshape(parts, *shape)
        self.bar = self._bar[:size].reshape(shape)
        self._edge = np.ones(shape[3], dtype)
        self._edge[-1] = 0
        self.arrays = self._x, self._bar, self._p, self._edge

    def promote(self) -> None:
        """Go on in double precision."""
        x, p = self.x, self.p
        self._allocate(x.shape, np.dtype(np.float64))
        self.x[...], self.p[...] = x, p

    def table(self, steps: ArrayLike, linear: bool = False) -> Array:
        """The rows of `run`'s steps as the kernel reads them."""
        steps = np.asarray(steps)
        table = np.empty((len(steps), _COLUMNS), self.x.dtype)
        table[:, :_RHO] = (steps[:, :2, None] * self.weights).reshape(-1, _RHO)
        table[:, _RHO:_KEPT], table[:, _KEPT:] = steps[:, 2:], (not linear, self._radius, *self._box, _TINY)
        if linear:
            table[:, _GAIN] = table[:, _HOLE_GAIN] = -steps[:, 0]
        return table

    def run(
        self, steps: Array, b: Array, missing: Array | None = None, linear: bool = False, within: range | None = None
    ) -> None:
        """Take one iteration for each row (σ, τ, ρ, a, a where `missing`) of `steps`.

        `within` these rows, or slices of a volume, the rest stays as it is.
        """
        channels, depth, rows, columns = shape = self.x.shape
        holes = np.zeros(0, np.uint8) if missing is None else missing.reshape(-1).view(np.uint8)
        arrays = (self._x, self._bar, self._p, b.reshape(-1), holes, self._edge)
        whole, lag = (depth, rows) if depth > 1 else (rows, 1)
        start, units = (within.start, len(within)) if within else (0, whole)
        if start + units < whole:
            beyond = np.s_[:, start + units] if depth > 1 else np.s_[:, 0, start + units]
            self.bar[beyond] = self.x[beyond]
        strips = max(1, min(threads_for(2 * len(steps) * self.x.size * units / whole), units // 2))
        unit_bytes = (3 + len(self.p)) * channels * lag * columns * self.x.itemsize
        deepest = min(_DEEPEST, max(2, _CACHE_BYTES // unit_bytes), units // strips // 2 if strips > 1 else _DEEPEST)
        cuts = [(start + units * i // strips) * lag for i in range(strips + 1)]
        narrowing = [(a, int(a > cuts[0]), b, -int(b < cuts[-1])) for a, b in pairwise(cuts)]
        wedges = [(cut, -1, cut, 1) for cut in cuts[1:-1]]
        scales = np.empty((strips, columns + 32), self.x.dtype)
        table = self.table(steps, linear)
        calls = -(-len(steps) // deepest)
        for call in range(calls):
            part = table[len(steps) * call // calls : len(steps) * (call + 1) // calls]
            for regions in (narrowing, wedges):
                together([partial(_sweep, region, shape, part, *arrays, scales[i]) for i, region in enumerate(regions)])
