"""Whole over-relaxed Chambolle-Pock iterations for ½‖x − b‖² + weight · TV(x) in a box, fused and cache-blocked.

    x̂ = clip(v + a(b − v)),  v = x − σ∇ᵀp,  a = σ/(1 + σ), or 0 where b is missing
    p̂ = project(p + τ∇(2x̂ − x))
    (x, p) += ρ((x̂, p̂) − (x, p))

With a = 1 the known pixels are pinned. In the linear form the data term is ⟨b, x⟩, and x̂ = clip(v − σb). With local
steps (`tv_steps.py`), each pixel has its own factors of σ and τ, and its a follows from its own σ.

A line of the image needs only its neighbours, so several iterations run down the image as one wavefront while the
lines are in cache. Each thread takes a strip that narrows by one line a side per iteration, and the wedges between
strips are filled in afterwards. Every pixel gets the same arithmetic as in plain sweeps, whatever the thread count.

The loops run over whole lines, without edge cases: p is zero across the last column, row and slice and stays so, the
differences there are zero, and the arrays have a spare element for the reads that step past their ends.
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import LANES, Memory, Value, codelet
from fairpd_cli.core.kernels.threads import threads_for, together
from fairpd_cli.core.kernels.tv_steps import choose_local_steps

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


class _Primal(NamedTuple):
    """The primal step of one channel's line, as a part of codelets. `back` holds the offsets to the row and the slice
    before, and `places` where the line starts in x, in `missing` and in `local`."""

    x: Memory
    bar: Memory
    p: Memory
    b: Memory
    missing: Memory | None
    local: Memory | None
    places: list[Value]
    size: Value
    back: list[Value]

    def step(self, directions: int, number: list[Value], i: Value, width: int) -> Value:
        """Move x, and return 2x̂ − x."""
        at, hole, pixel = (start + i for start in self.places)
        p, parts = self.p, [at + self.size * a + 1 for a in range(directions)]
        pulls = [
            number[_SIGMA + a] * (p.load(part, width) - p.load(part - (self.back[a - 1] if a else 1), width))
            for a, part in enumerate(parts)
        ]
        old = self.x.load(at, width)
        gain = self.missing.choose(hole, number[_HOLE_GAIN], number[_GAIN]) if self.missing else number[_GAIN]
        if self.local:
            own = self.local.load(pixel, width)
            v, gain = old + own * sum(pulls[1:], pulls[0]), own / (own + gain)
        else:
            v = sum(pulls, old)
        v = (v + gain * (self.b.load(at, width) - number[_KEPT] * v)).at_least(number[_LOW]).at_most(number[_HIGH])
        self.x.store(at, v + (number[_RHO] - 1) * (v - old))
        self.bar.store(at, bar := v + (v - old))
        return bar


def _ascended(
    number: list[Value], olds: list[Value], here: Value, ahead: list[Value], edge: Value, own: Value | None
) -> list[Value]:
    """p + τ∇bar, given bar here and at the next pixel in each direction."""
    steps = [number[_TAU] * edge, *number[_TAU + 1 : _RHO]]
    return [old + (own * tau if own else tau) * (bar - here) for old, tau, bar in zip(olds, steps, ahead, strict=False)]


def _projected(number: list[Value], olds: list[Value], moved: list[Value], square: Value) -> list[Value]:
    """The relaxed p, given the squared length of the pixel's whole vector."""
    rho = number[_RHO]
    factor = (rho * number[_RADIUS]).over_root(square).at_most(rho)
    return [factor * q - (rho - 1) * old for q, old in zip(moved, olds, strict=True)]


@codelet
def _primal(
    directions: Value, table: Memory, row: Value, x: Memory, bar: Memory, p: Memory, b: Memory, missing: Memory | None,
    local: Memory | None, places: list[Value], n: Value, size: Value, back: list[Value],
) -> None:  # fmt: skip
    for case in directions.cases((2, 3)):
        numbers = _numbers(table, row)
        for i, width in n.stretches(_WIDTHS):
            _Primal(x, bar, p, b, missing, local, places, size, back).step(case, numbers[width], i, width)


