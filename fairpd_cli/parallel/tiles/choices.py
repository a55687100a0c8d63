"""What is settled once for a whole plane: its weights, the overlap that they need, and the size of the tiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from fairpd_cli.errors import InputError
from fairpd_cli.imaging.crops import known_glance
from fairpd_cli.imaging.psf.grid import typical
from fairpd_cli.imaging.task import Task
from fairpd_cli.parallel.replies import Relay
from fairpd_cli.parallel.tiles.geometry import GRAIN, Grid, Region, plain
from fairpd_cli.parallel.tiles.scene import Scene
from fairpd_cli.pipeline import make_job
from fairpd_cli.pipeline.tasks import NUMBERS, Choice, forward_of

_TUNED_WHOLE = (1 << 20, 1 << 25)
"""A plane is tuned in one piece up to the first number of values, and up to the second if memory allows."""
_TUNING_BYTES = 32
"""For each value of a plane that is tuned in one piece."""
_CROP_VALUES = 1 << 19
_CROPS = 9
_LEAST_OVERLAP = 8

_FLAT_SIDE, _SOLID_SIDE = 1024, 256
"""Automatic sides. Larger tiles save little more overlap, and leave fewer to share out."""


@dataclass(frozen=True)
class Terms:
    """The model of one plane, and the pixels that its tiles overlap by along depth, rows and columns."""

    model: Choice
    overlap: Sequence[int]
    boundless: bool = False
    """Whether the plane has no automatic bounds, even if a tile with no negative values would have them alone."""


def choose(scene: Scene, room: int, plane: int) -> Terms:
    """Tune a plane as an untiled run would if it is small enough, and otherwise take the median over some crops."""
    choices: list[Choice] = []
    ranges: list[tuple[float, float]] = []
    regions, boundless = _samples(scene, room), False
    if len(regions) > 1 and getattr(forward_of(scene.config), "blind", False):  # One blur must serve all tiles.
        regions.sort(key=partial(_edge_strength, scene, plane, regions[:_CROPS]), reverse=True)
    for region in regions:
        inputs = scene.load(plane, plain(region))
        if inputs.mask is not None and inputs.mask.all():
            continue
        boundless |= inputs.bounds is None
        values = known_glance(inputs.observed, inputs.mask, _CROP_VALUES)
        low, high = np.quantile(values, (0.001, 0.999)) if values.size else (0.0, 0.0)
        if high > low or not choices:
            # Padding and empty background say nothing of the noise, so one such crop stands in until there is better.
            if ranges and ranges[0][0] == ranges[0][1]:
                choices, ranges = [], []
            ranges.append((low, high))
            choices += make_job(inputs, scene.config, Relay(part=True)).choices
        if len(choices) == _CROPS or (choices and "psf" in choices[-1] and high > low):
            break
    if not choices:
        raise InputError(
            f"Missing values cover all of {scene.name}, so nothing is known. Non-zero marks them in a mask."
        )
    kinds = [(choice["prior"], choice["noise_model"]) for choice in choices]
    choices = [choice for choice, kind in zip(choices, kinds, strict=True) if kind == max(kinds, key=kinds.count)]
    middle = sorted(choices, key=lambda choice: choice["sigma"] or 0)[len(choices) // 2]  # Its profile stands for all.
    model: Choice = middle | {name: median([choice[name] for choice in choices]) for name in NUMBERS}
    if (
        len(regions) > 1 and np.ndim(model.get("psf", ())) == 4
    ):  # A grid that was found on one crop is that crop's alone.
        model["psf"] = typical(np.array(model["psf"])).tolist()
    return Terms(model, _overlap(scene.outline(model, plane), scene.shape, float(np.ptp(ranges))), boundless)


def _edge_strength(scene: Scene, plane: int, looked_at: Sequence[Region], region: Region) -> float:
    if region not in looked_at:
        return 0.0
    inputs = scene.load(plane, plain(region))
    known = np.broadcast_to(True if inputs.mask is None else ~inputs.mask, inputs.observed.shape)
    steps = np.square(inputs.observed[..., 2:] - inputs.observed[..., :-2], dtype=np.float64)
    return float(np.square(steps).sum(where=known[..., 2:] & known[..., :-2]))


def _overlap(task: Task, shape: Sequence[int], spread: float) -> list[int]:
    """The overlap along depth, rows and columns, in observed pixels. `spread` is the range of the values."""
    assert task.model.prior
    width, ringing = task.forward.halo(task.model.prior.halo(task, spread))
    finest = min((step for step, size in zip(task.measured.spacing, shape, strict=True) if size > 1), default=1.0)
    return [
        4 * math.ceil(min((max(width * finest / step, _LEAST_OVERLAP) + ring) / times, size) / 4) if size > 1 else 0
        for size, step, ring, times in zip(
            shape, task.measured.spacing, ringing, task.forward.decimation or (1, 1, 1), strict=True
        )
    ]


def median(values: Sequence[float | None]) -> float | None:
    """The median of those that are known."""
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else None


def _samples(scene: Scene, room: int) -> list[Region]:
    """The whole plane, or crops that tile it, in an order that spreads the first few evenly."""
    channels, *shape = scene.layout.planes_shape[1:]
    if channels * math.prod(shape) <= np.clip(room // _TUNING_BYTES, *_TUNED_WHOLE):
        return [tuple((0, size) for size in shape)]
    reach = scene.parameters[0]["psf"].shape if "psf" in scene.parameters[0] else (1, 1, 1)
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
