"""The data term and the dual objective of pointwise TV models, in one pass."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.threads import get_threads, spread


@lean_kernel
def _sums(
    first: int, last: int, sums: Array, x: Array, p: Array, b: Array, missing: Array, constants: Array, scratch: Array
) -> None:
    channels, depth, rows, n = x.shape
    wx, wy, wz, low, high, softness = constants[0], constants[1], constants[2], constants[3], constants[4], constants[5]
    r, teams, zero, half = scratch[first], scratch.shape[0], np.float32(0), np.float32(0.5)
    # ∇ᵀp sums to zero, so values can be measured from the middle of the box, which keeps their digits.
    middle, reach, one = half * (low + high), half * (high - low), np.float32(1)
    for line in range(depth * rows * first // teams, depth * rows * last // teams):
        z, y = line // rows, line % rows
        for c in range(channels):
            px, py, above, after = p[0, c, z, y], p[1, c, z, y], p[1, c, z, y - 1], r[1:]
            for i in range(n):  # p is zero in the last row, which stands in for the one above the first
                r[i] = wy * (above[i] - py[i]) - wx * px[i]
            for i in range(n - 1):
                after[i] += wx * px[i]
            if depth > 1:
                pz, behind = p[2, c, z, y], p[2, c, z - 1, y]
                for i in range(n):
                    r[i] += wz * (behind[i] - pz[i])
            xs, bs = x[c, z, y], b[c, z, y]
            holes = missing[c % missing.shape[0], z % missing.shape[1], y % missing.shape[2]]
            fit = dual = pairing = zero
            for i in range(n):
                force, known, hole = r[i], bs[i], np.float32(np.int32(holes[i]))
                error = xs[i] - known
                move = low - known if known - force < low else -force
                move = softness * (high - known if known - force > high else move)
                seen = force * (known - middle) + move * (force + half * move)
                fit += (one - hole) * error * error
                dual += (one - hole) * seen + hole * (reach * force if force < zero else -reach * force)
                pairing += force * (xs[i] - middle)
            sums[line, 0] += half * fit
            sums[line, 1] += dual
            sums[line, 2] += pairing


def gap_sums(
    x: Array, p: Array, b: Array, missing: Array | None, weights: Array, box: tuple[float, float], pinned: bool
) -> tuple[float, float, float]:
    """½‖x − b‖²; the least ½‖t − b‖² + ⟨∇ᵀp, t⟩ over t in the box; and ⟨∇ᵀp, x⟩.

    Squares are summed where b is known. If `pinned`, t must equal b there.
    p must be zero across the last column, row and slice.
    """
    holes = np.zeros((1, 1, 1, x.shape[3]), np.uint8) if missing is None else missing.view(np.uint8)
    sums = np.zeros((x.shape[1] * x.shape[2], 3))
    scratch = np.empty((get_threads(), x.shape[3] + 32), x.dtype)
    constants = np.array([*weights, *box, not pinned], x.dtype)
    spread(_sums, len(scratch), 4 * x.size, sums, x, p, b, holes, constants, scratch)
    fit, dual, pairing = sums.sum(axis=0).tolist()
    return fit, dual, pairing
