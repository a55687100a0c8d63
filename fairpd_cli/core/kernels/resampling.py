"""Sample a picture through a homography or a volume along planes, spread samples back, and apply a sparse filter.

Past its edge, an image repeats its last pixel.
"""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import kernel
from fairpd_cli.core.kernels.threads import spread

# Passes over one array element that a cubic and a trilinear sample are worth.
_CUBIC_WORK, _LINEAR_WORK = 100, 40


@kernel
def _keys(place: float, size: int) -> tuple[tuple[int, int, int, int], tuple[float, float, float, float]]:
    """The four pixels around a place, and their weights in Keys' cubic convolution."""
    base, last = math.floor(place), size - 1
    t = place - base
    s = 1 - t
    pixels = min(max(base - 1, 0), last), min(max(base, 0), last), min(base + 1, last), min(base + 2, last)
    return pixels, (-0.5 * t * s * s, s + t * s * (1 - 1.5 * t), t + t * s * (1 - 1.5 * s), -0.5 * s * t * t)


@kernel
def _mapped(h: Array, row: float, column: float, rows: int, columns: int) -> tuple[float, float, bool]:
    """Where a homography takes a point, and whether that is within a picture of this size."""
    depth = h[2, 0] * row + h[2, 1] * column + h[2, 2]
    y = (h[0, 0] * row + h[0, 1] * column + h[0, 2]) / depth
    x = (h[1, 0] * row + h[1, 1] * column + h[1, 2]) / depth
    return y, x, depth > 0 and -0.5 <= y <= rows - 0.5 and -0.5 <= x <= columns - 0.5


@kernel
def _warp(first: int, last: int, image: Array, h: Array, rows: Array, columns: Array, floored: bool, out: Array) -> None:
    channels, height, width = image.shape
    for i in range(first, last):
        for j in range(out.shape[2]):
            y, x, inside = _mapped(h, rows[i, j], columns[i, j], height, width)
            if not inside:
                out[:, i, j] = np.nan
                continue
            (ys, wy), (xs, wx) = _keys(y, height), _keys(x, width)
            for c in range(channels):
                total = 0.0
                for a in range(4):
                    total += wy[a] * (
                        wx[0] * image[c, ys[a], xs[0]]
                        + wx[1] * image[c, ys[a], xs[1]]
                        + wx[2] * image[c, ys[a], xs[2]]
                        + wx[3] * image[c, ys[a], xs[3]]
                    )
                if math.isnan(total):
                    total = image[c, ys[2] if wy[2] > wy[1] else ys[1], xs[2] if wx[2] > wx[1] else xs[1]]
                elif floored:
                    least = image[c, ys[0], xs[0]]
                    for a in range(4):
                        for b in range(4):
                            least = min(least, image[c, ys[a], xs[b]])
                    total = max(total, least)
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


@kernel
def _splat(first: int, last: int, values: Array, weights: Array, h: Array, sums: Array, density: Array) -> None:
    """Only the rows of the sums from `first` to `last` are written, so that threads share none."""
    channels, height, width = sums.shape
    for i in range(values.shape[1]):
        ends = _mapped(h, i, 0, height, width)[0], _mapped(h, i, values.shape[2] - 1, height, width)[0]
        if max(ends) < first - 3 or min(ends) > last + 2:
            continue
        for j in range(values.shape[2]):
            y, x, inside = _mapped(h, i, j, height, width)
            if not inside or weights[i, j] == 0:
                continue
            (ys, wy), (xs, wx) = _keys(y, height), _keys(x, width)
            share = weights[i, j] / ((1 - 2 * (wy[0] + wy[3])) * (1 - 2 * (wx[0] + wx[3])))
            for a in range(4):
                if first <= ys[a] < last:
                    for b in range(4):
                        density[ys[a], xs[b]] += share * abs(wy[a] * wx[b])
                    for c in range(channels):
                        value = wy[a] * weights[i, j] * values[c, i, j]
                        for b in range(4):
                            sums[c, ys[a], xs[b]] += value * wx[b]


def splat(values: Array, weights: Array, homography: Array, sums: Array, density: Array) -> None:
    """Add the adjoint of `warp` at `values` to `sums`, and share out each weight over the pixels that it touches."""
    arrays = np.ascontiguousarray(values), np.ascontiguousarray(weights), np.ascontiguousarray(homography, np.float64)
    spread(_splat, len(density), _CUBIC_WORK * values.size, *arrays, sums, density)


@kernel
def _locate(plane: Array, row: int, shape: tuple[int, int, int], cells: Array, shares: Array) -> None:
    """For a row of samples, the flat index of each one's cell, and how far into that it lies along each axis."""
    cells[:] = 0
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


@kernel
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


@kernel
def _filter(first: int, last: int, x: Array, offsets: Array, taps: Array, out: Array) -> None:
    _, depth, height, width = x.shape
    for line in range(first, last):
        c, z, y = line // (depth * height), line // height % depth, line % height
        row = out[c, z, y]
        row[:] = 0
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
