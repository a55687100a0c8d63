"""Loops over a dense row-major matrix. Each reads it from memory once.

The rows are cut into as many slabs as the output has rows, and each slab sums on its own, so that the result does not
depend on which thread took it.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import kernel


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


@kernel
def there_and_back(first: int, last: int, A: Array, x: Array, r: Array, sums: Array) -> None:
    """r += Ax, and per slab Aᵀr is added to `sums`, in the precision of x.

    One loop multiplies four new rows by x and adds up the four before, which are still in the cache. Reading from
    memory then never pauses, and both products take little longer than one.
    """
    m, n = A.shape
    slabs, real = len(sums), x.dtype.type
    for slab in range(first, last):
        start, stop = m * slab // slabs, m * (slab + 1) // slabs
        whole = stop - (stop - start) % 4
        s0 = s1 = s2 = s3 = real(0)
        for i in range(start, whole, 4):
            k = max(i - 4, start)
            r0, r1, r2, r3 = r[i], r[i + 1], r[i + 2], r[i + 3]
            for j in range(n):
                r0 += real(A[i, j]) * x[j]
                r1 += real(A[i + 1, j]) * x[j]
                r2 += real(A[i + 2, j]) * x[j]
                r3 += real(A[i + 3, j]) * x[j]
                sums[slab, j] += (
                    s0 * real(A[k, j]) + s1 * real(A[k + 1, j]) + s2 * real(A[k + 2, j]) + s3 * real(A[k + 3, j])
                )
            r[i], r[i + 1], r[i + 2], r[i + 3] = s0, s1, s2, s3 = r0, r1, r2, r3
        for i in range(max(whole - 4, start), stop):
            r0 = r[i]
            if i >= whole:
                for j in range(n):
                    r0 += real(A[i, j]) * x[j]
                r[i] = r0
            for j in range(n):
                sums[slab, j] += r0 * real(A[i, j])
