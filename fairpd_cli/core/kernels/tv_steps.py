"""Local steps for TV inpainting: a diagonal preconditioner that follows the picture.

Where the data do not hold a pixel, the best primal step is in proportion to the length of ∇x, and within one picture
that varies a hundredfold between a sky and an edge. So pixel i takes the step σsᵢ, with sᵢ from the lengths around it.
Its dual vector takes τ · 2/(sᵢ + the largest s of the pixels that it is compared with). That keeps the step condition
whatever s is, by the argument of Pock and Chambolle's diagonal preconditioning.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import LANES, Memory, Value, codelet
from fairpd_cli.core.kernels.threads import spread

# s is a floor plus the local length over the usual one, and this many times as large in a hole.
_IN_HOLES = 1.5
# The places in `constants`, which starts with the weights of the three directions.
_UNIT, _FLOOR, _HOLE = range(3, 6)
_WIDTHS = (2 * LANES, 1)
_SQUARES, _LENGTHS, _PRIMAL, _HOLES, _DUAL = range(5)


@codelet
def _span(
    stage: Value, constants: Memory, x: Memory, missing: Memory, out: Memory, source: Value, start: Value, count: Value,
    pixels: Value, back: list[Value], on: list[Value],
) -> None:  # fmt: skip
    """One stage on a stretch of a line. `source` is where that starts in a channel of x or of `missing`."""
    for case in stage.cases(range(_DUAL + 1)):
        for i, width in count.stretches(_WIDTHS):
            s, t = start + i, start + pixels + i
            if case == _SQUARES:
                here = x.load(source + i, width)
                steps = [constants.repeat(a, width) * (x.load(source + i + on[a], width) - here) for a in range(3)]
                out.store(t, sum((step * step for step in steps), out.load(t, width)))
            elif case == _LENGTHS:
                out.store(t, out.load(t, width).sqrt())
            elif case == _PRIMAL:  # the binomial mean over 3×3 pixels
                above, level, below = (
                    out.load(at - back[0], width) + out.load(at, width) * 2 + out.load(at + on[0], width)
                    for at in (t - back[1], t, t + on[1])
                )
                total = above + level * 2 + below
                out.store(s, total * constants.repeat(_UNIT, width) + constants.repeat(_FLOOR, width))
            elif case == _HOLES:
                own = out.load(s, width)
                out.store(s, missing.choose(source + i, own * constants.repeat(_HOLE, width), own))
            else:
                right, below, beyond = (out.load(s + on[a], width) for a in range(3))
                out.store(t, ((out.load(s, width) + right.at_least(below).at_least(beyond)) * 0.5).inverse())


@lean_kernel
def _lines(first: int, last: int, begin: int, end: int, constants: Array, x: Array, missing: Array, out: Array) -> None:
    channels, depth, rows, n = x.shape
    lines = depth * rows
    for line in range(first, last):
        y = line % rows
        for stage in range(begin, end + 1):
            for c in range(channels if stage == _SQUARES else len(missing) if stage == _HOLES else 1):
                column = 0
                while column < n:  # The first and the last pixel go alone.
                    count, start = n - 2 if 0 < column < n - 1 else 1, line * n + column
                    back = 1 * (column > 0), n * (y > 0)
                    on = 1 * (column < n - 1), n * (y + 1 < rows), rows * n * (line + rows < lines)
                    _span(stage, constants, x, missing, out, c * lines * n + start, start, count, lines * n, back, on)
                    column += count


def choose_local_steps(x: Array, missing: Array, weights: Array, usual: float, floor: float, out: Array) -> None:
    """Write each pixel's factors of σ and of τ to `out`. `usual` is the length of ∇x for which σ is meant."""
    constants = np.array([*weights, 1 / (16 * usual), floor, _IN_HOLES ** (1 / len(missing))], x.dtype)
    out[1] = 0
    for stages in ((_SQUARES, _LENGTHS), (_PRIMAL, _HOLES), (_DUAL, _DUAL)):
        spread(_lines, x.shape[1] * x.shape[2], out[0].size, *stages, constants, x, missing.view(np.uint8), out)
