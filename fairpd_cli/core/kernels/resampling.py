"""Sample a picture through a homography or a volume along planes, spread samples back, and apply a sparse filter.

Past its edge, an image repeats its last pixel.
"""

from __future__ import annotations

import math
from typing import TypeVar

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import kernel, lean_kernel
from fairpd_cli.core.kernels.threads import spread

_T = TypeVar("_T")
_Four = tuple[_T, _T, _T, _T]

# Passes over one array element that a cubic and a trilinear sample are worth.
_CUBIC_WORK, _LINEAR_WORK = 100, 40


@lean_kernel
def _keys(place: float, size: int, stride: int) -> tuple[_Four[np.uint64], _Four[np.float32]]:
    """The offsets of the four pixels around a place, and their weights in Keys' cubic convolution."""
    base, last, half = int(np.floor(place)), size - 1, np.float32(0.5)
    t, s = np.float32(place - base), np.float32(1 + base - place)
    before, after = -half * t * s * s, -half * s * t * t
    offsets = (
        np.uint64(max(base - 1, 0) * stride),
        np.uint64(max(base, 0) * stride),
        np.uint64(min(base + 1, last) * stride),
        np.uint64(min(base + 2, last) * stride),
    )
    return offsets, (before, s + after - before - before, t + before - after - after, after)


@lean_kernel
def _mapped(h: Array, row: float, column: float, rows: int, columns: int) -> tuple[float, float, bool]:
    """Where a homography takes a point, and whether that is within a picture of this size."""
    scale = 1 / (h[2, 0] * row + h[2, 1] * column + h[2, 2])
    y = (h[0, 0] * row + h[0, 1] * column + h[0, 2]) * scale
    x = (h[1, 0] * row + h[1, 1] * column + h[1, 2]) * scale
    return y, x, scale > 0 and -0.5 <= y <= rows - 0.5 and -0.5 <= x <= columns - 0.5


@lean_kernel
def _along(v: Array, start: np.uint64, xs: _Four[np.uint64], wx: _Four[np.float32]) -> float:
    return wx[0] * v[start + xs[0]] + wx[1] * v[start + xs[1]] + wx[2] * v[start + xs[2]] + wx[3] * v[start + xs[3]]


@lean_kernel
def _least(v: Array, start: np.uint64, xs: _Four[np.uint64]) -> float:
    return min(v[start + xs[0]], v[start + xs[1]], v[start + xs[2]], v[start + xs[3]])


@kernel
def _warp(
    first: int, last: int, image: Array, h: Array, rows: Array, columns: Array, floored: bool, out: Array
) -> None:
    (channels, height, width), v = image.shape, image.reshape(-1)
    for i in range(first, last):
        for j in range(out.shape[2]):
            y, x, inside = _mapped(h, rows[i, j], columns[i, j], height, width)
            if not inside:
                for c in range(channels):
                    out[c, i, j] = np.nan
                continue
            (ys, wy), (xs, wx) = _keys(y, height, width), _keys(x, width, 1)
            for c in range(channels):
                p = np.uint64(c * height * width)
                total = wy[0] * _along(v, p + ys[0], xs, wx) + wy[1] * _along(v, p + ys[1], xs, wx)
                total += wy[2] * _along(v, p + ys[2], xs, wx) + wy[3] * _along(v, p + ys[3], xs, wx)
                if math.isnan(total):
                    total = v[p + (ys[2] if wy[2] > wy[1] else ys[1]) + (xs[2] if wx[2] > wx[1] else xs[1])]
                elif floored and total < _least(v, p + ys[1], xs):
                    upper = min(_least(v, p + ys[0], xs), _least(v, p + ys[1], xs))
                    total = max(total, min(upper, _least(v, p + ys[2], xs), _least(v, p + ys[3], xs)))
                out[c, i, j] = total


def at_points(image: Array, homography: Array, rows: Array, columns: Array, floored: bool = False) -> Array:
    """A (channel, row, column) picture where a homography of (row, column, 1) takes a table of points, by cubics.

    A point outside gives NaN, and one beside a NaN gives its nearest pixel. If `floored`, no value is below all
    the pixels that it is made from.
    """
    shape = np.broadcast_shapes(rows.shape, columns.shape)
    points = [np.broadcast_to(one.astype(np.float64, copy=False), shape) for one in (rows, columns)]
    out = np.empty((len(image), *shape), image.dtype)
    arrays = np.ascontiguousarray(image), np.ascontiguousarray(homography, np.float64)
    spread(_warp, shape[0], _CUBIC_WORK * out.size, *arrays, *points, floored, out)
    return out


def warp(image: Array, homography: Array, shape: tuple[int, ...], floored: bool = False) -> Array:
    """`at_points` for every pixel of a grid."""
    return at_points(image, homography, np.arange(shape[0])[:, None], np.arange(shape[1])[None], floored)


@lean_kernel
def _add_along(v: Array, start: np.uint64, xs: _Four[np.uint64], wx: _Four[np.float32], value: float) -> None:
    v[start + xs[0]] += value * wx[0]
    v[start + xs[1]] += value * wx[1]
    v[start + xs[2]] += value * wx[2]
    v[start + xs[3]] += value * wx[3]


