"""From the headers of volumes to the space and the grid of their result."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.fusion.stacks.stack import Grid, Stack


def space_of(shape: tuple[int, ...], affine: Array, voxel: float) -> tuple[Grid, Array]:
    """The grid that covers a volume along its own axes, and the 4×4 map from space to the world.

    `affine` takes (depth, row, column) to the world. A shear is straightened, and the handedness is kept.
    """
    left, _, right = np.linalg.svd(affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0))
    world = np.eye(4)
    world[:3, :3], world[:, 3] = left @ right, affine @ [*(np.array(shape) - 1) / 2, 1]
    sides = np.abs(world[:3, :3].T @ affine[:3, :3]) @ shape
    return Grid(tuple(max(round(side / voxel), 2) for side in sides.tolist()), voxel), world


def stack_of(values: Array, placed: Array, region: Array | None) -> Stack:
    """A volume with its coarsest axis first. `placed` takes its index to space."""
    steps = np.linalg.norm(placed[:3, :3], axis=0)
    across = int(np.argmax(steps >= 0.99 * steps.max()))
    order = [across, *(axis for axis in range(3) if axis != across)]
    values = np.ascontiguousarray(values.transpose(order), np.float32)
    return Stack(values, placed[:, [*order, 3]], None if region is None else region.transpose(order))
