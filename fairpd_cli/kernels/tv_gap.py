"""The data term and the dual objective of pointwise TV models, in one pass and in double precision."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.kernels.jit import lean_kernel
from fairpd_cli.kernels.threads import spread


@lean_kernel
def _line_sums(
    out: Array, x: Array, b: Array, holes: Array, left: Array, px: Array, above: Array, py: Array, behind: Array,
    pz: Array, w: tuple[float, ...], low: float, high: float, softness: float,
) -> None:  # fmt: skip
    fit = dual = pairing = 0.0
    for i in range(x.size):
        r = w[0] * left[i] - w[1] * px[i] + w[2] * above[i] - w[3] * py[i] + w[4] * behind[i] - w[5] * pz[i]
        known = np.float64(b[i])
        best = known - softness * r
        inside = low if best < low else best
        best = (high if inside > high else inside) if softness else best
        wall = low if r > 0 else high
        error = x[i] - known
        pairing += r * x[i]
        fit += 0.0 if holes[i] else error * error
        dual += r * wall if holes[i] else r * best + 0.5 * (best - known) * (best - known)
    out[0] += 0.5 * fit
    out[1] += dual
    out[2] += pairing


@lean_kernel
def _sums(
    first: int, last: int, sums: Array, x: Array, p: Array, b: Array, missing: Array, w: Array, low: float, high: float,
    softness: float,
) -> None:  # fmt: skip
    channels, depth, rows, _ = x.shape
    for line in range(first, last):
        z, y = line // rows, line % rows
        wy_above, wz_behind = w[1] * (y > 0), w[2] * (z > 0)
        for c in range(channels):
            holes = missing[c % missing.shape[0], z % missing.shape[1], y % missing.shape[2]]
            px, py, above = p[0, c, z, y], p[1, c, z, y], p[1, c, z, y - 1]
            pz, behind = p[-1, c, z, y], p[-1, c, z - 1, y]
            for start, stop in ((0, 1), (1, px.size)):
                factors = (w[0] * start, w[0], wy_above, w[1], wz_behind, w[2] * (depth > 1))
                _line_sums(
                    sums[line], x[c, z, y, start:stop], b[c, z, y, start:], holes[start:], px[0:], px[start:],
                    above[start:], py[start:], behind[start:], pz[start:], factors, low, high, softness,
                )  # fmt: skip


def gap_sums(
    x: Array, p: Array, b: Array, missing: Array | None, weights: Array, box: tuple[float, float], pinned: bool
) -> tuple[float, float, float]:
    """½‖x − b‖²; the least ½‖t − b‖² + ⟨∇ᵀp, t⟩ over t in the box; and ⟨∇ᵀp, x⟩.

    Squares are summed where b is known. If `pinned`, t must equal b there.
    p must be zero across the last column, row and slice.
    """
    holes = np.zeros((1, 1, 1, x.shape[3]), np.uint8) if missing is None else missing.view(np.uint8)
    sums = np.zeros((x.shape[1] * x.shape[2], 3))
    spread(_sums, len(sums), 3 * x.size, sums, x, p, b, holes, weights, float(box[0]), float(box[1]), float(not pinned))
    fit, dual, pairing = sums.sum(axis=0).tolist()
    return fit, dual, pairing
