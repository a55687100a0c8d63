"""The loops of patch filling: PatchMatch (Barnes et al. 2009), and the vote of overlapping patches.

A picture is (row, column × feature), so that a patch's row is contiguous. It has a margin of half a patch.
`field` holds, for each target pixel, the middle of the patch that stands for it.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import kernel

HALF = 3
SIDE = 2 * HALF + 1


@kernel
def _distance(picture: Array, weights: Array, y: int, x: int, v: int, u: int, depth: int, enough: float) -> float:
    total = np.float32(0)
    here, there = np.uint64((x - HALF) * depth), np.uint64((u - HALF) * depth)
    for row in range(-HALF, HALF + 1):
        target, source, weight = picture[y + row], picture[v + row], weights[y + row]
        for at in range(np.uint64(SIDE * depth)):
            total += weight[here + at] * (target[here + at] - source[there + at]) ** 2
        if total >= enough:
            break
    return float(total)


@kernel
def search(
    picture: Array,
    weights: Array,
    tolls: Array,
    targets: Array,
    field: Array,
    costs: Array,
    draws: Array,
    reach: float,
    far: float,
    settle: float,
) -> None:
    """Improve each target's match in turn, from its neighbours' matches and from random places within `reach`.

    `tolls` multiplies the cost of each source, and is 0 where there is none. A source `far` pixels away costs double.
    A pixel whose weight is under `settle` takes its match's value at once, and that weight, so that the pixels after it
    continue its pattern.
    """
    rows, columns = tolls.shape
    depth = picture.shape[1] // columns
    for index in range(len(targets)):
        y, x = targets[index, 0], targets[index, 1]
        best_v, best_u, best = -1, -1, 1e30
        radius = reach
        for trial in range(9 + draws.shape[1]):
            if trial < 9:
                down, across = (trial + 4) % 9 // 3 - 1, (trial + 4) % 3 - 1
                v, u = field[y + down, x + across, 0] - down, field[y + down, x + across, 1] - across
            else:
                draw = draws[(index * 7 + y) % len(draws), trial - 9]
                v, u = best_v + int(np.rint(radius * draw[0])), best_u + int(np.rint(radius * draw[1]))
                radius = max(radius / 2, 1.5)
            if not (0 <= v < rows and 0 <= u < columns) or tolls[v, u] == 0 or (v == best_v and u == best_u):
                continue
            toll = tolls[v, u] * (1 + np.sqrt((v - y) ** 2 + (u - x) ** 2) / far)
            cost = toll * _distance(picture, weights, y, x, v, u, depth, best / toll)
            if cost < best * 0.9999:
                best_v, best_u, best = v, u, cost
        field[y, x, 0], field[y, x, 1], costs[index] = best_v, best_u, best
        if 0 < weights[y, x * depth] < settle:
            for feature in range(depth):
                picture[y, x * depth + feature] = picture[best_v, best_u * depth + feature]
                weights[y, x * depth + feature] = settle


@kernel
def vote(picture: Array, targets: Array, field: Array, votes: Array, sums: Array, totals: Array) -> None:
    """Add each target's source patch, times its vote, into `sums`."""
    depth = picture.shape[1] // totals.shape[1]
    for index in range(len(targets)):
        y, x, weight = targets[index, 0], targets[index, 1], votes[index]
        here, there = np.uint64((x - HALF) * depth), np.uint64((field[y, x, 1] - HALF) * depth)
        for row in range(-HALF, HALF + 1):
            target, source = sums[y + row], picture[field[y, x, 0] + row]
            for at in range(np.uint64(SIDE * depth)):
                target[here + at] += weight * source[there + at]
            for column in range(x - HALF, x + HALF + 1):
                totals[y + row, column] += weight