@codelet
def _dual(
    directions: Value, table: Memory, row: Value, bar: Memory, p: Memory, edge: Memory, squares: Memory,
    local: Memory | None, pixel: Value, stage: Value, start: Value, n: Value, size: Value, on: list[Value],
) -> None:  # fmt: skip
    for case in (directions * 3 + stage).cases(range(6, 12)):
        numbers, axes = _numbers(table, row), range(case // 3)
        for i, width in n.stretches(_WIDTHS):
            at, number = start + i, numbers[width]
            olds = [p.load(at + size * a + 1, width) for a in axes]
            ahead = [bar.load(at + (on[a - 1] if a else 1), width) for a in axes]
            own = local.load(pixel + i, width) if local else None
            moved = _ascended(number, olds, bar.load(at, width), ahead, edge.load(i, width), own)
            square = number[_LEAST] if case % 3 == _WHOLE else squares.load(i, width)
            if case % 3 != _END:
                square = sum((q * q for q in moved), square)
            if case % 3 == _SQUARES:
                squares.store(i, square)
                continue
            for a, new in enumerate(_projected(number, olds, moved, square)):
                p.store(at + size * a + 1, new)


@codelet
def _both(
    table: Memory, row: Value, x: Memory, bar: Memory, p: Memory, b: Memory, missing: Memory | None,
    local: Memory | None, edge: Memory, start: Value, count: Value, n: Value, size: Value,
) -> None:  # fmt: skip
    """The primal step of a row of a flat grey picture and the dual step of the row above, in one loop."""
    numbers, primal = _numbers(table, row), _Primal(x, bar, p, b, missing, local, [start] * 3, size, [n])
    for i, width in count.stretches(_WIDTHS):
        at, number = start - n + i, numbers[width]
        olds = [p.load(at + size * a + 1, width) for a in range(2)]
        here, right, mask = bar.load(at, width), bar.load(at + 1, width), edge.load(i, width)
        own = local.load(size + at, width) if local else None
        moved = _ascended(number, olds, here, [right, primal.step(2, number, i, width)], mask, own)
        for a, new in enumerate(_projected(number, olds, moved, sum((q * q for q in moved), number[_LEAST]))):
            p.store(at + size * a + 1, new)


@lean_kernel
def dual_line(
    shape: tuple[int, int, int, int], directions: int, table: Array, row: int, bar: Array, p: Array, edge: Array,
    squares: Array, local: Array | None, line: int, span: tuple[int, int], on: tuple[int, int],
) -> None:  # fmt: skip
    """The dual step of one line, in all channels. `on` holds the offsets to the next row and slice, or 0.

    `span` holds the first column and the number of columns, and `edge` starts at that column.
    """
    (channels, depth, rows, n), (left, count) = shape, span
    for i in range(count * (channels > 1)):
        squares[i] = _TINY
    for stage in range(_SQUARES if channels > 1 else _WHOLE, _END + 1 if channels > 1 else _SQUARES):
        for c in range(channels):
            at, pixel = (c * depth * rows + line) * n + left, (depth * rows + line) * n + left
            _dual(directions, table, row, bar, p, edge, squares, local, pixel, stage, at, count, len(bar) - 1, on)


@lean_kernel
def _sweep(
    region: tuple[int, int, int, int], shape: tuple[int, int, int, int], table: Array, x: Array, bar: Array, p: Array,
    b: Array, missing: Array | None, masks: int, local: Array | None, edge: Array, span: tuple[int, int],
    squares: Array,
) -> None:  # fmt: skip
    left, count = span
    top, top_drift, bottom, bottom_drift = region
    channels, depth, rows, n = shape
    lines, size = depth * rows, len(x)
    directions, lag = (3, rows) if depth > 1 else (2, 1)
    for front in range(top, bottom + (len(table) * (1 + bottom_drift) + 1) * lag):
        for t in range(len(table)):
            first, last, line = top + top_drift * t * lag, bottom + bottom_drift * t * lag, front - t * lag
            has_primal = first <= line < last
            has_dual = first - (top_drift < 0) * lag <= line - lag < last - (bottom_drift < 0) * lag
            if has_primal and has_dual and channels * depth == 1:
                _both(table, t, x, bar, p, b, missing, local, edge, line * n + left, count, n, size)
                continue
            y = line % rows if depth > 1 else line
            if has_primal:
                # The last row and slice of p stand in for those before the first.
                back = n if y else (1 - rows) * n, rows * n if line >= rows else (rows - lines) * n
                for c in range(channels):
                    pixel = line * n + left
                    places = c * lines * n + pixel, c * (masks > 1) * lines * n + pixel, pixel
                    _primal(directions, table, t, x, bar, p, b, missing, local, places, count, size, back)
            if has_dual:
                on = n * (y + (depth > 1) < rows), rows * n * (line < lines)
                dual_line(shape, directions, table, t, bar, p, edge, squares, local, line - lag, span, on)


class Window(NamedTuple):
    """Some rows of a flat picture or slices of a volume, and some columns of those."""

    lines: range
    columns: range


def _staggered(size: int, dtype: np.dtype, place: int, before: int = 0) -> Array:
    """Zeros whose element `before` starts a cache line. Each `place` has its own offset within a memory page, because
    a processor confuses loads and stores that are a whole number of pages apart."""
    raw = np.zeros(size + 8192 // dtype.itemsize, dtype)
    skip = (-raw.ctypes.data % 4096 + 64 + 576 * place) // dtype.itemsize - before
    return raw[skip : skip + size]


class Sweeper:
    """The state (x, p), starting from p = 0. `bar` is the last 2x̂ − x, which the next run does not read."""

    local: Array | None = None
    """Each pixel's factors of σ and of τ, once `localise` has chosen them."""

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
        if self.local is not None:
            self.local = self.local.astype(np.float64)

    def localise(self, missing: Array, usual: float, floor: float) -> None:
        """Give each pixel steps that suit x as it is now: σ times (floor + the length of ∇x around it / usual)."""
        if self.local is None:
            self.local = _staggered(2 * self.x[0].size, self.x.dtype, 3).reshape(2, *self.x.shape[1:])
        choose_local_steps(self.x, missing, self.weights, usual, floor, self.local)

    def table(self, steps: ArrayLike, linear: bool = False) -> Array:
        """The rows of `run`'s steps as the kernel reads them."""
        steps = np.asarray(steps)
        table = np.empty((len(steps), _COLUMNS), self.x.dtype)
        table[:, :_RHO] = (steps[:, :2, None] * self.weights).reshape(-1, _RHO)
        table[:, _RHO:_KEPT], table[:, _KEPT:] = steps[:, 2:], (not linear, self._radius, *self._box, _TINY)
        if linear:
            table[:, _GAIN] = table[:, _HOLE_GAIN] = -steps[:, 0]
        if self.local is not None:  # For a factor s of σ, a = s/(s + this).
            with np.errstate(divide="ignore"):
                table[:, _GAIN:_KEPT] = 1 / steps[:, 3:] - 1
        return table

    def run(
        self, steps: Array, b: Array, missing: Array | None = None, linear: bool = False, within: Window | None = None
    ) -> None:
        """Take one iteration for each row (σ, τ, ρ, a, a where `missing`) of `steps`.

        Only what lies `within` a window moves.
        """
        channels, depth, rows, columns = shape = self.x.shape
        holes = (None, 0) if missing is None else (missing.reshape(-1).view(np.uint8), len(missing))
        local = None if self.local is None else self.local.reshape(-1)
        whole, lag = (depth, rows) if depth > 1 else (rows, 1)
        lines, across = within or (range(whole), range(columns))
        start, units, span = lines.start, len(lines), (across.start, len(across))
        arrays = (self._x, self._bar, self._p, b.reshape(-1), *holes, local, self._edge[across.start :], span)
        if across.stop < columns:
            self.bar[..., across.stop] = self.x[..., across.stop]
        if start + units < whole:
            beyond = np.s_[:, start + units] if depth > 1 else np.s_[:, 0, start + units]
            self.bar[beyond] = self.x[beyond]
        strips = max(1, min(threads_for(2 * len(steps) * channels * units * lag * len(across)), units // 2))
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
