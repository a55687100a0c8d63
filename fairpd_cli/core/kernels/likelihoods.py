"""The proximal maps and values of data terms that act on each value by itself."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.vector import CHUNK, flat, over_chunks, sum_chunks

SQUARED, ABSOLUTE, POISSON = range(3)

# A predicted mean counts as at least this share of the count, since an FFT can round a small one below zero.
_LEAST_MEAN = 1e-12


@lean_kernel
def _prox(first: int, last: int, x: Array, b: Array, missing: Array, kind: int, step: float) -> None:
    part = slice(first * CHUNK, last * CHUNK)
    x, b, missing = x[part], b[part], missing[part]
    half = np.float32(0.5)
    if kind == SQUARED:
        share = step / (np.float32(1) + step)
        for i in range(x.size):
            v, target = x[i], b[i]
            x[i] = v if missing[i] else v + share * (target - v)
    elif kind == ABSOLUTE:
        for i in range(x.size):
            v, target = x[i], b[i]
            x[i] = v if missing[i] else min(max(target, v - step), v + step)
    elif kind == POISSON:
        for i in range(x.size):
            # The positive root of x² − 2tx − step · b, in the form that does not cancel.
            v, product = x[i], step * b[i]
            t = half * (v - step)
            far = abs(t) + np.sqrt(t * t + product)
            root = far if t >= 0 else product / far
            x[i] = v if missing[i] else root
    else:
        raise ValueError("unknown kind of likelihood")


def prox(x: Array, b: Array, missing: Array, kind: int, step: float) -> None:
    """Replace x by the minimiser of step · misfit(z, b) + ½‖z − x‖². Missing values have no misfit."""
    over_chunks(_prox, x.size, flat(x), flat(b), flat(missing).view(np.uint8), kind, x.dtype.type(step))


@lean_kernel
def _divergence_slope(first: int, last: int, x: Array, b: Array, least: float) -> None:
    x, b = x[first * CHUNK : last * CHUNK], b[first * CHUNK : last * CHUNK]
    for i in range(x.size):
        mean = least if x[i] < least else x[i]
        x[i] = (mean - b[i]) / mean


def divergence_slope(x: Array, b: Array, least: float) -> None:
    """Replace x by 1 − b/max(x, least), the derivative of the Poisson misfit."""
    over_chunks(_divergence_slope, x.size, flat(x), flat(b), x.dtype.type(least))


@lean_kernel
def _misfit(first: int, last: int, sums: Array, x: Array, b: Array, missing: Array, kind: int) -> None:
    for chunk in range(first, last):
        total = 0.0
        for i in range(chunk * CHUNK, min((chunk + 1) * CHUNK, x.size)):
            if not missing[i]:
                mean, count = np.float64(x[i]), np.float64(b[i])
                if kind == SQUARED:
                    total += (mean - count) ** 2 / 2
                elif kind == ABSOLUTE or (kind == POISSON and count == 0):
                    total += abs(mean - count)
                elif kind == POISSON:
                    total += mean - count - count * np.log(max(mean / count, _LEAST_MEAN))
                else:
                    raise ValueError("unknown kind of likelihood")
        sums[chunk] = total


def misfit(x: Array, b: Array, missing: Array, kind: int) -> float:
    """Σ (x − b)²/2, Σ |x − b| or Σ x − b − b · log(x/b), over the values that are not missing."""
    return sum_chunks(_misfit, x.size, flat(x), flat(b), flat(missing).view(np.uint8), kind)
