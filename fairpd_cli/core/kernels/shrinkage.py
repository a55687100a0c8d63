"""Shrink the singular values of groups of patches, with matrix products alone.

A singular value s is multiplied by the gain (1 − exp(−c·s²/t))², with c such that the gain is one half at the
threshold s² = t. Small values go and large ones stay, as under a weighted nuclear norm. The exponential is a few
squarings of the group's Gram matrix, which take a fraction of the time of its eigendecomposition. Steeper gains (the
4th to 8th power) did worse on the tuning pictures.
"""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import kernel

_RATE = -math.log(1 - math.sqrt(0.5))
# A group weighs (1 + its rank) to minus this power; 0.25 did a little better than 0.5 and 1 on the tuning pictures.
_RANK_POWER = 0.25
# Rounding errors double with each squaring. In float32 they allow a threshold down to this share of the Gram matrix.
_FINEST = 2e-5
# A factor whose trace is below this is taken as zero; squaring it further would only make denormal numbers.
_NOTHING = 1e-3


@kernel
def _trace(matrix: Array) -> float:
    total = 0.0
    for i in range(len(matrix)):
        total += matrix[i, i]
    return total


@kernel
def _from_identity(matrix: Array, scale: float) -> None:
    """matrix ← I − scale · matrix."""
    flat, factor = matrix.reshape(-1), np.float32(-scale)
    for k in range(len(flat)):
        flat[k] *= factor
    for i in range(len(matrix)):
        matrix[i, i] += 1


@kernel
def _gain(gram: Array, spare: Array, threshold: float) -> Array:
    """The gain as a matrix, in one of the two buffers. Both are overwritten."""
    flat, energy = gram.reshape(-1), np.float32(0)
    for k in range(len(flat)):
        energy += flat[k] * flat[k]
    largest = np.sqrt(energy)
    threshold = max(threshold, _FINEST * largest, 1e-30)
    # exp(−a) is taken as (1 − a/n)^n, where n is the first power of two to keep every factor positive.
    squarings, n = 2, 4.0
    while n * threshold < _RATE * largest:
        squarings, n = squarings + 1, 2 * n
    _from_identity(gram, (1 - np.exp(-_RATE / n)) / threshold)
    for step in range(squarings + 1):
        if step == squarings:
            _from_identity(gram, 1.0)
        if _trace(gram) < _NOTHING:
            gram.fill(0)
        else:
            np.dot(gram, gram, spare)
            gram, spare = spare, gram
    return gram


@kernel
def shrink(members: Array, offsets: Array, image: Array, thresholds: Array, total: Array, weights: Array) -> None:
    """Shrink each group about its mean patch, and add the weighted patches to `total`.

    `image`, `thresholds`, `total` and `weights` are flat float32 arrays. A patch is `image[corner + offsets]`, and each
    row of `members` holds a group's corners. A group's threshold is the mean of `thresholds` at its corners, and its
    weight, which is added to `weights` at its corners, falls as its rank grows.
    """
    count, size = members.shape[1], len(offsets)
    side = min(count, size)
    group, shrunk = np.empty((count, size), np.float32), np.empty((count, size), np.float32)
    gram, spare = np.empty((side, side), np.float32), np.empty((side, side), np.float32)
    mean = np.empty(size, np.float32)
    for index in range(len(members)):
        threshold = 0.0
        for j in range(size):
            mean[j] = 0
        for i in range(count):
            corner = members[index, i]
            threshold += thresholds[corner] / count
            for j in range(size):
                group[i, j] = image[np.uint64(corner + offsets[j])]
            for j in range(size):
                mean[j] += group[i, j]
        for j in range(size):
            mean[j] /= count
        for i in range(count):
            for j in range(size):
                group[i, j] -= mean[j]

        if count < size:
            np.dot(group, group.T, gram)
        else:
            np.dot(group.T, group, gram)
        gain = _gain(gram, spare, threshold)
        if count < size:
            np.dot(gain, group, shrunk)
        else:
            np.dot(group, gain, shrunk)

        weight = np.float32((1 + _trace(gain)) ** -_RANK_POWER)
        for i in range(count):
            corner = members[index, i]
            weights[corner] += weight
            for j in range(size):
                total[np.uint64(corner + offsets[j])] += weight * (shrunk[i, j] + mean[j])
