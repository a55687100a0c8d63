"""What is settled once for a whole plane: its weights, the overlap that they need, and the size of the tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairpd_cli.errors import InputError
from fairpd_cli.imaging.task import Task
from fairpd_cli.parallel.tiles.geometry import GRAIN, Grid, Region, plain
from fairpd_cli.parallel.tiles.overlap import overlap_of
from fairpd_cli.parallel.tiles.scene import Scene
from fairpd_cli.pipeline.images import task_of

TUNED = ("prior", "weight", "rank_weight", "sigma")

_TUNED_WHOLE = (1 << 20, 1 << 25)
"""A plane is tuned in one piece up to the first number of values, and up to the second if memory allows."""
_TUNING_BYTES = 32
"""For each value of a plane that is tuned in one piece."""
_CROP_VALUES = 1 << 19
_CROPS = 9

_FLAT_SIDE, _SOLID_SIDE = 1024, 256
"""Automatic sides. Larger tiles save little more overlap, and leave fewer to share out."""


@dataclass(frozen=True)
class Choice:
    """The model of one plane, and the pixels that its tiles overlap by along depth, rows and columns."""

    model: dict[str, Any]
    overlap: Sequence[int]


def choose(scene: Scene, room: int, plane: int) -> Choice:
    """Tune a plane as an untiled run would if it is small enough, and otherwise take the median over some crops."""
    from fairpd_cli.imaging import resolve as tuning

    tasks: list[Task] = []
    ranges: list[tuple[float, float]] = []
    for region in _samples(scene, room):
        inputs = scene.load(plane, plain(region))
        if inputs.mask is not None and inputs.mask.all():
            continue
        task = task_of(inputs, scene.config)
        step = max(1, task.observed.size // _CROP_VALUES) | 1
        values = task.observed.ravel()[::step]
        if task.mask is not None:
            values = values[~np.broadcast_to(task.mask, task.observed.shape).flat[::step]]
        low, high = np.quantile(values, (0.001, 0.999)) if values.size else (0.0, 0.0)
        if high > low or not tasks:
            # Padding and empty background say nothing of the noise, so one such crop stands in until there is better.
            if ranges and ranges[0][0] == ranges[0][1]:
                tasks, ranges = [], []
            ranges.append((low, high))
            tasks.append(_hollow(tuning.resolve(task)))
        if len(tasks) == _CROPS:
            break
    if not tasks:
        raise InputError(
            f"Missing values cover all of {scene.name}, so nothing is known. Non-zero marks them in a mask."
        )
    model: dict[str, Any] = {"prior": tasks[0].prior}
    for name in TUNED[1:]:
        model[name] = median([getattr(task, name) for task in tasks])
    return Choice(model, overlap_of(replace(tasks[0], **model), scene.shape, float(np.ptp(ranges))))


def median(values: Sequence[float | None]) -> float | None:
    """The median of those that are known."""
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else None


def _hollow(task: Task) -> Task:
    return replace(task, observed=np.empty(0), mask=None, noise_weights=None)


def _samples(scene: Scene, room: int) -> list[Region]:
    """The whole plane, or crops that tile it, in an order that spreads the first few evenly."""
    channels, *shape = scene.layout.planes_shape[1:]
    if channels * math.prod(shape) <= np.clip(room // _TUNING_BYTES, *_TUNED_WHOLE):
        return [tuple((0, size) for size in shape)]
    reach = (1, 1, 1) if scene.psf is None else scene.psf.shape
    side = GRAIN * 2
    while channels * math.prod(min(size, side) for size in shape) < _CROP_VALUES:
        side += GRAIN
    sides = [min(size, max(side, 4 * taps)) for size, taps in zip(shape, reach, strict=True)]
    grid = Grid(1, tuple(size - size % own for size, own in zip(shape, sides, strict=True)), tuple(sides))
    stride = round(len(grid) * 0.618)  # The golden section visits a cycle most evenly.
    while math.gcd(stride, len(grid)) != 1:
        stride += 1
    return [grid.core((len(grid) // 2 + index * stride) % len(grid)) for index in range(len(grid))]


def tile_sides(scene: Scene, overlap: Sequence[int], asked: int | None, room: int) -> tuple[int, ...]:
    """The sides that were asked for, or else the largest whose windows fit in `room` bytes."""
    if asked:
        return (GRAIN * math.ceil(asked / GRAIN),) * 3
    solid = scene.shape[0] > _SOLID_SIDE // 4
    side = max(_SOLID_SIDE if solid else _FLAT_SIDE, GRAIN * math.ceil((2 if solid else 8) * max(overlap) / GRAIN))
    least = GRAIN * max(1, max(overlap) // GRAIN)  # Smaller tiles would save little memory, at a great cost in time.
    while side > least and scene.needs(window_shape(scene.shape, (side,) * 3, overlap)) > room:
        side -= GRAIN
    # The same number of tiles, all of about one size.
    return tuple(GRAIN * math.ceil(size / math.ceil(size / side) / GRAIN) for size in scene.shape)


def window_shape(shape: Sequence[int], sides: Sequence[int], overlap: Sequence[int]) -> list[int]:
    """The shape of the largest window."""
    return [min(size, side + 2 * margin) for size, side, margin in zip(shape, sides, overlap, strict=True)]
