"""The objective and the dual objective of pointwise TV models, in one pass."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import LANES, Memory, Total, Value, codelet
from fairpd_cli.core.kernels.threads import spread, threads_for

_WIDTHS = (2 * LANES, LANES // 2, 1)
# So many pixels are summed in the image's own precision. Their sums are added up in double.
_SPAN = 1024
# The places in `constants`, which starts with the weights of the three directions.
_LOW, _HIGH, _SOFTNESS, _CONSTANTS = range(3, 7)
_SUMS = 4


@codelet
def _add_sums(
    directions: Value, constants: Memory, x: Memory, p: Memory, b: Memory, missing: Memory | None, edge: Memory,
    squares: Memory, sums: Memory, places: list[Value], count: Value, size: Value, back: list[Value], on: list[Value],
) -> None:  # fmt: skip
    """Add a span of one channel to three of the sums and to the pixels' squared differences."""
    start, holes, column, out = places
    for case in directions.cases((2, 3)):
        numbers = {width: [constants.repeat(k, width) for k in range(_CONSTANTS)] for width in _WIDTHS}
        totals = {width: [Total(numbers[width][0] * 0) for _ in range(3)] for width in _WIDTHS}
        for i, width in count.stretches(_WIDTHS):
            at, (*weights, low, high, softness) = start + i, numbers[width]
            here, known, square = x.load(at, width), b.load(at, width), squares.load(i, width)
            pulls = []
            for a in range(case):
                pulls.append(weights[a] * (p.load(at + size * a - back[a], width) - p.load(at + size * a, width)))
                difference = (weights[a] if a else edge.load(column + i, width)) * (x.load(at + on[a], width) - here)
                square += difference * difference
            squares.store(i, square)
            # ∇ᵀp sums to zero, so values can be measured from the middle of the box, which keeps their digits.
            force, middle, reach = sum(pulls[1:], pulls[0]), (low + high) * 0.5, (high - low) * 0.5
            move = softness * (-force).at_least(low - known).at_most(high - known)
            fit, dual = (here - known) * (here - known), force * (known - middle) + move * (force + move * 0.5)
            if missing:
                fit = missing.choose(holes + i, softness * 0, fit)
                dual = missing.choose(holes + i, reach * force.at_most(-force), dual)
            for total, term in zip(totals[width], (fit, dual, force * (here - middle)), strict=True):
                total.add(term)
        for k in range(3):
            sums.store(out + k, sum((totals[width][k].value.summed() for width in _WIDTHS), sums.load(out + k, 1)))


@codelet
def _add_roots(squares: Memory, constants: Memory, sums: Memory, out: Value, count: Value) -> None:
    """Add up the pixels' lengths, and clear their squares."""
    zeros = {width: constants.repeat(0, width) * 0 for width in _WIDTHS}
    totals = {width: Total(zeros[width]) for width in _WIDTHS}
    for i, width in count.stretches(_WIDTHS):
        totals[width].add(squares.load(i, width).sqrt())
        squares.store(i, zeros[width])
    sums.store(out, sum((total.value.summed() for total in totals.values()), sums.load(out, 1)))


@lean_kernel
def _sums(
    first: int, last: int, sums: Array, x: Array, p: Array, b: Array, missing: Array | None, masks: int,
    constants: Array, edge: Array, scratch: Array,
) -> None:  # fmt: skip
    channels, depth, rows, n = x.shape
    lines, teams, squares = depth * rows, len(scratch), scratch[first]
    for line in range(lines * first // teams, lines * last // teams):
        y, column = line % rows, 0
        # p is zero across the last column, row and slice, which stand in for those before the first.
        above, behind = n if y else (1 - rows) * n, rows * n if line >= rows else (rows - lines) * n
        while column < n:
            # The image's first and last pixels go alone, so that nothing is read beyond the arrays.
            is_first = line + column == 0
            count = 1 if is_first or column == n - 1 else min(_SPAN, n - (line == lines - 1) - column)
            back = 1 - n if is_first else 1, above, behind
            on = 1 * (column < n - 1), n * (y + 1 < rows), rows * n * (line + rows < lines)
            for c in range(channels):
                at, holes = (c * lines + line) * n + column, (c * (masks > 1) * lines + line) * n + column
                places = at, holes, column, line * _SUMS
                _add_sums(len(p), constants, x, p, b, missing, edge, squares, sums, places, count, x.size, back, on)
            _add_roots(squares, constants, sums, line * _SUMS + 3, count)
            column += count


def gap_sums(
    x: Array, p: Array, b: Array, missing: Array | None, weights: Array, box: tuple[float, float], pinned: bool
) -> tuple[float, float, float, float]:
    """½‖x − b‖²; the least ½‖t − b‖² + ⟨∇ᵀp, t⟩ over t in the box; ⟨∇ᵀp, x⟩; and TV(x).

    Squares are summed where b is known. If `pinned`, t must equal b there.
    p must be zero across the last column, row and slice.
    """
    holes = (None, 0) if missing is None else (np.ascontiguousarray(missing).view(np.uint8), len(missing))
    sums = np.zeros((x.shape[1] * x.shape[2], _SUMS))
    scratch = np.zeros((threads_for(2 * x.size), _SPAN + 32), x.dtype)
    constants = np.array([*weights, *box, not pinned], x.dtype)
    edge = np.full(x.shape[3], weights[0], x.dtype)
    edge[-1] = 0
    arrays = (*map(np.ascontiguousarray, (x, p, b)), *holes, constants, edge, scratch)
    spread(_sums, len(scratch), 2 * x.size, sums, *arrays)
    fit, dual, pairing, variation = sums.sum(axis=0).tolist()
    return fit / 2, dual, pairing, variation
