"""The parallel-beam projector's loops.

A view is a shear and a sum: each line of the slice is moved sideways in proportion to its height, and the lines are
added into a *profile*. The move is the same all along a line, so the inner loop reads contiguous memory with fixed
weights. A table of four weights a column then takes the profile to the detector. The adjoint runs the same steps
backwards with the same numbers. Lines are rows for the views that are nearer to vertical, and columns for the rest.
"""

import math

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import Memory, Value, codelet

WIDTH = 16
"""Values that the inner loop takes at once."""
GROUP = 4
"""Lines, or views, that it adds at once."""
RIM = 2 * WIDTH
"""Zeros before and after each line and each profile, which spare the inner loop its edge cases."""
TAPS = 4
BLOCK = 8
"""Profiles, or lines, that stay in the first-level cache while the others pass by."""


@codelet
def _add_moved(
    out: Memory, at: Value, count: Value, source: Memory, start: Value, pitch: Value, sign: Value,
    moves: Memory, shares: Memory, entry: Value, stride: Value,
) -> None:  # fmt: skip
    """Add a group of the source's lines to `out`, each read from `sign` times its move further on."""
    terms = []
    for i in range(GROUP):
        place, share = (
            start + pitch * i + sign * moves.index(entry + stride * i),
            shares.repeat(entry + stride * i, WIDTH),
        )
        terms += [(place, -share + 1), (place + sign, share)]
    for k, width in count.stretches((WIDTH,)):
        parts = [weight * source.load(place + k, width) for place, weight in terms]
        out.store(at + k, sum(parts[::2], out.load(at + k, width)) + sum(parts[3::2], parts[1]))


@lean_kernel
def _ramp_area(u: float) -> float:
    """The area of the unit triangle to the left of u."""
    u = min(max(u, -1.0), 1.0)
    return 0.5 + u - u * abs(u) / 2


@lean_kernel
def tabulate(steps: Array, middle: float, centre: float, length: int, firsts: Array, weights: Array) -> None:
    """For each column, the weights that integrate the linearly interpolated profile over its width."""
    for view in range(firsts.shape[0]):
        half = 0.5 / abs(steps[view])
        for column in range(firsts.shape[1]):
            place = middle + (column - centre) / steps[view]
            first = math.floor(place - half)
            inside = 0 < first < length - TAPS
            firsts[view, column] = first if inside else 0
            for tap in range(TAPS):
                apart = place - first - tap
                weights[view, column, tap] = inside * (_ramp_area(apart + half) - _ramp_area(apart - half))


@lean_kernel
def _sharpen(out: Array, profile: Array) -> None:
    """Undo the blur of the two linear interpolations and the column's width, of variances 1/6, 1/6 and 1/12. The
    slice then holds each pixel's mean, and gets no overshoot at its edges."""
    before, here, after, inner, amount = profile[:-2], profile[1:-1], profile[2:], out[1:-1], out.dtype.type(5 / 24)
    for k in range(inner.size):
        inner[k] = here[k] + amount * (here[k] - before[k] + here[k] - after[k])


@lean_kernel
def project(
    first: int, last: int, sinogram: Array, lines: Array, profiles: Array, spare: Array, views: Array,
    moves: Array, shares: Array, firsts: Array, weights: Array,
) -> None:  # fmt: skip
    """Write the rows `views[first:last]` of the sinogram."""
    count, pitch = lines.shape
    length = profiles.shape[1]
    for block in range(first, last, BLOCK):
        end = min(block + BLOCK, last)
        for view in range(block, end):
            profiles[view].fill(0)
        for line in range(0, count, GROUP):
            for view in range(block, end):
                low = min(moves[view, line], moves[view, line + GROUP - 1]) // WIDTH * WIDTH
                _add_moved(
                    profiles, view * length + low, pitch - RIM, lines, line * pitch + RIM + low, pitch, -1,
                    moves, shares, view * count + line, 1,
                )  # fmt: skip
        for view in range(block, end):
            sharp, row = spare[first], sinogram[views[view]]
            _sharpen(sharp, profiles[view])
            for column in range(row.size):
                at, w = firsts[view, column], weights[view, column]
                row[column] = w[0] * sharp[at] + w[1] * sharp[at + 1] + w[2] * sharp[at + 2] + w[3] * sharp[at + 3]


@lean_kernel
def to_profiles(
    first: int, last: int, sinogram: Array, profiles: Array, spare: Array, views: Array,
    firsts: Array, weights: Array,
) -> None:  # fmt: skip
    """The adjoint of the step from profiles to the detector."""
    spread = spare[first]
    for view in range(first, last):
        spread.fill(0)
        row = sinogram[views[view]]
        for phase in range(TAPS):  # Columns this far apart share no place, so that no sum waits for the one before.
            for column in range(phase, row.size, TAPS):
                at, value = firsts[view, column], row[column]
                for tap in range(TAPS):
                    spread[at + tap] += weights[view, column, tap] * value
        _sharpen(profiles[view], spread)


@lean_kernel
def back_project(first: int, last: int, lines: Array, profiles: Array, moves: Array, shares: Array) -> None:
    """Write the lines from `first` to `last`, but for their rims."""
    count, pitch = lines.shape
    length = profiles.shape[1]
    for block in range(first, last, BLOCK):
        end = min(block + BLOCK, last)
        for line in range(block, end):
            lines[line].fill(0)
        for view in range(0, len(profiles), GROUP):
            for line in range(block, end):
                _add_moved(
                    lines, line * pitch + RIM, pitch - 2 * RIM, profiles, view * length, length, 1,
                    moves, shares, view * count + line, count,
                )  # fmt: skip
