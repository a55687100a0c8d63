"""Loops over a dense row-major matrix. Each reads it from memory once.

The rows are cut into as many slabs as the output has rows, and each slab sums on its own, so that the result does not
depend on which thread took it.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import kernel
from fairpd_cli.core.kernels.simd import LANES, Memory, Total, Value, codelet

_GROUP, _WIDTHS, _CACHE_LINE = 2, (4 * LANES, LANES, 1), 16


@kernel
def survey(first: int, last: int, A: Array, b: Array, squares: Array, products: Array, peaks: Array) -> None:
    """Per slab and column: the sum of squares, the product with b, and a bound on the largest square."""
    m, n = A.shape
    slabs = len(squares)
    for slab in range(first, last):
        stop = m * (slab + 1) // slabs
        for i in range(m * slab // slabs, stop, 4):
            # Four rows at a time. Past the end, the last row stands in with a weight of zero.
            i1, i2, i3 = min(i + 1, stop - 1), min(i + 2, stop - 1), min(i + 3, stop - 1)
            w1, w2, w3 = np.float64(i1 > i), np.float64(i2 > i1), np.float64(i3 > i2)
            b0, b1, b2, b3 = b[i], b[i1], b[i2], b[i3]
            for j in range(n):
                a0, a1, a2, a3 = np.float64(A[i, j]), w1 * A[i1, j], w2 * A[i2, j], w3 * A[i3, j]
                square = a0 * a0 + a1 * a1 + a2 * a2 + a3 * a3
                squares[slab, j] += square
                products[slab, j] += a0 * b0 + a1 * b1 + a2 * b2 + a3 * b3
                peaks[slab, j] = square if square > peaks[slab, j] else peaks[slab, j]


@kernel
def quantise(first: int, last: int, A: Array, gains: Array, out: Array) -> None:
    """Multiply each column of these rows by its gain, and round to integers."""
    for i in range(first, last):
        for j in range(len(gains)):
            out[i, j] = np.int32(np.rint(A[i, j] * gains[j]))


@codelet
def _rows(A: Memory, x: Memory, r: Memory, sums: Memory, rows: list[Value], n: Value, out: Value) -> None:
    """Multiply two rows by x, and add up two others, which are still in the cache, by their entries of r."""
    new, old = rows[:_GROUP], rows[_GROUP:]
    totals = {width: [Total(x.repeat(0, width) * 0) for _ in new] for width in _WIDTHS}
    factors = {width: [r.repeat(row, width) for row in old] for width in _WIDTHS}
    for j, width in n.stretches(_WIDTHS):
        part, gathered = x.load(j, width), sums.load(out + j, width)
        for row, total in zip(new, totals[width], strict=True):
            total.add(A.load(row * n + j, width).like(part) * part)
            for ahead in range(0, width // _CACHE_LINE * _CACHE_LINE, _CACHE_LINE):
                A.prefetch((row + _GROUP) * n + j + ahead)
        for row, factor in zip(old, factors[width], strict=True):
            gathered += A.load(row * n + j, width).like(part) * factor
        sums.store(out + j, gathered)
    for place, row in enumerate(new):
        r.store(row, sum((totals[width][place].value.summed() for width in _WIDTHS), r.load(row, 1)))


@kernel
def there_and_back(first: int, last: int, A: Array, x: Array, r: Array, sums: Array) -> None:
    """r += Ax, and per slab Aᵀr is added to `sums`, in the precision of x.

    One loop multiplies two new rows by x and adds up the two before. Reading from memory then never pauses, and both
    products take little longer than one.
    """
    m, n = A.shape
    slabs, real = len(sums), x.dtype.type
    for slab in range(first, last):
        start, stop = m * slab // slabs, m * (slab + 1) // slabs
        whole = stop - (stop - start) % _GROUP
        if whole - start < 2 * _GROUP:
            whole = start
        for i in range(start, stop):
            if i < start + _GROUP or i >= whole:
                total = r[i]
                for j in range(n):
                    total += real(A[i, j]) * x[j]
                r[i] = total
        for i in range(start + _GROUP, whole, _GROUP):
            _rows(A, x, r, sums, (i, i + 1, i - 2, i - 1), n, slab * n)
        for i in range(max(whole - _GROUP, start), stop):
            factor = r[i]
            for j in range(n):
                sums[slab, j] += factor * real(A[i, j])
