"""Element-wise arithmetic and sums on C-contiguous arrays of any shape."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.threads import spread

# Sums are taken over fixed chunks, in double precision, so that they do not depend on the number of threads.
CHUNK = 16384


def flat(x: Array) -> Array:
    """A one-dimensional view. Reshaping anything else would make a copy and lose what is written to it."""
    if not x.flags.c_contiguous:
        raise ValueError("kernels need C-contiguous arrays")
    return x.reshape(-1)


def over_chunks(loop: Callable[..., Any], size: int, *args: Any) -> None:
    """Run `loop(first, last, *args)` over the chunks of flat arrays of `size` elements."""
    spread(loop, -(-size // CHUNK), size, *args)


def sum_chunks(loop: Callable[..., Any], size: int, *args: Any) -> float:
    """Run `loop(first, last, sums, *args)`, which writes one sum per chunk, and add the sums up."""
    sums = np.empty(-(-size // CHUNK))
    over_chunks(loop, size, sums, *args)
    return float(sums.sum())


@lean_kernel
def _combine(
    first: int, last: int, out: Array, keep: float, a: float, x: Array, b: float, y: Array, c: float, z: Array
) -> None:
    part = slice(first * CHUNK, last * CHUNK)
    out, x, y, z = out[part], x[part], y[part], z[part]
    if keep == 0:
        for i in range(out.size):
            out[i] = a * x[i] + b * y[i] + c * z[i]
    else:
        for i in range(out.size):
            out[i] = keep * out[i] + (a * x[i] + b * y[i] + c * z[i])


def combine(out: Array, *terms: tuple[float, Array]) -> Array:
    """out = Σ aᵢxᵢ over the pairs (aᵢ, xᵢ), all of one type. `out` may be one of the xᵢ."""
    real = out.dtype.type
    keep = sum(a for a, x in terms if x is out)
    others = [(real(a), flat(x)) for a, x in terms if x is not out]
    if not others:
        return np.multiply(out, real(keep), out=out)
    others += [(real(0), others[0][1])] * (-len(others) % 3)
    for i in range(0, len(others), 3):
        over_chunks(_combine, out.size, flat(out), real(1 if i else keep), *others[i], *others[i + 1], *others[i + 2])
    return out


@lean_kernel
def _dot(first: int, last: int, sums: Array, x: Array, y: Array) -> None:
    for chunk in range(first, last):
        part = slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        u, v = x[part], y[part]
        total = 0.0
        for i in range(u.size):
            total += np.float64(u[i]) * np.float64(v[i])
        sums[chunk] = total


def dot(x: Array, y: Array) -> float:
    """⟨x, y⟩, summed in double precision."""
    return sum_chunks(_dot, x.size, flat(x), flat(y))


def norm(x: Array) -> float:
    """The Euclidean norm, summed in double precision."""
    return math.sqrt(dot(x, x))


@lean_kernel
def _squared_distance(first: int, last: int, sums: Array, x: Array, y: Array) -> None:
    for chunk in range(first, last):
        part = slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        u, v = x[part], y[part]
        total = 0.0
        for i in range(u.size):
            difference = np.float64(u[i] - v[i])
            total += difference * difference
        sums[chunk] = total


def distance(x: Array, y: Array) -> float:
    """‖x − y‖, summed in double precision."""
    return math.sqrt(sum_chunks(_squared_distance, x.size, flat(x), flat(y)))


@lean_kernel
def _clip(first: int, last: int, x: Array, low: float, high: float) -> None:
    x = x[first * CHUNK : last * CHUNK]
    for i in range(x.size):
        value = low if x[i] < low else x[i]
        x[i] = high if value > high else value


def clip(x: Array, low: float, high: float) -> None:
    """Clip in place. NaN stays NaN."""
    over_chunks(_clip, x.size, flat(x), x.dtype.type(low), x.dtype.type(high))


@lean_kernel
def _box_slack(first: int, last: int, sums: Array, x: Array, slope: Array, low: float, high: float) -> None:
    for chunk in range(first, last):
        part = slice(chunk * CHUNK, (chunk + 1) * CHUNK)
        u, r = x[part], slope[part]
        total = 0.0
        for i in range(u.size):
            total += np.float64(r[i]) * (np.float64(u[i]) - (low if r[i] > 0 else high))
        sums[chunk] = total


def box_slack(x: Array, slope: Array, low: float, high: float) -> float:
    """The largest ⟨slope, x − t⟩ over all t in the box."""
    return sum_chunks(_box_slack, x.size, flat(x), flat(slope), float(low), float(high))


@lean_kernel
def _misfit(first: int, last: int, out: Array, x: Array, b: Array, missing: Array) -> None:
    part = slice(first * CHUNK, last * CHUNK)
    out, x, b, missing = out[part], x[part], b[part], missing[part]
    for i in range(out.size):
        difference = x[i] - b[i]
        out[i] = np.float32(0) if missing[i] else difference


def misfit(out: Array, x: Array, b: Array, missing: Array) -> None:
    """out = x − b, and 0 where `missing`, which has the same shape."""
    over_chunks(_misfit, x.size, flat(out), flat(x), flat(b), flat(missing).view(np.uint8))


@lean_kernel
def _pin(first: int, last: int, x: Array, b: Array, missing: Array) -> None:
    part = slice(first * CHUNK, last * CHUNK)
    x, b, missing = x[part], b[part], missing[part]
    for i in range(x.size):
        free, known = x[i], b[i]
        x[i] = free if missing[i] else known


def pin(x: Array, b: Array, missing: Array) -> None:
    """Set x to b wherever it is not `missing`."""
    over_chunks(_pin, x.size, flat(x), flat(b), flat(missing).view(np.uint8))


@lean_kernel
def _known_range(x: Array, missing: Array, unreachable: Array) -> tuple[float, float]:
    low, high = unreachable[0], -unreachable[0]
    for i in range(x.size):
        penalty = unreachable[int(missing[i] == 0)]
        low, high = min(low, x[i] + penalty), max(high, x[i] - penalty)
    return low, high


def known_range(x: Array, missing: Array) -> tuple[float, float]:
    """The least and the greatest value that is not `missing`. NumPy's masked minimum is ten times slower."""
    return _known_range(flat(x), flat(missing).view(np.uint8), np.array([np.inf, 0], x.dtype))