@kernel
def _splat(first: int, last: int, values: Array, weights: Array, h: Array, sums: Array, density: Array) -> None:
    """Only the rows of the sums from `first` to `last` are written, so that threads share none."""
    (channels, height, width), v, d = sums.shape, sums.reshape(-1), density.reshape(-1)
    low, high = np.uint64(first * width), np.uint64(last * width)
    for i in range(values.shape[1]):
        ends = _mapped(h, i, 0, height, width)[0], _mapped(h, i, values.shape[2] - 1, height, width)[0]
        if max(ends) < first - 3 or min(ends) > last + 2:
            continue
        for j in range(values.shape[2]):
            y, x, inside = _mapped(h, i, j, height, width)
            if not inside or weights[i, j] == 0:
                continue
            (ys, wy), (xs, wx) = _keys(y, height, width), _keys(x, width, 1)
            sizes = -wx[0], wx[1], wx[2], -wx[3]
            share = weights[i, j] / ((wy[1] + wy[2] - wy[0] - wy[3]) * (wx[1] + wx[2] - wx[0] - wx[3]))
            for line, tap in ((ys[0], wy[0]), (ys[1], wy[1]), (ys[2], wy[2]), (ys[3], wy[3])):
                if low <= line < high:
                    _add_along(d, line, xs, sizes, share * abs(tap))
                    for c in range(channels):
                        _add_along(
                            v, line + np.uint64(c * height * width), xs, wx, tap * weights[i, j] * values[c, i, j]
                        )


def splat(values: Array, weights: Array, homography: Array, sums: Array, density: Array) -> None:
    """Add the adjoint of `warp` at `values` to `sums`, and share out each weight over the pixels that it touches."""
    arrays = np.ascontiguousarray(values), np.ascontiguousarray(weights), np.ascontiguousarray(homography, np.float64)
    spread(_splat, len(density), _CUBIC_WORK * values.size, *arrays, sums, density)


@lean_kernel
def _locate(plane: Array, row: int, shape: tuple[int, int, int], cells: Array, shares: Array) -> None:
    """For a row of samples, the flat index of each one's cell, and how far into that it lies along each axis."""
    for j in range(len(cells)):
        cells[j] = 0
    for axis in range(3):
        start, step, size = plane[axis, 0] * row + plane[axis, 2], plane[axis, 1], shape[axis]
        for j in range(len(cells)):
            place = min(max(start + step * j, 0.0), size - 1.0)
            before = min(np.floor(place), size - 2.0)
            cells[j], shares[axis, j] = cells[j] * size + before, place - before


@kernel
def _cut(first: int, last: int, volume: Array, planes: Array, out: Array) -> None:
    cells, shares = np.empty(out.shape[2]), np.empty((3, out.shape[2]), volume.dtype)
    v, down, deeper = volume.reshape(-1), np.uint64(volume.shape[2]), np.uint64(volume[0].size)
    for s in range(first, last):
        for i in range(out.shape[1]):
            _locate(planes[s], i, volume.shape, cells, shares)
            for j in range(len(cells)):
                p, a, b = np.uint64(np.int64(cells[j])), shares[2, j], shares[1, j]
                near, far = _square(v, p, down, a, b), _square(v, p + deeper, down, a, b)
                out[s, i, j] = near + shares[0, j] * (far - near)


@lean_kernel
def _square(v: Array, p: np.uint64, down: np.uint64, a: float, b: float) -> float:
    q, one = p + down, np.uint64(1)
    top, bottom = v[p] + a * (v[p + one] - v[p]), v[q] + a * (v[q + one] - v[q])
    return top + b * (bottom - top)


def cut(volume: Array, planes: Array, out: Array) -> Array:
    """Trilinear samples of a volume that is 2 or more long on each axis.

    Each slice of `out` has a 3×3 map from (row, column, 1) to the volume's index.
    """
    spread(_cut, len(out), _LINEAR_WORK * out.size, np.ascontiguousarray(volume), planes, out)
    return out


@kernel
def paste(slices: Array, planes: Array, volume: Array) -> None:
    """Add the adjoint of `cut` to a volume."""
    cells, shares = np.empty(slices.shape[2]), np.empty((3, slices.shape[2]), volume.dtype)
    v, down, deeper, one = volume.reshape(-1), np.uint64(volume.shape[2]), np.uint64(volume[0].size), np.uint64(1)
    for s in range(len(slices)):
        for i in range(slices.shape[1]):
            _locate(planes[s], i, volume.shape, cells, shares)
            for j in range(len(cells)):
                if slices[s, i, j] != 0:
                    p, far = np.uint64(np.int64(cells[j])), slices[s, i, j] * shares[0, j]
                    for q, value in ((p, slices[s, i, j] - far), (p + deeper, far)):
                        bottom = value * shares[1, j]
                        for r, part in ((q, value - bottom), (q + down, bottom)):
                            v[r] += part - part * shares[2, j]
                            v[r + one] += part * shares[2, j]


@lean_kernel
def _filter(first: int, last: int, x: Array, offsets: Array, taps: Array, out: Array) -> None:
    _, depth, height, width = x.shape
    for line in range(first, last):
        c, z, y = line // (depth * height), line // height % depth, line % height
        row = out[c, z, y]
        for j in range(width):
            row[j] = 0
        for k in range(len(taps)):
            dz, dy, dx = offsets[k, 0], offsets[k, 1], offsets[k, 2]
            if 0 <= z + dz < depth and 0 <= y + dy < height and abs(dx) < width:
                source, target, tap = x[c, z + dz, y + dy, max(dx, 0) :], row[max(-dx, 0) :], taps[k]
                for j in range(width - abs(dx)):
                    target[j] += tap * source[j]


def sparse_filter(x: Array, offsets: Array, taps: Array, out: Array) -> Array:
    """out[p] = Σ taps[k] · x[p + offsets[k]] in each channel of an image, which is zero outside."""
    spread(_filter, math.prod(x.shape[:3]), x.size * len(taps), x, offsets, taps.astype(x.dtype), out)
    return out
