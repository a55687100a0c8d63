"""The linear map of total generalised variation, its adjoint, and the dual step of a sum of lengths of that map.

Arrays have shape (part, channel, depth, row, column). x holds the image u and, in the second order, a slope v for each
direction. y holds ∇u − gain · v for each direction, then the straight derivatives of v, and then the mixed ones.
`numbers` are the three directions' weights, the gain, and those that each step names.
"""

import math
from itertools import combinations

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.lanes import Memory, Value, codelet
from fairpd_cli.core.kernels.threads import spread, threads_for
from fairpd_cli.core.kernels.vector import flat

# The directions that go with each count of parts in y.
_DIRECTIONS = {2: 2, 3: 3, 5: 2, 9: 3}
_HALF_ROOT = math.sqrt(0.5)


class _Border:
    """For a stretch of pixels that all lie alike to the border: which neighbours exist, and how far off they are."""

    def __init__(self, place: list[Value], sizes: list[Value]) -> None:
        strides: list[Value | int] = [1, sizes[0], sizes[0] * sizes[1]]
        self.behind = [(index * -1).is_below(0) for index in place]
        self.ahead, self.two_ahead = ([(i + k).is_below(n) for i, n in zip(place, sizes, strict=True)] for k in (1, 2))
        self.back, self.on = ([has[a] * strides[a] for a in range(3)] for has in (self.behind, self.ahead))


@codelet
def _forward(
    out: Memory, into: Value, apart: Value, y: Memory, x: Memory, start: Value, size: Value, numbers: Memory,
    squares: Memory, parts: Value, count: Value, place: list[Value], sizes: list[Value],
) -> None:  # fmt: skip
    """out = y + Kx, with its parts `apart`. The squares of the first and the second order are added up."""
    border = _Border(place, sizes)
    for case in parts.cases(_DIRECTIONS):
        axes = range(_DIRECTIONS[case])
        for i, width in count.stretches():
            at, weights = start + i, [numbers.repeat(a, width).only_if(border.ahead[a]) for a in axes]
            u = x.load(at, width)
            terms = [weights[a] * (x.load(at + border.on[a], width) - u) for a in axes]
            if case > len(axes):
                slopes = [at + size * (1 + a) for a in axes]
                v, gain = [x.load(slope, width) for slope in slopes], numbers.repeat(3, width)
                terms = [terms[a] - gain.only_if(border.ahead[a]) * v[a] for a in axes]
                terms += [weights[a] * (v[a] - x.load(slopes[a] - border.back[a], width)) for a in axes]
                for pair in combinations(axes, 2):
                    one, other = (
                        (weights[b] * _HALF_ROOT).only_if(border.ahead[a])
                        * (x.load(slopes[a] + border.on[b], width) - v[a])
                        for a, b in (pair, pair[::-1])
                    )
                    terms.append(one + other)
            sums = [squares.load(place[0] + i + sizes[0] * order, width) for order in range(2)]
            for part, term in enumerate(terms):
                moved = y.load(at + size * part, width) + term
                out.store(into + i + apart * part, moved)
                sums[part >= len(axes)] += moved * moved
            for order, total in enumerate(sums):
                squares.store(place[0] + i + sizes[0] * order, total)


@codelet
def _adjoint(
    x: Memory, bar: Memory, y: Memory, start: Value, size: Value, numbers: Memory, parts: Value, count: Value,
    place: list[Value], sizes: list[Value],
) -> None:  # fmt: skip
    """x = z + Kᵀy, where z is numbers[4] · x + numbers[5] · bar. `bar` becomes z for the image, and else 2x − z."""
    border = _Border(place, sizes)
    for case in parts.cases(_DIRECTIONS):
        axes = range(_DIRECTIONS[case])
        for i, width in count.stretches():
            at, weights = start + i, [numbers.repeat(a, width) for a in axes]
            here = [y.load(at + size * a, width).only_if(border.ahead[a]) for a in axes]
            behind = [y.load(at + size * a - border.back[a], width).only_if(border.behind[a]) for a in axes]
            first, *others = (weights[a] * (behind[a] - here[a]) for a in axes)
            pulls = [sum(others, first)]
            if case > len(axes):
                for a in axes:
                    part = at + size * (len(axes) + a)
                    own = y.load(part, width).only_if(border.ahead[a] * border.behind[a])
                    following = y.load(part + border.on[a], width).only_if(border.two_ahead[a])
                    pulls.append(weights[a] * (own - following) - numbers.repeat(3, width) * here[a])
                for mixed, pair in enumerate(combinations(axes, 2), 2 * len(axes)):
                    own = y.load(at + size * mixed, width).only_if(border.ahead[pair[0]] * border.ahead[pair[1]])
                    for a, b in (pair, pair[::-1]):
                        before = y.load(at + size * mixed - border.back[b], width)
                        pulls[1 + a] += (
                            weights[b] * _HALF_ROOT * (before.only_if(border.ahead[a] * border.behind[b]) - own)
                        )
            for plane, pull in enumerate(pulls):
                there = at + size * plane
                z = numbers.repeat(4, width) * x.load(there, width) + numbers.repeat(5, width) * bar.load(there, width)
                bar.store(there, z + pull * 2 if plane else z)
                x.store(there, z + pull)


