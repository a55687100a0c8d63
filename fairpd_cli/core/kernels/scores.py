"""The sums behind SNR, PSNR and SSIM, in double precision and with no image-sized temporary."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import kernel

STRIP = 128
"""Rows of the SSIM map in one piece of work. Each piece filters ten more rows than it yields."""


@kernel
def squared_errors(first: int, last: int, x: Array, truth: Array, out: Array) -> None:
    """For rows `first` to `last`: ‖x − truth‖² and ‖truth‖²."""
    for row in range(first, last):
        error = energy = 0.0
        for i in range(x.shape[1]):
            value = np.float64(truth[row, i])
            error += (x[row, i] - value) * (x[row, i] - value)
            energy += value * value
        out[row, 0], out[row, 1] = error, energy


@kernel
def similarity(
    first: int, last: int, x: Array, truth: Array, wz: Array, wy: Array, wx: Array, peak: float, out: Array
) -> None:
    """Sum the SSIM map of (channel, depth, row, column) arrays into `out[channel, depth, strip]`.

    The map covers the places where the whole window `wz ⊗ wy ⊗ wx` fits. Its four local moments, the means of x, t,
    x² + t² and xt, are filtered along depth into a ring of rows, then down the ring, then along the row.
    """
    width = x.shape[3]
    rows, columns = x.shape[2] - wy.size + 1, width - wx.size + 1
    ring = np.empty((wy.size, 4, width))
    down = np.empty((4, width))
    local = np.empty((4, columns))
    unit = 1.0 / peak
    for piece in range(first, last):
        strip, plane = piece % out.shape[2], piece // out.shape[2]
        channel, depth = plane // out.shape[1], plane % out.shape[1]
        top = strip * STRIP
        total = 0.0
        for row in range(top, min(top + STRIP, rows) + wy.size - 1):
            slot = ring[row % wy.size]
            slot[:] = 0.0
            for k in range(wz.size):
                xs, ts, w = x[channel, depth + k, row], truth[channel, depth + k, row], wz[k]
                for i in range(width):
                    a, b = xs[i] * unit, ts[i] * unit
                    slot[0, i] += w * a
                    slot[1, i] += w * b
                    slot[2, i] += w * (a * a + b * b)
                    slot[3, i] += w * a * b
            if row - top < wy.size - 1:
                continue
            down[:] = 0.0
            local[:] = 0.0
            for m in range(4):
                line, mean = down[m], local[m]
                for k in range(wy.size):
                    source, w = ring[(row + 1 + k) % wy.size, m], wy[k]
                    for i in range(width):
                        line[i] += w * source[i]
                for k in range(wx.size):
                    source, w = line[k:], wx[k]
                    for i in range(columns):
                        mean[i] += w * source[i]
            for i in range(columns):
                product = local[0, i] * local[1, i]
                squares = local[0, i] * local[0, i] + local[1, i] * local[1, i]
                # (0.01)² and (0.03)² are the constants of Wang et al. 2004, for a range of 1.
                above = (2 * product + 1e-4) * (2 * (local[3, i] - product) + 9e-4)
                total += above / ((squares + 1e-4) * (local[2, i] - squares + 9e-4))
        out[channel, depth, strip] = total
