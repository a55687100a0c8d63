"""Block matching: find the patches that are most like a reference patch."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import kernel

# The bits of a float32 that is not negative sort as the number does. These are the bits of infinity.
_INFINITY = 0x7F800000


@kernel
def _add_distances(distances: Array, count: int, window: Array, reference: int, offsets: Array) -> None:
    """Add to each of the first `count` distances that from the patch at its index to the patch at `reference`."""
    whole = len(offsets) // 4 * 4
    # Unsigned indices spare the test for negative ones, which would keep these loops from being vectorised.
    for j in range(0, whole, 4):
        a, b, c, d = offsets[j], offsets[j + 1], offsets[j + 2], offsets[j + 3]
        p, q, r, s = window[reference + a], window[reference + b], window[reference + c], window[reference + d]
        for k in range(count):
            e, f = window[np.uint64(k + a)] - p, window[np.uint64(k + b)] - q
            g, h = window[np.uint64(k + c)] - r, window[np.uint64(k + d)] - s
            distances[k] += e * e + f * f + g * g + h * h
    for j in range(whole, len(offsets)):
        a = offsets[j]
        p = window[reference + a]
        for k in range(count):
            e = window[np.uint64(k + a)] - p
            distances[k] += e * e


@kernel
def _smallest(keys: Array, count: int, chosen: Array) -> None:
    """Fill `chosen` with the indices of the smallest of the first `count` keys, found by bisecting on the value."""
    low, high, below = 0, _INFINITY, 0
    while high - low > 1 and below < len(chosen):
        middle = np.int32((low + high) // 2)
        found = np.int32(0)
        for k in range(count):
            found = np.int32(found + np.int32(keys[k] < middle))
        if found <= len(chosen):
            low, below = int(middle), int(found)
        else:
            high = int(middle)
    ties, filled = len(chosen) - below, 0
    for k in range(count):
        if keys[k] <= low and (keys[k] < low or ties > 0):
            ties -= keys[k] == low
            chosen[filled] = k
            filled += 1


@kernel
def match(guide: Array, references: Array, patch: Array, search: Array, members: Array) -> None:
    """Write to each row of `members` the corners of the patches nearest to that row's reference, itself included.

    `guide` is a finite float32 (channel, depth, row, column) array, `references` has one corner (z, y, x) to a row,
    and `members` gets flat indices into one channel. `search` counts the candidate corners along each axis. The search
    window is centred on the reference, or moved inwards until it fits.
    """
    channels, depth, rows, columns = guide.shape
    # The window is copied out whole, so that one long loop covers all its candidates, and some that wrap round.
    wz, wy, wx = search[0] + patch[0] - 1, search[1] + patch[1] - 1, search[2] + patch[2] - 1
    count = ((search[0] - 1) * wy + search[1] - 1) * wx + search[2]
    offsets = np.empty(patch[0] * patch[1] * patch[2], np.int64)
    for j in range(len(offsets)):
        offsets[j] = (j // (patch[1] * patch[2]) * wy + j // patch[2] % patch[1]) * wx + j % patch[2]
    barred, distances = np.empty(count, np.float32), np.empty(count, np.float32)
    window = np.empty(wz * wy * wx, np.float32)
    places = np.empty(count, np.int64)
    for k in range(count):
        barred[k] = 1e-30 if k % wx < search[2] and k // wx % wy < search[1] else np.inf
        places[k] = (k // (wx * wy) * rows + k // wx % wy) * columns + k % wx
    keys = distances.view(np.int32)

    for group in range(len(references)):
        z, y, x = references[group, 0], references[group, 1], references[group, 2]
        z0 = max(0, min(z - search[0] // 2, depth - wz))
        y0 = max(0, min(y - search[1] // 2, rows - wy))
        x0 = max(0, min(x - search[2] // 2, columns - wx))
        reference = ((z - z0) * wy + y - y0) * wx + x - x0
        for k in range(count):
            distances[k] = barred[k]
        for channel in range(channels):
            for i in range(wz):
                for j in range(wy):
                    start = (i * wy + j) * wx
                    for k in range(wx):
                        window[np.uint64(start + k)] = guide[channel, z0 + i, y0 + j, np.uint64(x0 + k)]
            _add_distances(distances, count, window, reference, offsets)
        distances[reference] = 0
        chosen = members[group]
        _smallest(keys, count, chosen)
        for i in range(len(chosen)):
            chosen[i] = (z0 * rows + y0) * columns + x0 + places[chosen[i]]
