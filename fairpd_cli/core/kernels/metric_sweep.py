"""All that an iteration of TV deblurring does to the image after its FFT solve, in one pass. Given the move m:

    x̄ = x − 2m,    x −= ρm,    z and p take their relaxed dual steps at x̄,    m ← z + ∇ᵀp

z is the dual variable of the box. m may lie in the corner of a larger canvas, whose rest is set to zero.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import Memory, Value, codelet
from fairpd_cli.core.kernels.threads import in_three_stages, threads_for
from fairpd_cli.core.kernels.tv_sweep import Sweeper, dual_line

_RHO, _BOX_STEP, _LOW, _HIGH, _WEIGHTS = range(5)
_MOVE, _ASCEND, _FORCE = 1, 2, 4


@codelet
def _move(numbers: Memory, x: Memory, bar: Memory, z: Memory, m: Memory, start: Value, place: Value, n: Value) -> None:
    for i, width in n.stretches():
        rho, step, low, high = (numbers.repeat(k, width) for k in range(_WEIGHTS))
        old, move, wall = x.load(start + i, width), m.load(place + i, width), z.load(start + i, width)
        ahead = old - move - move
        x.store(start + i, old - rho * move)
        bar.store(start + i, ahead)
        below = wall + step * (ahead - low)
        pushed = below.where_below(0, below, (wall + step * (ahead - high)).at_least(0))
        z.store(start + i, wall + rho * (pushed - wall))


@codelet
def _force(
    directions: Value, numbers: Memory, z: Memory, p: Memory, m: Memory,
    start: Value, place: Value, n: Value, size: Value, back: list[Value],
) -> None:  # fmt: skip
    for case in directions.cases((2, 3)):
        for i, width in n.stretches():
            force = z.load(start + i, width)
            for a in range(case):
                part = start + i + size * a + 1
                behind = p.load(part - (back[a - 1] if a else 1), width)
                force += numbers.repeat(_WEIGHTS + a, width) * (behind - p.load(part, width))
            m.store(place + i, force)


@lean_kernel
def _sweep(
    first: int, last: int, work: int, shape: tuple[int, int, int, int], numbers: Array, table: Array, z: Array,
    m: Array, x: Array, bar: Array, p: Array, edge: Array, squares: Array,
) -> None:  # fmt: skip
    """With all three kinds of work, the first row or slice has been moved already, and its force is left for later."""
    channels, depth, rows, n = shape
    lines, directions, lag = depth * rows, 3 if depth > 1 else 2, rows if depth > 1 else 1
    high, wide, ahead = m.shape[2], m.shape[3], lag if work & _ASCEND else 0
    for line in range(first, last):
        y, front = line % rows, line + ahead
        if work & _MOVE and front < last:
            for c in range(channels):
                place = ((c * depth + front // rows) * high + front % rows) * wide
                _move(numbers, x, bar, z, m, (c * lines + front) * n, place, n)
        if work & _ASCEND:
            on = n * (y + 1 < rows), rows * n * (line + rows < lines)
            dual_line(shape, directions, table, np.int64(0), bar, p, edge, squares, None, line, (0 * n, n), on)
        if work & _FORCE and line >= first + ahead:
            back = n if y else (1 - rows) * n, rows * n if line >= rows else (rows - lines) * n
            for c in range(channels):
                place = ((c * depth + line // rows) * high + y) * wide
                _force(directions, numbers, z, p, m, (c * lines + line) * n, place, n, len(x), back)
                for i in range(n, wide):
                    m[c, line // rows, y, i] = 0


def step(
    sweeper: Sweeper, z: Array, m: Array, tau: float, box_tau: float, rho: float, box: tuple[float, float]
) -> None:
    """Move the sweeper's x and p, and z. The steps of p and z are `tau` and `box_tau`."""
    _, depth, rows, columns = shape = z.shape
    units, lag = (depth, rows) if depth > 1 else (rows, 1)
    numbers, table = np.array([rho, box_tau, *box, *sweeper.weights], z.dtype), sweeper.table([[0, tau, rho, 0, 0]])
    scratch = np.empty((threads_for(4 * z.size), columns + 32), z.dtype)
    in_three_stages(_sweep, units, lag, (shape, numbers, table, z, m, *sweeper.arrays), scratch)
    m[:, :, rows:] = 0
