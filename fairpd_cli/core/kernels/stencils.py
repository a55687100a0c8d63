"""The linear map of total generalised variation, its adjoint, and the dual step of a sum of lengths of that map.

Arrays have shape (part, channel, depth, row, column). x holds the image u and, in the second order, a slope v for each
direction. y holds ∇u − gain · v for each direction, then the straight derivatives of v, and then the mixed ones.
A row of `numbers` holds the three directions' weights and the gain, and then what its step needs.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import combinations, pairwise

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import Memory, Value, codelet
from fairpd_cli.core.kernels.threads import threads_for, together
from fairpd_cli.core.kernels.vector import flat

# The directions that go with each count of parts in y.
_DIRECTIONS = {2: 2, 3: 3, 5: 2, 9: 3}
_HALF_ROOT = math.sqrt(0.5)
# The places in `numbers`, whose first row is the dual step's and whose second is the primal step's.
_GAIN, _RADII, _RHO, _ROW = 3, 4, 6, 11
_FROM_X, _FROM_BAR, _FORCE, _LOW, _HIGH, _AHEAD, _BEHIND = range(_ROW + 4, 2 * _ROW)
# The map is added to y; or it is set aside, since colours share their lengths; or one channel takes its whole step.
_ADD, _ASIDE, _WHOLE = range(3)


class _Border:
    """Which neighbours a stretch of pixels has, as factors of 0 or 1, and how far off they lie.

    `inside` is a 0, a 1 for each column, and two more 0s. A neighbour in the next column is read even where there is
    none, but for a stretch of one pixel, so that the first and the last of an array can keep within it.
    """

    def __init__(self, inside: Memory, count: Value, place: list[Value], sizes: list[Value]) -> None:
        self._inside, self._column = inside, place[0]
        self._has = [
            [(index * -1).is_below(0), (index + 1).is_below(size), (index + 2).is_below(size)]
            for index, size in zip(place, sizes, strict=True)
        ]
        strides = sizes[0], sizes[0] * sizes[1]
        self.back, self.on = (
            [(-(self._has[0][way] + count)).is_below(-1), *(self._has[a][way] * strides[a - 1] for a in (1, 2))]
            for way in (0, 1)
        )

    def masks(self, i: Value, width: int) -> list[list[Value]]:
        """For each direction, whether there is a pixel behind, ahead, and two ahead."""
        along = [self._inside.load(self._column + i + shift, width) for shift in (0, 2, 3)]
        return [[along[k], *(self._inside.repeat(self._has[a][k], width) for a in (1, 2))] for k in range(3)]


def _shortening(square: Value, numbers: Memory, order: Value | int, width: int) -> Value:
    """ρ times the factor that cuts a vector to its radius."""
    radius, length = numbers.repeat(order + _RADII, width), square.sqrt()
    return numbers.repeat(_RHO, width) * radius.where_below(length, radius / length, 1)


@codelet
def _forward(
    way: Value, aside: Memory, into: Value, apart: Value, y: Memory, x: Memory, start: Value, size: Value,
    numbers: Memory, squares: Memory, inside: Memory, parts: Value, count: Value, place: list[Value],
    sizes: list[Value],
) -> None:  # fmt: skip
    """y + Kx, set aside with its parts `apart` and its squares added up, or else taken as a whole step."""
    border = _Border(inside, count, place, sizes)
    for signed in (parts * (way.is_below(_WHOLE) * 2 - 1)).cases([*_DIRECTIONS, *(-case for case in _DIRECTIONS)]):
        case = abs(signed)
        axes = range(_DIRECTIONS[case])
        for i, width in count.stretches():
            has_behind, has_ahead, _ = border.masks(i, width)
            at, weights = start + i, [numbers.repeat(a, width) * has_ahead[a] for a in axes]
            u = x.load(at, width)
            terms = [weights[a] * (x.load(at + border.on[a], width) - u) for a in axes]
            if case > len(axes):
                slopes = [at + size * (1 + a) for a in axes]
                v, gain = [x.load(slope, width) for slope in slopes], numbers.repeat(_GAIN, width)
                terms = [terms[a] - gain * has_ahead[a] * v[a] for a in axes]
                terms += [weights[a] * has_behind[a] * (v[a] - x.load(slopes[a] - border.back[a], width)) for a in axes]
                for pair in combinations(axes, 2):
                    one, other = (
                        (weights[b] * _HALF_ROOT) * has_ahead[a] * (x.load(slopes[a] + border.on[b], width) - v[a])
                        for a, b in (pair, pair[::-1])
                    )
                    terms.append(one + other)
            olds = [y.load(at + size * part, width) for part in range(case)]
            moved = [old + term for old, term in zip(olds, terms, strict=True)]
            for order, group in enumerate(filter(None, (axes, range(len(axes), case)))):
                first, *others = (moved[part] * moved[part] for part in group)
                square = sum(others, first)
                if signed > 0:
                    there = place[0] + i + sizes[0] * order
                    squares.store(there, squares.load(there, width) + square)
                    for part in group:
                        aside.store(into + i + apart * part, moved[part])
                else:
                    factor, rest = _shortening(square, numbers, order, width), numbers.repeat(_RHO, width) - 1
                    for part in group:
                        y.store(at + size * part, factor * moved[part] - rest * olds[part])


@codelet
def _adjoint(
    x: Memory, bar: Memory, force: Memory, y: Memory, start: Value, size: Value, numbers: Memory, parts: Value,
    inside: Memory, count: Value, place: list[Value], sizes: list[Value],
) -> None:  # fmt: skip
    """x = z + Kᵀy, where z mixes x and bar, and bar = 2x − z. The image has a force, a box and its own bar."""
    border = _Border(inside, count, place, sizes)
    for case in parts.cases(_DIRECTIONS):
        axes = range(_DIRECTIONS[case])
        for i, width in count.stretches():
            has_behind, has_ahead, has_two_ahead = border.masks(i, width)
            at, weights = start + i, [numbers.repeat(_ROW + a, width) for a in axes]
            here = [y.load(at + size * a, width) * has_ahead[a] for a in axes]
            behind = [y.load(at + size * a - border.back[a], width) * has_behind[a] for a in axes]
            first, *others = (weights[a] * (behind[a] - here[a]) for a in axes)
            pulls = [sum(others, first)]
            if case > len(axes):
                for a in axes:
                    part = at + size * (len(axes) + a)
                    own = y.load(part, width) * (has_ahead[a] * has_behind[a])
                    following = y.load(part + border.on[a], width) * has_two_ahead[a]
                    pulls.append(weights[a] * (own - following) - numbers.repeat(_ROW + _GAIN, width) * here[a])
                for mixed, pair in enumerate(combinations(axes, 2), 2 * len(axes)):
                    own = y.load(at + size * mixed, width) * (has_ahead[pair[0]] * has_ahead[pair[1]])
                    for a, b in (pair, pair[::-1]):
                        before = y.load(at + size * mixed - border.back[b], width)
                        pulls[1 + a] += weights[b] * _HALF_ROOT * (before * (has_ahead[a] * has_behind[b]) - own)
            number = {k: numbers.repeat(k, width) for k in range(_FROM_X, 2 * _ROW)}
            for plane, pull in enumerate(pulls):
                there = at + size * plane
                z = number[_FROM_X] * x.load(there, width) + number[_FROM_BAR] * bar.load(there, width)
                new = z + pull
                if not plane:
                    new = (new + number[_FORCE] * force.load(at, width)).at_least(number[_LOW]).at_most(number[_HIGH])
                bar.store(there, new + pull if plane else number[_AHEAD] * new + number[_BEHIND] * z)
                x.store(there, new)


@codelet
def _shorten(squares: Memory, numbers: Memory, order: Value, n: Value) -> None:
    for i, width in n.stretches():
        squares.store(order * n + i, _shortening(squares.load(order * n + i, width), numbers, order, width))


@codelet
def _move(
    y: Memory, start: Value, aside: Memory, row: Value, factors: Memory, first: Value, numbers: Memory, n: Value
) -> None:
    for i, width in n.stretches():
        rest = (numbers.repeat(_RHO, width) - 1) * y.load(start + i, width)
        y.store(start + i, factors.load(first + i, width) * aside.load(row + i, width) - rest)


@lean_kernel
def _sweep(
    lines: tuple[int, int, int, int], way: int, shape: tuple[int, int, int, int, int], y: Array, x: Array, bar: Array,
    force: Array, numbers: Array, inside: Array, scratch: Array,
) -> None:  # fmt: skip
    """Take the primal step on the first range of lines, and the dual step on the second as soon as it can follow."""
    parts, channels, depth, rows, n = shape
    lag, sizes, size = rows if depth > 1 else 1, (n, rows, depth), y.size // parts
    squares, aside = scratch[: 2 * n], scratch[2 * n :]
    for turn in range(2 * min(lines[0], lines[2]), 2 * max(lines[1], lines[3] + lag)):
        is_dual = turn % 2
        line = turn // 2 - is_dual * lag
        if not lines[2 * is_dual] <= line < lines[2 * is_dual + 1]:
            continue
        shares = is_dual and way == _ASIDE
        for i in range(2 * n * shares):
            squares[i] = 0
        for c in range(channels):
            column, is_end = 0, (c * depth * rows + line) * n in (0, size - n)
            while column < n:
                count = (n - 2 if 0 < column < n - 1 else 1) if is_end else n
                start, place = (c * depth * rows + line) * n + column, (column, line % rows, line // rows)
                if is_dual:
                    out, into, apart = (y, start, size) if way == _ADD else (aside, c * n + column, channels * n)
                    _forward(
                        way, out, into, apart, y, bar, start, size, numbers, squares, inside, parts, count, place, sizes
                    )
                else:
                    _adjoint(x, bar, force, y, start, size, numbers, parts, inside, count, place, sizes)
                column += count
        if shares:
            for order in range(1 + (parts > 3)):
                _shorten(squares, numbers, order, n)
            for row in range(parts * channels):
                second = row // channels >= 2 + (depth > 1)
                _move(y, (row * depth * rows + line) * n, aside, row * n, squares, second * n, numbers, n)


def _run(
    y: Array, x: Array, bar: Array, force: Array, dual: Sequence[float] = (), primal: Sequence[float] = ()
) -> None:
    """Take the steps whose numbers are given. Where two strips meet, the dual step waits for both primal steps."""
    parts, channels, depth, rows, columns = y.shape
    numbers, way = np.zeros((2, _ROW), y.dtype), _ADD if len(dual) <= _RADII else _ASIDE if channels > 1 else _WHOLE
    numbers[0, : len(dual)], numbers[1, : len(primal)] = dual, primal
    units, lag = (depth, rows) if depth > 1 else (rows, 1)
    strips = max(min(threads_for(2 * y.size), units // 2), 1)
    cuts, wait = [units * i // strips * lag for i in range(strips + 1)], lag * bool(primal)
    ranges = [
        (a, b if primal else a, a + wait * (a > 0), b - wait * (b < cuts[-1]) if dual else a) for a, b in pairwise(cuts)
    ]
    seams = [(cut, cut, cut - wait, cut + wait) for cut in cuts[1:-1] if dual and primal]
    scratch = np.zeros((strips, (2 + parts * channels) * columns + 32), y.dtype)
    inside = np.zeros(columns + 3, y.dtype)
    inside[1:-2] = 1
    arrays = flat(y), flat(x), flat(bar), flat(force), numbers, inside
    for jobs in (ranges, seams):
        together([partial(_sweep, lines, way, y.shape, *arrays, scratch[i]) for i, lines in enumerate(jobs)])


def add_map(y: Array, x: Array, factors: Array) -> None:
    """y += Kx, where `factors` are K's weights and gain."""
    _run(y, x, x, x, dual=[*factors])


