"""The guided prior on a list of a flat picture's pixels, so that the work follows the holes and not the picture.

Listed values have shape (group, pixel, 4): channels go four at a time. A row of the table holds the places in that list
of a pixel's 3×3 square, row by row, with the border reflected.
"""

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import LANES, Memory, Value, codelet

GROUP = 4
REACH = 7
"""Of the structure tensor's window. With one more weight of zero, a row of it fills two vectors."""


@codelet
def _add_products(
    sums: Memory, x: Memory, window: Memory, tap: Value, at: Value, left: Value, right: Value, up: Value, down: Value,
    count: Value,
) -> None:  # fmt: skip
    """Add the weighted products of central differences, for one pixel or for a whole row of the window."""
    for pixels in count.cases((1, 2 * LANES)):
        width = min(pixels, LANES)
        totals = [sums.load(part * LANES, width) for part in range(3)]
        for i in range(0, pixels, LANES):
            dx = x.load(at + right + i, width) - x.load(at + left + i, width)
            dy = x.load(at + down + i, width) - x.load(at + up + i, width)
            weight = window.load(tap + i, width)
            totals = [total + weight * a * b for total, a, b in zip(totals, (dx, dy, dx), (dx, dy, dy), strict=True)]
        for part, total in enumerate(totals):
            sums.store(part * LANES, total)


@lean_kernel
def structure(first: int, last: int, out: Array, x: Array, places: Array, window: Array, scratch: Array) -> None:
    """out[:, i] = the window's sum of ∇x∇xᵀ around pixel places[i], with reflected borders."""
    channels, _, rows, n = x.shape
    sums, teams = scratch[first], len(scratch)
    for i in range(len(places) * first // teams, len(places) * last // teams):
        row, column = places[i] // n, places[i] % n
        count = 2 * LANES if REACH < column < n - REACH - 2 else 1
        for k in range(3 * LANES):
            sums[k] = 0
        for dy in range(2 * REACH + 1):
            y = row + dy - REACH
            y = -1 - y if y < 0 else min(y, 2 * rows - 1 - y)
            for dx in range(0, 2 * REACH + 1, count):
                j = column + dx - REACH
                j = -1 - j if j < 0 else min(j, 2 * n - 1 - j)
                left, right, up, down = -min(j, 1), min(n - 1 - j, 1), -n * min(y, 1), n * min(rows - 1 - y, 1)
                for c in range(channels):
                    at = (c * rows + y) * n + j
                    _add_products(sums, x, window, dy * 2 * LANES + dx, at, left, right, up, down, count)
        for part in range(3):
            out[part, i] = 0
            for k in range(LANES):
                out[part, i] += sums[part * LANES + k]


@codelet
def _add_forces(
    slope: Memory, z: Memory, table: Memory, field: Memory, tension: Memory, i: Value, count: Value
) -> None:
    places = [table.index(i * 9 + k) * GROUP for k in range(9)]
    nw, north, ne, west, here, east, sw, south, se = (z.load(place, GROUP) for place in places)
    a, b, c = (field.repeat(i + count * part, GROUP) for part in range(3))
    bend = a * ((west - here) + (east - here)) + b * ((north - here) + (south - here)) + c * ((se - ne) + (nw - sw))
    across, along, mixed = a * bend, b * bend, c * bend
    right, down = across + tension.repeat(0, GROUP) * (east - here), along + tension.repeat(1, GROUP) * (south - here)
    forces = [mixed, along, -mixed, across, -((across + right) + (along + down)), right, -mixed, down, mixed]
    for place, force in zip(places, forces, strict=True):
        slope.store(place, slope.load(place, GROUP) + force)


@lean_kernel
def add_gradient(slope: Array, z: Array, table: Array, field: Array, tension: Array) -> None:
    """For one group of channels, add the gradient of the terms that belong to the table's pixels."""
    for i in range(len(table)):
        _add_forces(slope, z, table, field, tension, i, len(table))
