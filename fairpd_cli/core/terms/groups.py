"""The non-local low-rank step: group similar patches, shrink each group, and average the overlaps."""

from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import blas
from fairpd_cli.core.kernels.matching import match
from fairpd_cli.core.kernels.shrinkage import shrink
from fairpd_cli.core.kernels.threads import get_threads, together
from fairpd_cli.errors import FairpdError

Triple = tuple[int, int, int]

# A tile's reference patches are one job, with its own sums. Tiles are fixed and added in order, so the result does not
# depend on the thread count. Each has about this many references: enough to hide the cost of a Python call.
_TILE_REFERENCES = 400
# OpenBLAS has room for a limited number of callers at once.
_MOST_THREADS = 32
# The side of the box over which removed noise is averaged, and the share of the noise that always counts as left. Both
# by a coordinate search on the tuning pictures of docs/nonlocal.md; the optimum is flat.
_NEAR = 9
_LEAST_LEFT = 0.03
# Past this, patches' distances overflow single precision, and the matching kernel finds no member.
_LARGEST = 1e17


@dataclass(frozen=True)
class Grouping:
    """How patches are grouped. Triples run along (depth, row, column)."""

    patch: Triple
    search: Triple
    """The number of candidate positions along each axis."""
    stride: Triple
    """The distance between reference patches."""
    members: int

    def fitted(self, shape: tuple[int, ...]) -> "Grouping":
        """The same, cut down for a small image. A patch spans at most half an axis, so that it has fellows."""
        patch = np.minimum(self.patch, (np.array(shape) + 1) // 2)
        search = np.minimum(self.search, shape - patch + 1)
        stride = np.minimum(self.stride, patch)
        members = min(self.members, int(search.prod()))
        return Grouping(tuple(patch.tolist()), tuple(search.tolist()), tuple(stride.tolist()), members)


def shrink_groups(image: Array, guide: Array, variance: Array | float, grouping: Grouping, turn: int = 0) -> Array:
    """Remove from each group what white noise of this `variance` could explain.

    `image` and `guide` are (channel, depth, row, column), of a size near 1. Patches are matched on `guide`, and each
    channel of `image` is shrunk on its own, so channels should be uncorrelated. `variance` broadcasts against `image`.
    Each `turn` moves the grid of reference patches, so that the rounds of a run do not repeat one another's seams.
    """
    if not max(guide.max(), -guide.min()) < _LARGEST:
        raise FairpdError("The image has diverged, so its patches cannot be matched. Lower sigma or the weight.")
    shape = image.shape[1:]
    grouping = grouping.fitted(shape)
    variances = np.broadcast_to(variance, image.shape)
    total, weights = np.zeros(image.shape, np.float32), np.zeros(image.shape, np.float32)

    def run(corners: tuple[Array, ...], results: list[Any], slot: int) -> None:
        results[slot] = _shrink_tile(image, guide, variances, grouping, corners)

    tiles = _tiles(shape, grouping, turn)
    threads = min(get_threads(), _MOST_THREADS)
    with serial_blas():
        for first in range(0, len(tiles), threads):
            batch = tiles[first : first + threads]
            results: list[Any] = [None] * len(batch)
            together([partial(run, corners, results, slot) for slot, corners in enumerate(batch)])
            for region, tile_total, tile_weights in results:
                total[:, *region] += tile_total
                weights[:, *region] += tile_weights
    for sums, at_corners in zip(total, weights, strict=True):
        sums /= _over_patches(at_corners, grouping.patch)
    return total


def remaining_noise(removed: Array, variance: Array | float) -> Array:
    """The variance that is left near each pixel, of noise from which `removed` has been taken.

    Where much has gone, detail has gone with it, so the next round is gentle there.
    """
    from scipy.ndimage import uniform_filter

    left = uniform_filter(np.square(removed), (1, *(_NEAR if size > 1 else 1 for size in removed.shape[1:])))
    np.maximum(np.subtract(variance, left, out=left), 0, out=left)
    left += _LEAST_LEFT * variance
    return np.asarray(left)


def serial_blas() -> Any:
    """A context in which the BLAS of the kernels keeps to one thread too."""
    import scipy.linalg.cython_blas  # noqa: F401  (Numba calls this copy of BLAS, so it must be loaded to be found.)

    return blas.serial_blas()


def _tiles(shape: tuple[int, ...], grouping: Grouping, turn: int) -> list[tuple[Array, ...]]:
    """For each tile, its reference corners along each axis. The first and last corner of an axis are always used."""
    per_axis = _TILE_REFERENCES ** (1 / max(1, sum(size > 1 for size in shape)))
    pieces = []
    # Steps of irrational length visit the offsets evenly, in all axes together.
    for size, patch, stride, pace in zip(shape, grouping.patch, grouping.stride, (0.43, 0.755, 0.57), strict=True):
        last = size - patch
        corners = np.unique(np.r_[0, np.arange(int(turn * pace % 1 * stride), last, stride), last])
        pieces.append(np.array_split(corners, int(np.ceil(len(corners) / per_axis))))
    return list(product(*pieces))


def _shrink_tile(
    image: Array, guide: Array, variances: Array, grouping: Grouping, corners: tuple[Array, ...]
) -> tuple[tuple[slice, ...], Array, Array]:
    """The region that a tile's groups reach, the weighted sum of their patches, and the weights at their corners."""
    region = []
    for along, size, patch, search in zip(corners, image.shape[1:], grouping.patch, grouping.search, strict=True):
        window = search + patch - 1
        first, last = (max(0, min(corner - search // 2, size - window)) for corner in (along[0], along[-1]))
        region.append(slice(first, last + window))
    image, guide = (np.array(array[:, *region], np.float32, order="C") for array in (image, guide))
    # The variance is read at a patch's centre, and the kernel looks at its corner.
    centres = np.roll(variances[:, *region], [-(patch // 2) for patch in grouping.patch], (1, 2, 3))

    grid = np.meshgrid(*(along - part.start for along, part in zip(corners, region, strict=True)), indexing="ij")
    references = np.stack(grid, axis=-1).reshape(-1, 3)
    members = np.empty((len(references), grouping.members), np.int64)
    match(guide, references, np.array(grouping.patch), np.array(grouping.search), members)

    offsets = np.ravel_multi_index(tuple(np.indices(grouping.patch)), image.shape[1:]).ravel()
    total, weights = np.zeros_like(image), np.zeros_like(image)
    # The largest squared singular value of a matrix of unit noise.
    edge = (grouping.members**0.5 + prod(grouping.patch) ** 0.5) ** 2
    for channel in zip(image, (edge * centres).astype(np.float32), total, weights, strict=True):
        shrink(members, offsets, *(array.ravel() for array in channel))
    return tuple(region), total, weights


def _over_patches(weights: Array, patch: Triple) -> Array:
    """Spread the weight at each corner over its patch."""
    for axis, size in enumerate(patch):
        source = np.moveaxis(weights, axis, 0)
        spread = source.copy(order="K")
        for shift in range(1, size):
            spread[shift:] += source[:-shift]
        weights = np.moveaxis(spread, 0, axis)
    return weights
