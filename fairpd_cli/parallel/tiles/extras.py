"""What was removed, the uncertainty and the report, from a tiled result that is still on disk."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.io import Image, registry, windows
from fairpd_cli.io.image import full_scale, requantised, rescaled
from fairpd_cli.parallel.tiles.choices import Terms
from fairpd_cli.parallel.tiles.geometry import Region, plain
from fairpd_cli.parallel.tiles.scene import Scene, box_of
from fairpd_cli.parallel.tiles.solving import Tiling, errors_of_tile, storing
from fairpd_cli.parallel.workers import Workers
from fairpd_cli.pipeline import Outcome
from fairpd_cli.pipeline.load.images import as_configured
from fairpd_cli.pipeline.load.pixels import planes_of
from fairpd_cli.pipeline.write.extras import removed, removed_like, uncertainty, unremarked
from fairpd_cli.pipeline.write.kernels import Kernels

_Values = Callable[[int, Any], Array]
"""Those of a tile, from its number and its box in the file."""


def write_removed(path: Path, scratch: Path, tiling: Tiling, whole: Scene, workers: Workers, needs: int) -> None:
    """Write the input minus the result, a tile at a time. `whole` is the scene with all its metadata."""
    scaling = whole.target.meta.get("scaling")
    keeps = getattr(registry.by_suffix(Path(tiling.output.name)), "name", "") in ("NIfTI", whole.target.format)
    scaling = scaling if scaling and keeps and scaling[0].kind != "f" else None
    _write_floats(path, scratch, tiling, partial(_removed, tiling, scaling), whole, workers, needs)


def write_uncertainty(
    path: Path, scratch: Path, tiling: Tiling, choices: Sequence[Terms], whole: Scene, workers: Workers, needs: int
) -> None:
    """Write the expected errors, a tile at a time."""
    _write_floats(path, scratch, tiling, partial(_uncertainty, tiling, choices), whole, workers, needs)


def _write_floats(
    path: Path, scratch: Path, tiling: Tiling, values: _Values, whole: Scene, workers: Workers, needs: int
) -> None:
    sides = dict(zip("ZYX", tiling.grid.sides, strict=True))
    file = workers.call(partial(_open, path, scratch, sides), whole)
    workers.gather(partial(_store, tiling, values, file), range(len(tiling.grid)), needs)
    workers.call(partial(_finish, path, scratch, file), whole)


def _open(path: Path, scratch: Path, sides: dict[str, int], scene: Scene) -> windows.Windowed:
    with unremarked():
        return windows.open_output(scratch, path, removed_like(scene.target), sides, True).slim()


def _removed(tiling: Tiling, scaling: Any, tile: int, box: Any) -> Array:
    scene = tiling.scene
    original = as_configured(scene.source.read(box), scene.layout, scene.config)
    answer = tiling.output.read(box)
    if scaling and (stored := requantised(answer.data, *scaling)) is not None:  # As the file will hold it.
        answer = replace(answer, data=rescaled(stored, *scaling[1:]))
    return removed(original, answer).data


def _uncertainty(tiling: Tiling, choices: Sequence[Terms], tile: int, box: Any) -> Array:
    errors = errors_of_tile(tiling, tile, choices[tiling.grid.plane(tile)])
    assert errors is not None
    return uncertainty(errors, tiling.scene.target).data


def _store(tiling: Tiling, values: _Values, file: windows.Windowed, tile: int) -> None:
    box = box_of(tiling.scene.layout, tiling.grid.plane(tile), tiling.grid.core(tile))
    data = values(tile, box)
    with storing(file.name):
        file.write(box, data, None)


def _finish(path: Path, scratch: Path, file: windows.Windowed, scene: Scene) -> None:
    with unremarked():
        windows.finish_output(scratch, path, file, removed_like(scene.target))


def write_page(path: Path, result: Outcome, used: Kernels | None, tiling: Tiling) -> None:
    """The page of an untiled run, but for its curves."""
    from fairpd_cli.pipeline.write.page import Subject, write_run_page

    scene, sides = tiling.scene, tiling.grid.sides
    layout, target = scene.layout.scaled(scene.factor), scene.target

    def fine(read: Callable[[Any], Array]) -> _OnDisk:
        def planes(region: Region) -> Array:
            data = read(box_of(layout, 0, region))
            return planes_of(data, replace(layout, shape=data.shape), np.float64)

        return _OnDisk(planes, sides)

    def missing(region: Region) -> Array:
        inputs = scene.load(0, plain(region))
        return np.broadcast_to(False if inputs.mask is None else inputs.mask, inputs.observed.shape)

    subject = Subject(
        layout,
        Image(target.data, layout.axes, spacing=target.spacing).voxel_size,
        scene.factor,
        io.default_bounds(scene.source.sketch),
        _OnDisk(lambda region: scene.load(0, plain(region)).observed, sides),
        _OnDisk(missing, sides),
        fine(scene.reference.read) if scene.reference else None,
        full_scale(scene.source.sketch.data.dtype),
    )
    write_run_page(path, subject, fine(lambda box: tiling.output.read(box).data), result, used)


@dataclass(frozen=True)
class _OnDisk:
    """A plane that takes a slice of channels and an open mesh of rising indices, and reads a block at a time."""

    read: Callable[[Region], Array]
    sides: tuple[int, ...]

    def __getitem__(self, index: tuple[Any, ...]) -> Array:
        channels, *mesh = index
        wanted = [axis.ravel() for axis in mesh]
        blocks = [
            np.split(np.arange(len(at)), np.flatnonzero(np.diff(at // side)) + 1)
            for at, side in zip(wanted, self.sides, strict=True)
        ]
        out: Any = None
        for places in itertools.product(*blocks):
            own = [at[place] for at, place in zip(wanted, places, strict=True)]
            block = self.read(tuple((int(at[0]), int(at[-1]) + 1) for at in own))[0]
            part = block[(channels, *np.ix_(*(at - at[0] for at in own)))]
            out = np.empty((len(part), *map(len, wanted))) if out is None else out
            out[(slice(None), *np.ix_(*places))] = part
        return np.asarray(out)
