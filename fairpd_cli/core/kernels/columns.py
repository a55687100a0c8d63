"""Products with a matrix that is stored by columns.

Column j is `values[starts[j] : starts[j + 1]]`. Those are all its entries if `rows` is `None`, and else `rows` says
where they are. The arithmetic has the precision of the vector.
"""

from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import LANES, Memory, Total, Value, codelet

TILE = 16
_WIDTHS, _GROUP_WIDTHS, _SPARSE_WIDTHS = (8 * LANES, LANES, 1), (LANES, 1), (4, 1)
# Dense columns are taken four at a time, which reads the vector a quarter as often.
_GROUP = 4
# A column that is too long to wait in the cache is fetched this many entries ahead instead.
_LONG_COLUMN, _AHEAD, _CACHE_LINE = 20_000, 1024, 16


class _Span(NamedTuple):
    start: Value
    size: Value


@lean_kernel
def transpose(first: int, last: int, A: Array, out: Array) -> None:
    """Copy these bands of `TILE` rows to the columns of `out`."""
    for top in range(first * TILE, last * TILE, TILE):
        band = A[top : top + TILE]
        for j in range(A.shape[1]):
            column = out[j, top:]
            if len(band) == TILE:  # The compiler unrolls a loop of known length.
                for i in range(TILE):
                    column[i] = band[i, j]
            else:
                for i in range(len(band)):
                    column[i] = band[i, j]


@codelet
def _measure(
    values: Memory, rows: Memory | None, group: list[Value], start: Value, count: Value, r: Memory, products: Memory,
    squares: Memory,
) -> None:  # fmt: skip
    widths, group = ((1,), group[:1]) if rows else (_GROUP_WIDTHS, group)
    totals = {width: [[Total(r.repeat(0, width) * 0) for _ in range(2)] for _ in group] for width in widths}
    for i, width in count.stretches(widths):
        part = r.load(rows.index(start + i) if rows else i, width)
        for j, (product, square) in zip(group, totals[width], strict=True):
            entry = values.load((start if rows else j * count) + i, width).like(part)
            product.add(entry * part)
            square.add(entry * entry)
    for place, j in enumerate(group):
        for kind, out in enumerate((products, squares)):
            first, *others = (totals[width][place][kind].value.summed() for width in widths)
            out.store(j, sum(others, first))


@lean_kernel
def measure(
    first: int, last: int, values: Array, rows: Array | None, starts: Array, r: Array, products: Array, squares: Array
) -> None:
    """Each of these columns' product with r, and with itself."""
    for j in range(first, last, _GROUP if rows is None else 1):
        group = j, min(j + 1, last - 1), min(j + 2, last - 1), min(j + 3, last - 1)
        _measure(values, rows, group, starts[j], starts[j + 1] - starts[j], r, products, squares)


@codelet
def _add_group(values: Memory, group: list[Value], count: Value, factors: Memory, first: Value, r: Memory) -> None:
    numbers = {width: [factors.repeat(first + k, width) for k in range(_GROUP)] for width in _GROUP_WIDTHS}
    for i, width in count.stretches(_GROUP_WIDTHS):
        part = r.load(i, width)
        for j, factor in zip(group, numbers[width], strict=True):
            part += values.load(j * count + i, width).like(part) * factor
        r.store(i, part)


@lean_kernel
def add_product(values: Array, rows: Array | None, starts: Array, chosen: Array, factors: Array, r: Array) -> None:
    """Add the chosen columns, times their factors, to r. Their number is a multiple of four."""
    for k in range(0, len(chosen), _GROUP if rows is None else 1):
        if rows is None:
            _add_group(values, (chosen[k], chosen[k + 1], chosen[k + 2], chosen[k + 3]), len(r), factors, k, r)
        else:
            for i in range(np.uint64(starts[chosen[k]]), np.uint64(starts[chosen[k] + 1])):
                r[np.uint64(rows[i])] += factors[k] * values[i]


@codelet
def add_and_multiply(
    values: Memory, rows: Memory | None, starts: Memory, columns: list[Value], numbers: Memory, r: Memory
) -> None:
    """Add `numbers[0]` times the first of `columns` to r, and then set `numbers[1]` to r's product with the second.

    Either is left out if its index is −1. The third is the one that will be needed next.
    """
    added, multiplied, following = columns
    for case in (added.is_below(0) * 2 + multiplied.is_below(0)).cases(range(3)):
        spans = (_span(starts, added) if case < 2 else None), (_span(starts, multiplied) if case != 1 else None)
        factor = numbers.load(0, 1).like(r.load(0, 1))
        if rows:
            first, *others = _sparse(values, rows, *spans, factor, r)
        else:
            first, *others = _dense(values, *spans, starts.index(following), factor, r)
        numbers.store(1, sum(others, first).like(numbers.load(1, 1)))


def _span(starts: Memory, j: Value) -> _Span:
    start = starts.index(j)
    return _Span(start, starts.index(j + 1) - start)


def _dense(
    values: Memory, added: _Span | None, multiplied: _Span | None, following: Value, factor: Value, r: Memory
) -> list[Value]:
    """One loop does both, and fetches the following column, so that reading from memory never pauses."""
    factors = {width: factor.shuffled(factor, [0] * width) for width in _WIDTHS}
    totals = {width: Total(r.repeat(0, width) * 0) for width in _WIDTHS}
    start, count = next(span for span in (multiplied, added) if span)
    ahead = start + _AHEAD + count.is_below(_LONG_COLUMN) * (following - start - _AHEAD)
    for i, width in count.stretches(_WIDTHS):
        part = r.load(i, width)
        if added:
            r.store(i, part := part + factors[width] * values.load(added.start + i, width).like(part))
        if multiplied:
            totals[width].add(part * values.load(start + i, width).like(part))
            for line in range(0, width // _CACHE_LINE * _CACHE_LINE, _CACHE_LINE):
                values.prefetch(ahead + i + line)
    return [total.value.summed() for total in totals.values()]


def _sparse(
    values: Memory, rows: Memory, added: _Span | None, multiplied: _Span | None, factor: Value, r: Memory
) -> list[Value]:
    """Several sums are kept, so that no addition waits for the one before."""
    totals = [Total(r.load(0, 1) * 0) for _ in range(_SPARSE_WIDTHS[0])]
    if added:
        for i, width in added.size.stretches(_SPARSE_WIDTHS):
            for at in (added.start + i + lane for lane in range(width)):
                row = rows.index(at)
                r.store(row, r.load(row, 1) + factor * values.load(at, 1).like(factor))
    if multiplied:
        for i, width in multiplied.size.stretches(_SPARSE_WIDTHS):
            for lane in range(width):
                at = multiplied.start + i + lane
                totals[lane].add(r.load(rows.index(at), 1) * values.load(at, 1).like(factor))
    return [total.value for total in totals]