@codelet
def _shorten(squares: Memory, numbers: Memory, order: Value, n: Value) -> None:
    """Turn squared lengths into ρ = numbers[6] times the factors that cut them to numbers[4 + order]."""
    for i, width in n.stretches():
        radius, length = numbers.repeat(order + 4, width), squares.load(order * n + i, width).sqrt()
        squares.store(order * n + i, numbers.repeat(6, width) * radius.where_below(length, radius / length, 1))


@codelet
def _move(
    y: Memory, start: Value, rows: Memory, row: Value, factors: Memory, first: Value, numbers: Memory, n: Value
) -> None:
    for i, width in n.stretches():
        old = y.load(start + i, width)
        y.store(
            start + i, old - numbers.repeat(6, width) * old + factors.load(first + i, width) * rows.load(row + i, width)
        )


@lean_kernel
def _sweep(
    first: int, last: int, job: int, shape: tuple[int, int, int, int, int], y: Array, x: Array, bar: Array,
    numbers: Array, scratch: Array,
) -> None:  # fmt: skip
    """The job is −1 for the adjoint, 0 to add the map, and 1 for the dual step."""
    parts, channels, depth, rows, n = shape
    lines, teams, sizes, size = depth * rows, len(scratch), (n, rows, depth), y.size // parts
    squares, moved = scratch[first, : 2 * n], scratch[first, 2 * n :]
    for line in range(lines * first // teams, lines * last // teams):
        for i in range(2 * n):
            squares[i] = 0
        for c in range(channels):
            column = 0
            while column < n:  # The first column and the last two lie differently from the rest.
                count = n - 2 - column if 0 < column < n - 2 else 1
                start, place = (c * lines + line) * n + column, (column, line % rows, line // rows)
                if job < 0:
                    _adjoint(x, bar, y, start, size, numbers, parts, count, place, sizes)
                else:
                    out, into, apart = (moved, c * n + column, channels * n) if job else (y, start, size)
                    _forward(out, into, apart, y, x, start, size, numbers, squares, parts, count, place, sizes)
                column += count
        if job > 0:
            for order in range(1 + (parts > 3)):
                _shorten(squares, numbers, order, n)
            for row in range(parts * channels):
                second = row // channels >= 2 + (depth > 1)
                _move(y, (row * lines + line) * n, moved, row * n, squares, second * n, numbers, n)


def _run(job: int, y: Array, x: Array, bar: Array, *numbers: float) -> None:
    if not y.dtype == x.dtype == bar.dtype:
        raise ValueError("kernels need arrays of one type")
    parts, channels, _, _, columns = y.shape
    scratch = np.empty((threads_for(2 * y.size), (2 + parts * channels) * columns + 32), y.dtype)
    arrays = flat(y), flat(x), flat(bar), np.array(numbers, y.dtype), scratch
    spread(_sweep, len(scratch), 2 * y.size, job, y.shape, *arrays)


def add_map(y: Array, x: Array, factors: Array) -> None:
    """y += Kx, where `factors` are K's weights and gain."""
    _run(0, y, x, x, *factors)


def add_transpose(x: Array, y: Array, factors: Array) -> None:
    """x += Kᵀy."""
    _run(-1, y, x, x, *factors, 1, 0)


def descend(x: Array, bar: Array, y: Array, factors: Array, rho: float) -> None:
    """From z = (2 − ρ)x + (ρ − 1) · bar, set x = z + Kᵀy. `bar` becomes z for the image, and 2x − z for the slopes."""
    _run(-1, y, x, bar, *factors, 2 - rho, rho - 1)


def relax(y: Array, x: Array, factors: Array, radii: Array, rho: float) -> None:
    """y += ρ(P(y + Kx) − y), where P shortens each pixel's parts of the first and the second order to their radii."""
    _run(1, y, x, x, *factors, radii[0], radii[-1], rho)
