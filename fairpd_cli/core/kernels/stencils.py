"""Linear maps given as a table of differences, and the dual step of a sum of Euclidean lengths of such a map.

Arrays have shape (part, channel, depth, row, column). Each line of `table` adds, within a box of the output,

    factor · (x[source] at `ahead` − x[source] at `behind`)

to one part of it, or only the first of the two if `paired` is 0. `ahead` and `behind` are flat offsets.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.threads import get_threads, spread

# The columns of a table. The box takes six: the start and the stop along depth, rows and columns.
TARGET, SOURCE, AHEAD, BEHIND, PAIRED, BOX = range(6)


@lean_kernel
def _map_line(rows: Array, x: Array, table: Array, factors: Array, line: int, height: int) -> None:
    """rows[part, channel] = one line of the map of x, whose pixels are flattened."""
    parts, channels, columns = rows.shape
    z, y, zeros = line // height, line % height, rows.reshape(parts * channels * columns)
    for i in range(zeros.size):
        zeros[i] = 0
    for k in range(len(table)):
        entry, factor = table[k], factors[k]
        if entry[BOX] <= z < entry[BOX + 1] and entry[BOX + 2] <= y < entry[BOX + 3]:
            place = line * columns + entry[BOX + 4]
            for c in range(channels):
                out = rows[entry[TARGET], c, entry[BOX + 4] : entry[BOX + 5]]
                ahead, behind = (
                    x[entry[SOURCE], c, place + entry[AHEAD] :],
                    x[entry[SOURCE], c, place + entry[BEHIND] :],
                )
                if entry[PAIRED]:
                    for i in range(out.size):
                        out[i] += factor * (ahead[i] - behind[i])
                else:
                    for i in range(out.size):
                        out[i] += factor * ahead[i]


@lean_kernel
def _add_map(
    first: int, last: int, out: Array, x: Array, table: Array, factors: Array, height: int, scratch: Array
) -> None:
    parts, channels, lines, columns = out.shape
    rows, teams = scratch[first], len(scratch)
    for line in range(lines * first // teams, lines * last // teams):
        _map_line(rows, x, table, factors, line, height)
        for part in range(parts):
            for c in range(channels):
                target, row = out[part, c, line], rows[part, c]
                for i in range(columns):
                    target[i] += row[i]


@lean_kernel
def _relax_group(
    p: Array, rows: Array, line: int, start: int, stop: int, radius: float, rho: float, scale: Array
) -> None:
    for i in range(scale.size):
        scale[i] = 0
    for part in range(start, stop):
        for c in range(p.shape[1]):
            old, row = p[part, c, line], rows[part, c]
            for i in range(scale.size):
                moved = row[i] + old[i]
                row[i] = moved
                scale[i] += moved * moved
    for i in range(scale.size):
        length = np.sqrt(scale[i])
        scale[i] = radius / length if length > radius else np.float32(1)
    for part in range(start, stop):
        for c in range(p.shape[1]):
            old, row = p[part, c, line], rows[part, c]
            for i in range(scale.size):
                old[i] += rho * (scale[i] * row[i] - old[i])


@lean_kernel
def _relax(
    first: int, last: int, p: Array, x: Array, table: Array, factors: Array, height: int, scratch: Array,
    ends: Array, radii: Array, rho: float, scales: Array,
) -> None:  # fmt: skip
    rows, teams, lines = scratch[first], len(scratch), p.shape[2]
    for line in range(lines * first // teams, lines * last // teams):
        _map_line(rows, x, table, factors, line, height)
        for group in range(len(radii)):
            _relax_group(p, rows, line, ends[group], ends[group + 1], radii[group], rho, scales[first])


def _arguments(out: Array, x: Array, table: Array, factors: Array) -> tuple[Array, Array, Array, Array, int, Array]:
    parts, channels, _, height, columns = out.shape
    scratch = np.empty((get_threads(), parts, channels, columns), x.dtype)
    lines, pixels = out.reshape(parts, channels, -1, columns), x.reshape(len(x), channels, -1)
    return lines, pixels, table, factors.astype(x.dtype), height, scratch


def add_map(out: Array, x: Array, table: Array, factors: Array) -> None:
    """out += the map of x."""
    spread(_add_map, get_threads(), 2 * out.size, *_arguments(out, x, table, factors))


def relax(p: Array, x: Array, table: Array, factors: Array, ends: Array, radii: Array, rho: float) -> None:
    """p += ρ(P(p + the map of x) − p), where P shortens parts ends[i]:ends[i + 1] of each pixel to radii[i]."""
    scales = np.empty((get_threads(), p.shape[-1]), p.dtype)
    group = ends, radii.astype(p.dtype), p.dtype.type(rho), scales
    spread(_relax, get_threads(), 3 * p.size, *_arguments(p, x, table, factors), *group)
