"""Loops of the Lasso. Those over a dense row-major matrix read it from memory once.

The rows are cut into as many slabs as the output has rows, and each slab sums on its own, so that the result does not
depend on which thread took it.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.kernels.jit import kernel


@kernel
def survey(first: int, last: int, A: Array, b: Array, squares: Array, products: Array, peaks: Array) -> None:
    """Per slab and column: the sum of squares, the product with b, and the largest square."""
    m, n = A.shape
    slabs = len(squares)
    for slab in range(first, last):
        stop = m * (slab + 1) // slabs
        for i in range(m * slab // slabs, stop, 2):
            k = min(i + 1, stop - 1)
            twice, bi, bk = np.float64(k > i), b[i], b[k]
            for j in range(n):
                u, v = np.float64(A[i, j]), twice * A[k, j]
                squares[slab, j] += u * u + v * v
                products[slab, j] += u * bi + v * bk
                larger = u * u if u * u > v * v else v * v
                peaks[slab, j] = larger if larger > peaks[slab, j] else peaks[slab, j]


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


@kernel
def two_loop(slope: Array, free: Array, steps: Array, bends: Array, pairs: int, curvature: float) -> Array:
    """The L-BFGS inverse Hessian on the `free` variables, times `slope` (Nocedal's two-loop recursion).

    `steps` and `bends` are rings of changes in x and in the gradient, to which `pairs` have been written so far.
    A pair whose curvature on the free variables is not clearly positive is passed over.
    """
    memory, n = steps.shape
    q = np.empty(n)
    for j in range(n):
        q[j] = slope[j] * free[j]
    alphas, inverses = np.zeros(memory), np.zeros(memory)
    scale = 0.0
    for pair in range(pairs - 1, max(pairs - memory, 0) - 1, -1):
        slot = pair % memory
        s, y = steps[slot], bends[slot]
        ss = sy = yy = sq = 0.0
        for j in range(n):
            ss += s[j] * s[j] * free[j]
            sy += s[j] * y[j] * free[j]
            yy += y[j] * y[j] * free[j]
            sq += s[j] * q[j]
        if sy > 1e-8 * np.sqrt(ss) * np.sqrt(yy):
            alphas[slot], inverses[slot] = sq / sy, 1 / sy
            scale = scale or sy / yy
            for j in range(n):
                q[j] -= sq / sy * y[j] * free[j]
    for j in range(n):
        q[j] *= scale or 1 / curvature
    for pair in range(max(pairs - memory, 0), pairs):
        slot = pair % memory
        s, y = steps[slot], bends[slot]
        yq = 0.0
        for j in range(n):
            yq += y[j] * q[j]
        factor = alphas[slot] - yq * inverses[slot]
        for j in range(n):
            q[j] += factor * s[j] * free[j]
    return q
