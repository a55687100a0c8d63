"""Stacks of slices to their problem."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.fusion.fit import Unaligned
from fairpd_cli.imaging.fusion.stacks import placing, volume
from fairpd_cli.imaging.fusion.stacks.stack import Grid, Stack
from fairpd_cli.io import Image, units
from fairpd_cli.io.image import full_scale
from fairpd_cli.pipeline.load.fusing import members as listed
from fairpd_cli.pipeline.load.fusing import sizes
from fairpd_cli.pipeline.load.fusing.members import Member
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.sources import Sources

_REVERSED = [2, 1, 0, 3]
"""Between a file's (X, Y, Z, 1) and (depth, row, column, 1)."""
_FIRSTS_TRIED = 2
_FEWEST_VOXELS = 4


def load(sources: Sources, members: Sequence[Member]) -> ImageInputs:
    """Align the stacks, and state their samples of a volume with cubic voxels."""
    config, factor = sources.config, sources.config.factor
    if len(members[0].stored) > 1:
        raise InputError(f"{members[0].name} is {members[0].kind}. Fuse one channel at a time.")
    if config.psf or config.motion in ("shift", "homography"):
        raise InputError("Volumes move rigidly, and their slice profile is measured. Leave out psf and motion.")
    if config.voxel and factor:
        raise InputError("factor and voxel both set the size of a voxel. Give one of the two.")
    finest = min(float(np.linalg.norm(_affine(member)[:3, :3], axis=0).min()) for member in members)
    voxel = config.voxel or float(f"{finest:.6g}") / (factor if isinstance(factor, int | float) else 1)
    unit, agreements = sizes.unit_of(members[0]), list[float | None]()
    for skipped, first in enumerate(members[: min(_FIRSTS_TRIED, len(members) - 1)]):
        grid, world = placing.space_of(first.stored.shape[1:], _affine(first), voxel)
        if config.voxel and min(grid.shape) < _FEWEST_VOXELS:
            raise InputError(
                f"voxel is {voxel:g} mm, which leaves under {_FEWEST_VOXELS} across {first.name}. Lower it."
            )
        samples = sum(member.stored.size for member in members)
        sizes.require(sources, Layout("ZYX", grid.shape), f"Give a larger --voxel than {voxel:.3g} mm.", samples)
        stacks = [_stack(member, world, unit) for member in members[skipped:]]
        try:
            kept = volume.aligned(stacks, grid, config.motion != "none", sources.stage)
            break
        except Unaligned:
            agreements.append(max(stack.agreement or 0.0 for stack in stacks))
    else:
        raise listed.unrelated(members, "If the subject moved against its surroundings, mark it with --mask.")
    fit = sizes.rescaled(volume.fused(kept, grid, config.motion, world, sources.stage), unit)
    agreements += [stack.agreement for stack in stacks]
    used = [False] * skipped + [stack in kept for stack in stacks]
    inputs = listed.inputs_of(members, agreements, used, fit, _target(first.image, grid, world))

    def before() -> Array:
        return volume.mean_of(_stack(first, world, 1.0), grid)[0][None]

    size = " × ".join(map(str, inputs.target.data.shape))
    note = f"{len(kept)} volumes are aligned with {first.name}, on {size} voxels of {voxel:.3g} mm."
    return replace(inputs, before=before, notes=(note,))


def _millimetres(image: Image) -> float:
    return units.MILLIMETRES.get(image.unit or "mm", 1.0)


def _affine(member: Member) -> Array:
    """From (depth, row, column) to millimetres. A file with no position has its corner at the origin."""
    image = member.image
    if image.affine is None:
        steps = np.array(image.voxel_size[::-1]) * _millimetres(image)
        return np.block([[np.diag(steps), steps[:, None] / 2], [np.eye(4)[3]]])[:, _REVERSED]
    if not np.isfinite(image.affine).all() or np.linalg.matrix_rank(image.affine[:3, :3]) < 3:
        raise InputError(f"The header of {member.name} does not place it in space. Mend its affine.")
    return np.asarray(image.affine[:, _REVERSED], float)


def _stack(member: Member, world: Array, unit: float) -> Stack:
    values, absent = member.stored[0] / (unit * full_scale(member.stored.dtype)), member.absent
    if absent is not None:
        values[absent] = np.nan
    return placing.stack_of(values, np.linalg.solve(world, _affine(member)), member.region)


def _target(first: Image, grid: Grid, world: Array) -> Image:
    """A blank volume with the first one's axes and type."""
    axes = "".join(axis for axis in first.axes if axis in "ZYX")
    shape = [grid.shape["ZYX".index(axis)] for axis in axes]
    return io.Image(
        np.broadcast_to(np.zeros((), first.data.dtype), shape),
        axes,
        first.axes_stated,
        spacing=(grid.voxel / _millimetres(first),) * 3,
        unit=first.unit,
        affine=None if first.affine is None else (world @ np.linalg.inv(grid.to_index))[:, _REVERSED],
        format=first.format,
    )
