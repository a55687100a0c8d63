"""The passes of a TV step in the metric D = s · (y + floor), which follows the image y as Richardson-Lucy's does.

Images are `aligned`, of shape (channel, depth, row, column). p has three such parts, along columns, rows and depth, and
is zero across the last of each. `numbers` are the three directions' weights and then those named below.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import Memory, Value, codelet
from fairpd_cli.core.kernels.threads import in_three_stages, spread, threads_for

RADIUS, PRIMAL_STEP, DUAL_STEP, SHARE, NEXT_SHARE, LOW, HIGH, FLOOR = range(3, 11)
PREDICT, ASCEND, DESCEND = 1, 2, 4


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
    first: int, last: int, work: int, v: Array, z: Array, y: Array, s: Array, g: Array, p: Array, numbers: Array,
    edge: Array, scratch: Array,
) -> None:  # fmt: skip
    """With all three stages, the first slice has been predicted already, and its descent is left for later."""
    channels, depth, rows, n = y.shape
    row, widest, lines, lag = scratch[0], scratch[1], depth * rows, rows if work & ASCEND else 0
    for turn in range(3 * first, 3 * last):
        stage = 1 << turn % 3
        line = turn // 3 + lag * (stage == PREDICT)
        if not work & stage or not first + lag * (stage == DESCEND) <= line < last:
            continue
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


@lean_kernel
def _squares(first: int, last: int, sums: Array, y: Array, g: Array, p: Array, numbers: Array, rows_of: Array) -> None:
    channels, depth, rows, n = y.shape
    radius, sigma, tau, low, high = (
        numbers[RADIUS],
        numbers[PRIMAL_STEP],
        numbers[DUAL_STEP],
        numbers[LOW],
        numbers[HIGH],
    )
    teams, zero = len(rows_of), numbers[FLOOR] - numbers[FLOOR]
    pull, scale, slopes = rows_of[first, 0, :n], rows_of[first, 1, :n], rows_of[first, 2:]
    for line in range(len(sums) * first // teams, len(sums) * last // teams):
        z, r = line // rows, line % rows
        left = data = pulls = dual = moved = slope = size = zero
        for i in range(n):
            scale[i] = 0
        for c in range(channels):
            here, force = y[c, z, r], g[c, z, r]
            for i in range(n):
                pull[i] = slopes[3 * c, i] = 0
            for a in range(3):  # p is zero in the last row and slice, which stand in for those before the first.
                own, out, weight = p[a, c, z, r], slopes[3 * c + a], numbers[a]
                ahead = (
                    here[1:] if a == 0 else y[c, z, min(r + 1, rows - 1)] if a == 1 else y[c, min(z + 1, depth - 1), r]
                )
                behind, after = (own, pull[1:]) if a == 0 else (p[a, c, z - (a == 2), r - (a == 1)], pull)
                for i in range(len(ahead)):
                    out[i] = weight * (ahead[i] - here[i])
                    after[i] += weight * behind[i]
                for i in range(n):
                    pull[i] -= weight * own[i]
                    scale[i] += (own[i] + tau * out[i]) ** 2
            for i in range(n):
                left += min(max(force[i] + pull[i], (here[i] - high) / sigma), (here[i] - low) / sigma) ** 2
                data, pulls, size = data + force[i] ** 2, pulls + pull[i] ** 2, size + here[i] ** 2
        for i in range(n):
            length = np.sqrt(scale[i])
            scale[i] = radius / length if length > radius else zero + np.float32(1)
        for part in range(3 * channels):
            own, out = p[part % 3, part // 3, z, r], slopes[part]
            for i in range(n):
                moved += ((scale[i] * (own[i] + tau * out[i]) - own[i]) / tau) ** 2
                dual, slope = dual + own[i] ** 2, slope + out[i] ** 2
        for k, total in enumerate((left, data, pulls, dual, moved, slope, size)):
            sums[line, k] = total


def norms(y: Array, g: Array, p: Array, numbers: Array) -> list[float]:
    """Those of g + ∇ᵀp within the box, g, ∇ᵀp, p, the dual step's move over its length, ∇y and y."""
    sums = np.empty((y.shape[1] * y.shape[2], 7))
    rows_of = np.empty((threads_for(8 * y.size), 2 + 3 * len(y), y.shape[3] + 32), y.dtype)
    spread(_squares, len(rows_of), 8 * y.size, sums, y, g, p, numbers.astype(y.dtype), rows_of)
    return [float(norm) for norm in np.sqrt(sums.sum(axis=0))]


def step(z: Array, y: Array, s: Array, g: Array, p: Array, spare: Array, numbers: Array) -> None:
    """Move p, z and y on, given the data term's gradient g at y. It is one pass over the arrays."""
    _, depth, rows, columns = z.shape
    edge, scratch = np.ones(columns, z.dtype), np.empty((threads_for(4 * z.size), 2, columns + 32), z.dtype)
    edge[-1] = 0
    arrays = spare, z, y, s, g, p, numbers.astype(z.dtype), edge
    in_three_stages(_sweep, depth, rows, arrays, scratch)
