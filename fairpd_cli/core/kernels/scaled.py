"""The passes of a TV step in the metric D = s · (y + floor), which follows the image y as Richardson-Lucy's does.

Images are `aligned`, of shape (channel, depth, row, column). p has three such parts, along columns, rows and depth, and
is zero across the last of each. `numbers` are the three directions' weights and then those named below.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.lanes import Memory, Value, codelet
from fairpd_cli.core.kernels.threads import spread, threads_for

RADIUS, PRIMAL_STEP, DUAL_STEP, SHARE, NEXT_SHARE, LOW, HIGH, FLOOR = range(3, 11)
PREDICT, ASCEND, DESCEND = range(3)


@codelet
def _descend(
    v: Memory, z: Memory, y: Memory, s: Memory, g: Memory, p: Memory, numbers: Memory,
    start: Value, count: Value, size: Value, above: Value, behind: Value, stage: Value,
) -> None:  # fmt: skip
    """clip(z − σD(g + ∇ᵀp)) is predicted in v, or else becomes z, and y follows it."""
    for case in stage.cases((PREDICT, DESCEND)):
        for i, width in count.stretches():
            at, number = start + i, [numbers.repeat(k, width) for k in range(FLOOR + 1)]
            force, mean, old = g.load(at, width), y.load(at, width), z.load(at, width)
            for axis, back in enumerate(list[Value | int]((1, above, behind))):
                part = at + size * axis
                force += number[axis] * (p.load(part - back, width) - p.load(part, width))
            step = number[PRIMAL_STEP] * s.load(at, width) * (mean + number[FLOOR])
            new = (old - step * force).at_least(number[LOW]).at_most(number[HIGH])
            if case == PREDICT:
                v.store(at, new)
            else:
                x = mean + number[SHARE] * (new - old)
                y.store(at, (x + number[NEXT_SHARE] * (new - x)).at_least(number[LOW]).at_most(number[HIGH]))
                z.store(at, new)


@codelet
def _widen(
    widest: Memory, y: Memory, s: Memory, numbers: Memory, start: Value, count: Value, below: Value, ahead: Value
) -> None:
    """Raise each pixel's entry to the largest D at the ends of its differences."""
    for i, width in count.stretches():
        most, floor = widest.load(i, width), numbers.repeat(FLOOR, width)
        for at in (start + i, start + i + 1, start + i + below, start + i + ahead):
            most = most.at_least(s.load(at, width) * (y.load(at, width) + floor))
        widest.store(i, most)


@codelet
def _ascend(
    p: Memory, v: Memory, numbers: Memory, widest: Memory, row: Memory, edge: Memory,
    start: Value, count: Value, size: Value, below: Value, ahead: Value,
) -> None:  # fmt: skip
    """Add τ∇v to p, and its squares to the row. A pixel has one τ, or else the projection would be oblique."""
    for i, width in count.stretches():
        at, weights = start + i, [numbers.repeat(axis, width) for axis in range(3)]
        weights[0] *= edge.load(i, width)
        here, squares = v.load(at, width), row.load(i, width)
        step = numbers.repeat(DUAL_STEP, width) / widest.load(i, width)
        for axis, on in enumerate(list[Value | int]((1, below, ahead))):
            moved = p.load(at + size * axis, width) + step * (weights[axis] * (v.load(at + on, width) - here))
            p.store(at + size * axis, moved)
            squares += moved * moved
        row.store(i, squares)


@codelet
def _shorten(p: Memory, numbers: Memory, row: Memory, start: Value, count: Value, size: Value) -> None:
    for i, width in count.stretches():
        radius, length = numbers.repeat(RADIUS, width), row.load(i, width).sqrt()
        factor = radius.where_below(length, radius / length, 1)
        for axis in range(3):
            p.store(start + i + size * axis, p.load(start + i + size * axis, width) * factor)


@lean_kernel
def _sweep(
    first: int, last: int, stage: int, v: Array, z: Array, y: Array, s: Array, g: Array, p: Array, numbers: Array,
    edge: Array, scratch: Array,
) -> None:  # fmt: skip
    channels, depth, rows, n = y.shape
    row, widest, teams, lines = scratch[first, 0], scratch[first, 1], len(scratch), depth * rows
    for line in range(lines * first // teams, lines * last // teams):
        if stage == ASCEND:
            below, ahead = n * (line % rows + 1 < rows), rows * n * (line + rows < lines)
            for i in range(n):
                row[i] = widest[i] = 0
            for c in range(channels):
                _widen(widest, y, s, numbers, (c * lines + line) * n, n, below, ahead)
            for c in range(channels):
                _ascend(p, v, numbers, widest, row, edge, (c * lines + line) * n, n, y.size, below, ahead)
            for c in range(channels):
                _shorten(p, numbers, row, (c * lines + line) * n, n, y.size)
        else:  # p is zero in the last row and slice, which stand in for those before the first.
            above, behind = n if line % rows else (1 - rows) * n, rows * n if line >= rows else (rows - lines) * n
            for c in range(channels):
                _descend(v, z, y, s, g, p, numbers, (c * lines + line) * n, n, y.size, above, behind, stage)


def step(z: Array, y: Array, s: Array, g: Array, p: Array, spare: Array, numbers: Array) -> None:
    """Move p, z and y on, given the data term's gradient g at y."""
    edge, numbers = np.ones(z.shape[3], z.dtype), numbers.astype(z.dtype)
    scratch, edge[-1] = np.empty((threads_for(2 * z.size), 2, z.shape[3] + 32), z.dtype), 0
    for stage in (PREDICT, ASCEND, DESCEND):
        spread(_sweep, len(scratch), 2 * z.size, stage, spare, z, y, s, g, p, numbers, edge, scratch)
