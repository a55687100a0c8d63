"""Forward differences, their adjoint, and the projection and norm of total variation.

An image has shape (channel, depth, row, column). A field of differences has one more axis in front: along columns,
along rows and, in a volume, along depth. The difference across the last column, row or slice is zero.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.threads import get_threads, spread

# Pixels handled at a time where a sum over channels needs scratch space; it stays in the first-level cache.
_STRIP = 1024


@lean_kernel
def _add_difference(out: Array, weight: float, ahead: Array, here: Array) -> None:
    for i in range(ahead.size):
        out[i] += weight * (ahead[i] - here[i])


@lean_kernel
def _add_scaled(out: Array, weight: float, source: Array) -> None:
    for i in range(out.size):
        out[i] += weight * source[i]


@lean_kernel
def _add_gradient(first: int, last: int, p: Array, x: Array, w: Array) -> None:
    channels, depth, rows, _ = x.shape
    for line in range(first, last):
        z, y = line // rows, line % rows
        for c in range(channels):
            here = x[c, z, y]
            _add_difference(p[0, c, z, y], w[0], here[1:], here)
            if y + 1 < rows:
                _add_difference(p[1, c, z, y], w[1], x[c, z, y + 1], here)
            if z + 1 < depth:
                _add_difference(p[2, c, z, y], w[2], x[c, z + 1, y], here)


def add_gradient(p: Array, x: Array, weights: Array) -> None:
    """p += ∇x, each direction times its weight."""
    spread(_add_gradient, x.shape[1] * x.shape[2], p.size, p, x, weights.astype(x.dtype))


@lean_kernel
def _add_across(out: Array, weight: float, before: Array, here: Array, index: int, size: int) -> None:
    if 0 < index < size - 1:
        _add_difference(out, weight, before, here)
    elif index < size - 1:
        _add_scaled(out, -weight, here)
    elif index > 0:
        _add_scaled(out, weight, before)


@lean_kernel
def _add_adjoint(first: int, last: int, x: Array, p: Array, w: Array) -> None:
    channels, depth, rows, columns = x.shape
    for line in range(first, last):
        z, y = line // rows, line % rows
        for c in range(channels):
            out, along = x[c, z, y], p[0, c, z, y]
            if columns > 1:
                out[0] -= w[0] * along[0]
                _add_difference(out[1:], w[0], along[: columns - 2], along[1:])
                out[columns - 1] += w[0] * along[columns - 2]
            _add_across(out, w[1], p[1, c, z, y - 1], p[1, c, z, y], y, rows)
            if depth > 1:
                _add_across(out, w[2], p[2, c, z - 1, y], p[2, c, z, y], z, depth)


def add_adjoint(x: Array, p: Array, weights: Array) -> None:
    """x += ∇ᵀp, which is minus the divergence."""
    spread(_add_adjoint, x.shape[1] * x.shape[2], p.size, x, p, weights.astype(x.dtype))


@lean_kernel
def _project(first: int, last: int, p: Array, radius: float, scratch: Array) -> None:
    parts, size = p.shape
    strips, teams = (size + _STRIP - 1) // _STRIP, scratch.shape[0]
    for strip in range(strips * first // teams, strips * last // teams):
        span = slice(strip * _STRIP, (strip + 1) * _STRIP)
        scale = scratch[first, : p[0, span].size]
        for i in range(scale.size):
            scale[i] = 0
        for part in range(parts):
            q = p[part, span]
            for i in range(scale.size):
                scale[i] += q[i] * q[i]
        for i in range(scale.size):
            length = np.sqrt(scale[i])
            scale[i] = radius / length if length > radius else np.float32(1)
        for part in range(parts):
            q = p[part, span]
            for i in range(scale.size):
                q[i] *= scale[i]


def project(p: Array, radius: float) -> None:
    """Shorten, in place, each pixel's vector to at most `radius`. All axes but the last three make up the vector."""
    scratch = np.empty((get_threads(), _STRIP), p.dtype)
    pixels = p.shape[-3] * p.shape[-2] * p.shape[-1]
    spread(_project, len(scratch), p.size, p.reshape(-1, pixels), p.dtype.type(radius), scratch)


@lean_kernel
def _add_squares(out: Array, weight: float, ahead: Array, here: Array) -> None:
    for i in range(ahead.size):
        difference = weight * (ahead[i] - here[i])
        out[i] += difference * difference


@lean_kernel
def _variation(first: int, last: int, sums: Array, x: Array, w: Array, scratch: Array) -> None:
    channels, depth, rows, columns = x.shape
    squares, teams = scratch[first], scratch.shape[0]
    for line in range(sums.size * first // teams, sums.size * last // teams):
        z, y = line // rows, line % rows
        for i in range(columns):
            squares[i] = 0
        for c in range(channels):
            here = x[c, z, y]
            _add_squares(squares, w[0], here[1:], here)
            if y + 1 < rows:
                _add_squares(squares, w[1], x[c, z, y + 1], here)
            if z + 1 < depth:
                _add_squares(squares, w[2], x[c, z + 1, y], here)
        total = 0.0
        for i in range(columns):
            total += np.sqrt(squares[i])
        sums[line] = total


def variation(x: Array, weights: Array) -> float:
    """TV(x): the sum over pixels of the length of the weighted differences of all channels."""
    sums = np.empty(x.shape[1] * x.shape[2])
    scratch = np.empty((get_threads(), x.shape[3] + 16), x.dtype)
    spread(_variation, len(scratch), 4 * x.size, sums, x, weights.astype(x.dtype), scratch)
    return float(sums.sum())
