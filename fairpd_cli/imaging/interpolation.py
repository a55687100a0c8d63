"""Linear interpolation between grids, and into holes."""

import numpy as np

from fairpd_cli._types import Array

# Up to this share of the pixels, looking each one up is quicker than enlarging the whole picture.
_FEW_HOLES = 0.1


def _between(fine: Array, step: int, size: int) -> tuple[Array, Array, Array]:
    """The coarse pixels on either side of these fine ones, and the second's share."""
    places = ((fine + 0.5) / step - 0.5).clip(0, size - 1)
    return np.floor(places).astype(int), np.ceil(places).astype(int), places % 1


def interpolate(x: Array, step: int, axis: int) -> Array:
    """Enlarge one axis linearly, keeping the field of view."""
    before, after, share = _between(np.arange(x.shape[axis] * step), step, x.shape[axis])
    below, above = x.take(before, axis), x.take(after, axis)
    above -= below
    above *= share.astype(x.dtype).reshape(-1, *[1] * (3 - axis))
    below += above
    return below


def halve(x: Array) -> Array:
    """The sums over blocks of two along each axis of the image that is longer than 1."""
    for axis in (1, 2, 3):
        if x.shape[axis] > 1:
            lines = x.swapaxes(0, axis)
            sums = lines[::2].copy(order="K")
            sums[: len(lines) // 2] += lines[1::2]
            x = sums.swapaxes(0, axis)
    return x


def double(x: Array, shape: tuple[int, ...]) -> Array:
    """Undo `halve`'s change of shape by linear interpolation."""
    for axis in (3, 2, 1):
        if shape[axis] > 1:
            x = _doubled(x, axis)
    return x[:, : shape[1], : shape[2], : shape[3]]


def _doubled(x: Array, axis: int) -> Array:
    """`interpolate` by a step of 2, through slices, which are quicker than indices."""
    fine = np.empty([size * (1 + (k == axis)) for k, size in enumerate(x.shape)], x.dtype)
    lines, out = x.swapaxes(0, axis), fine.swapaxes(0, axis)
    quarters = lines[1:] - lines[:-1]
    quarters *= 0.25
    out[0], out[-1] = lines[0], lines[-1]
    np.add(lines[:-1], quarters, out=out[1:-1:2])
    np.subtract(lines[1:], quarters, out=out[2::2])
    return fine


def _bits(x: Array) -> Array:
    """x as integers. Arithmetic on them picks values several times faster than `where` does under a scattered mask."""
    return x.view(f"u{x.itemsize}")


def fill_from_half(x: Array, missing: Array, half: Array) -> None:
    """Where x is missing, set it to what `double` gives. With few holes in a flat picture, only they are worked out."""
    if x.shape[1] > 1 or np.count_nonzero(missing) > _FEW_HOLES * missing.size:
        changes = _bits(double(half, x.shape).astype(x.dtype, copy=False)) ^ _bits(x)
        changes *= missing
        np.bitwise_xor(_bits(x), changes, out=_bits(x))
        return
    for first, mask in enumerate(missing):
        rows, columns = np.divmod(np.flatnonzero(mask), x.shape[3])
        (above, below, down), (left, right, along) = map(_between, (rows, columns), (2, 2), half.shape[2:])
        for c in range(first, len(x), len(missing)):
            lines = [half[c, 0, y, left] for y in (above, below)]
            upper, lower = (a + along * (half[c, 0, y, right] - a) for a, y in zip(lines, (above, below), strict=True))
            x[c, 0, rows, columns] = upper + down * (lower - upper)


def fill_holes(x: Array, missing: Array) -> Array:
    """Fill what is missing with the mean of the nearest known values, from coarse to fine, in linear time."""
    x = np.multiply(_bits(x), ~missing, order="C").view(x.dtype)
    if missing.any() and x[0].size > 1:
        counts = halve((~missing).view(np.uint8))
        fill_from_half(x, missing, fill_holes(halve(x) / np.maximum(counts, 1), counts == 0))
    return x