def add_transpose(x: Array, y: Array, factors: Array) -> None:
    """x += Kᵀy."""
    _run(y, x, x, x, primal=[*factors, 1, 0, 0, -math.inf, math.inf, 0, 0])


def descend(x: Array, bar: Array, y: Array, factors: Array, rho: float) -> None:
    """From z = (2 − ρ)x + (ρ − 1) · bar, set x = z + Kᵀy. `bar` becomes z for the image, and 2x − z for the slopes."""
    _run(y, x, bar, x, primal=[*factors, 2 - rho, rho - 1, 0, -math.inf, math.inf, 0, 1])


def relax(y: Array, x: Array, factors: Array, radii: Array, rho: float) -> None:
    """y += ρ(P(y + Kx) − y), where P shortens each pixel's parts of the first and the second order to their radii."""
    _run(y, x, x, x, dual=[*factors, radii[0], radii[-1], rho])


def iterate(
    x: Array, bar: Array, y: Array, force: Array, factors: Array, steps: tuple[float, float, float], radii: Array,
    rho: float, box: tuple[float, float],
) -> None:  # fmt: skip
    """`descend`, with a force and a box on the image, and `relax` at bar = 2x − z, while the lines are in cache.

    The steps are those along Kᵀy, along the force, and along K · bar.
    """
    primal = [*(-steps[0] * factors), 2 - rho, rho - 1, -steps[1], *box, 2, -1]
    _run(y, x, bar, force, [*(steps[2] * factors), radii[0], radii[-1], rho], primal)
