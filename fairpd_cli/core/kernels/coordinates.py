"""Coordinate descent for ½‖r‖² + ⟨slope, x⟩ over x ≥ 0, where r moves by A times the change in x.

A is stored as `columns.py` describes. r may be in single precision, but x is in double.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.columns import add_and_multiply
from fairpd_cli.core.kernels.jit import lean_kernel

# The places in `state`. The first two are `add_and_multiply`'s. Then come the columns visited so far, that count at the
# last look at all columns and at those at zero, and the length of step at that look.
_FACTOR, _PRODUCT, VISITS, _SURVEYED, _LOOKED, _LOOKED_AT = range(6)
# The sweeps taken and remembered; the last one's largest gradient, its length, and that over the length before; ‖r‖²,
# and its largest value so far.
SWEEPS, REMEMBERED, WORST, LENGTH, RATE, SQUARE, PEAK, STATE = range(6, 14)
# Columns are taken in their own order while a sweep shortens the step to this share. That is quickest where they are
# nearly orthogonal, but crawls where they have a part in common, so a slower sweep is followed by a shuffle.
_BRISK = 0.6
# Sweeps that shorten the step to less than this share gain nothing from extrapolation.
_TOO_BRISK = 0.2
# Variables at zero wait no longer than it takes the steps to shrink to this share.
_LOOK_AGAIN = 0.05
# Every column is looked at again after this many passes' worth of work on some of them.
_SURVEY_AFTER = 8
# A remembered step is passed over if the newer ones leave less than this share of its square.
_INDEPENDENT = 1e-5


@lean_kernel
def _sweep(
    values: Array, rows: Array | None, starts: Array, lengths: Array, slope: Array, x: Array, r: Array, slack: Array,
    order: Array, state: Array,
) -> float:  # fmt: skip
    """Minimise along each variable in turn that is positive or may want to be, and return the objective's change.

    `slack` is how far the gradient of a variable at zero is from making it positive, for a unit column. It falls by
    each sweep's largest move. Variables with none left wait until the others have had as much work as they need.
    """
    waiting = positive = 0
    for j in range(len(x)):
        positive += x[j] > 0
        waiting += (x[j] == 0) & (slack[j] <= 0)
    looks = state[VISITS] + positive - state[_LOOKED] >= waiting or state[LENGTH] <= _LOOK_AGAIN * state[_LOOKED_AT]
    surveys = state[VISITS] - state[_SURVEYED] >= _SURVEY_AFTER * len(x)
    pending, worst, longest, square, gain = -1, 0.0, 0.0, 0.0, 0.0
    j = -1
    for place in range(len(x) + 1):
        following = order[place] if place < len(x) else j
        if place < len(x) and not (x[following] > 0 or surveys or (looks and slack[following] <= 0)):
            continue
        if j >= 0:
            add_and_multiply(values, rows, starts, (pending, j, following), state, r)
            slack[j] = (state[_PRODUCT] + slope[j]) / lengths[j]
            state[_FACTOR] = change = -min(slack[j] / lengths[j], x[j])
            x[j] += change
            pending, move = j if change else -1, change * lengths[j]
            worst, longest = max(worst, abs(move) * lengths[j]), max(longest, abs(move))
            square, gain = square + move * move, gain + move * (slack[j] + move / 2)
            state[VISITS] += 1
        j = following
    if pending >= 0:
        add_and_multiply(values, rows, starts, (pending, -1, pending), state, r)
    for j in range(len(x)):
        slack[j] -= longest
    if looks:
        state[_LOOKED], state[_LOOKED_AT] = state[VISITS], np.sqrt(square)
    if surveys:
        state[_SURVEYED] = state[VISITS]
    state[RATE] = np.sqrt(square) / state[LENGTH] if state[LENGTH] else 0.0
    state[WORST], state[LENGTH] = worst, np.sqrt(square)
    state[SWEEPS] += 1
    return gain


@lean_kernel
def _dot(u: Array, v: Array) -> float:
    total = u[0] * v[0]
    for i in range(1, len(u)):
        total += u[np.uint64(i)] * v[np.uint64(i)]
    return total


@lean_kernel
def _mix(out: Array, keep: float, share: float, other: Array) -> None:
    a, b = out.dtype.type(keep), out.dtype.type(share)
    for i in range(len(out)):
        out[i] = a * out[i] + b * other[i]


@lean_kernel
def _extrapolate(
    values: Array, rows: Array | None, starts: Array, slope: Array, x: Array, r: Array, steps: Array, moves: Array,
    slopes: Array, newest: int, count: int, gain: float, system: Array, state: Array,
) -> None:  # fmt: skip
    """Go to the minimum over the span of the steps, made feasible, if that is lower. The newest step takes it up.

    `steps` and `moves` are rings of the changes in x and in r. Their last rows are scratch space. `slopes` are the
    objective's along each step. They follow from the sweep's `gain`, since a product with r would lose their digits.
    """
    for a in range(count):
        slot = (newest - a) % count
        for b in range(a, count):
            system[a, b] = _dot(moves[slot], moves[(newest - b) % count])
        slopes[slot] = slopes[slot] + system[0, a] if a else gain + system[0, 0] / 2
        system[a, count], system[a, count + 1] = -slopes[slot], system[a, a]
    for a in range(count):  # Gaussian elimination on the upper triangle
        if not system[a, a] > _INDEPENDENT * system[a, count + 1]:
            system[a, a] = np.inf
        for b in range(a + 1, count):
            for c in range(b, count + 1):
                system[b, c] -= system[a, b] / system[a, a] * system[a, c]
    step, move, along = steps[-1], moves[-1], 0.0
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            system[a, count] -= system[a, b] * system[b, count]
        system[a, count] /= system[a, a]
        along += system[a, count] * slopes[(newest - a) % count]
        _mix(step, 1.0 * (a < count - 1), system[a, count], steps[(newest - a) % count])
        _mix(move, 1.0 * (a < count - 1), system[a, count], moves[(newest - a) % count])
    for j in range(len(x)):
        if x[j] + step[j] < 0:
            add_and_multiply(values, rows, starts, (-1, j, j), state, r)
            state[_FACTOR], step[j] = -x[j] - step[j], -x[j]
            along += state[_FACTOR] * (state[_PRODUCT] + slope[j])
            add_and_multiply(values, rows, starts, (j, -1, j), state, move)
    square = _dot(move, move)
    if along + square / 2 < 0:
        for slot in range(count):
            slopes[slot] += _dot(moves[slot], move)
        slopes[newest] += along + square
        for out in (x, steps[newest]):
            _mix(out, 1.0, 1.0, step)
        for out in (r, moves[newest]):
            _mix(out, 1.0, 1.0, move)


@lean_kernel
def descend(
    values: Array, rows: Array | None, starts: Array, lengths: Array, slope: Array, x: Array, r: Array, slack: Array,
    order: Array, steps: Array, moves: Array, slopes: Array, system: Array, state: Array, sweeps: int,
    ends: tuple[float, float, float],
) -> None:  # fmt: skip
    """Take sweeps, each followed by a step in the span of the last few.

    They end early once the next is likely to have a largest gradient below the first of `ends` or a length below the
    second, or once the last was shorter than the third times the largest ‖r‖.
    """
    memory = len(steps) - 1
    for _ in range(sweeps):
        if state[RATE] > _BRISK:
            seed = np.int64(state[SWEEPS])
            for j in range(len(x) - 1, 0, -1):
                seed = seed * 6364136223846793005 + 1442695040888963407  # Knuth's generator
                other = ((seed >> 32) & 0xFFFFFFFF) * (j + 1) >> 32
                order[j], order[other] = order[other], order[j]
        newest = np.int64(state[REMEMBERED]) % memory
        _mix(steps[newest], 0.0, 1.0, x)
        _mix(moves[newest], 0.0, 1.0, r)
        gain = _sweep(values, rows, starts, lengths, slope, x, r, slack, order, state)
        state[REMEMBERED] = state[REMEMBERED] + 1 if state[RATE] > _TOO_BRISK else 0
        count = min(np.int64(state[REMEMBERED]), memory)
        if count:
            _mix(steps[newest], -1.0, 1.0, x)
            _mix(moves[newest], -1.0, 1.0, r)
            _extrapolate(values, rows, starts, slope, x, r, steps, moves, slopes, newest, count, gain, system, state)
        state[SQUARE], rate = _dot(r, r), min(state[RATE], 1.0) or 1.0
        state[PEAK] = max(state[PEAK], state[SQUARE])
        if rate * state[WORST] <= ends[0] or rate * state[LENGTH] <= ends[1]:
            return
        if state[LENGTH] < ends[2] * np.sqrt(state[PEAK]):
            return
