"""Fill the holes of a class map with its own classes, by the random walker (Grady 2006)."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from fairpd_cli._types import Array

# A factorisation outgrows its unknowns, the more so in a volume. Past so many, the nearest known class is taken.
_MOST_PIXELS, _MOST_VOXELS, _MOST_CLASSES = 500_000, 30_000, 256


def fill_classes(values: Array, hole: Array, spacing: tuple[float, ...] = (1, 1, 1)) -> Array:
    """Give each pixel in a hole the class that a random walk from it most often meets first.

    `values` is (channel, depth, row, column), and a class is one combination of the channels' values.
    """
    if not hole.any() or hole.all():
        return values.copy()
    filled, flat = values.copy(), values.reshape(len(values), -1)
    walked = hole.sum() <= (_MOST_VOXELS if len(hole) > 1 else _MOST_PIXELS)
    sources = _walk(flat, hole, spacing) if walked else None
    if sources is None:
        nearest = ndimage.distance_transform_edt(hole, spacing, return_distances=False, return_indices=True)
        sources = np.ravel_multi_index(tuple(nearest[:, hole]), hole.shape)
    filled[:, hole] = flat[:, sources]
    return filled


def _walk(flat: Array, hole: Array, spacing: tuple[float, ...]) -> Array | None:
    """For each pixel of the holes, a known pixel of its class. `None` if one hole has too many classes around it."""
    places, count = np.nonzero(hole), int(hole.sum())
    ends = []
    for axis, length in enumerate(hole.shape):
        for way in (-1, 1):
            starts = np.flatnonzero((places[axis] + way >= 0) & (places[axis] + way < length))
            beside = [at[starts] + way * (other == axis) for other, at in enumerate(places)]
            ends.append((starts, np.ravel_multi_index(beside, hole.shape), np.full(len(starts), spacing[axis] ** -2.0)))
    start, end, weight = map(np.concatenate, zip(*ends, strict=True))
    inner = hole.ravel()[end]
    links = (weight[inner], (start[inner], np.searchsorted(np.flatnonzero(hole), end[inner])))
    laplacian = sparse.diags_array(np.bincount(start, weight)) - sparse.csc_array(links, shape=(count, count))
    start, end, weight = start[~inner], end[~inner], weight[~inner]
    # Holes do not interact, so each numbers its own classes, and one solve serves the same number in all of them.
    part = ndimage.label(hole)[0][hole]
    kinds, first, kind = np.unique(np.vstack([part[start], flat[:, end]]), True, True, axis=1)
    own_first = np.searchsorted(kinds[0], part)
    number = kind.ravel() - own_first[start]
    if number.max() >= _MOST_CLASSES:
        return None
    solver, best, chosen = splu(laplacian.tocsc(), "MMD_AT_PLUS_A"), np.zeros(count), np.zeros(count, int)
    for one in range(number.max() + 1):
        chance = solver.solve(np.bincount(start, weight * (number == one), count))
        chosen[chance > best], best = one, np.maximum(best, chance)
    return np.asarray(end[first][own_first + chosen])
