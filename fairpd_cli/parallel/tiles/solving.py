"""Restore one tile, on a worker."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli import pipeline
from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.errors import FairpdError, FairpdWarning
from fairpd_cli.io.formats import npy
from fairpd_cli.io.windows import Windowed
from fairpd_cli.parallel.options import Summary
from fairpd_cli.parallel.replies import Relay
from fairpd_cli.parallel.tiles.choices import Terms
from fairpd_cli.parallel.tiles.geometry import Grid, Region, Window, extent, plain, scaled, within
from fairpd_cli.parallel.tiles.scene import Scene, box_of
from fairpd_cli.pipeline import ImageInputs, Outcome
from fairpd_cli.pipeline.load.loaders import loader_of
from fairpd_cli.pipeline.restore.images import restored_errors, restored_image

_HOLE_DEPTHS = 3
"""A hole's filling is settled by the known pixels within a few times its depth."""
_FADE = 8


@dataclass(frozen=True)
class Tiling:
    """What all the tiles of a run have in common."""

    scene: Scene
    grid: Grid
    output: Windowed
    room: int
    """The bytes that a window may grow to, around a large hole."""
    fades: Path | None
    """Where tiles wait to be faded into each other; `None` if they agree closely enough to be cut."""


def solve_tile(tiling: Tiling, work: tuple[int, Terms]) -> Summary:
    """Solve the window around a tile, and store the tile."""
    (tile, terms), scene, grid = work, tiling.scene, tiling.grid
    plane, core = grid.plane(tile), grid.core(tile)
    window, inputs = _window(tiling, plane, core, terms.overlap)
    inputs = replace(inputs, bounds=None) if terms.boundless else inputs
    config, task, missing = scene.config, scene.outline(terms.model, plane), 0.0
    if inputs.mask is not None:
        missing = np.count_nonzero(inputs.mask[within(window, core)]) / inputs.mask.shape[1]
    nothing_known = inputs.mask is not None and inputs.mask.all()
    kept = grid.widened(core, _fade_widths(terms))
    holes = loader_of(config).holes(inputs)
    exact = holes is not None and not (task.model.weight or task.model.sigma or task.model.noise.finds_holes)
    if nothing_known or (exact and not _touches(holes, inputs, within(window, kept))):
        x, summary = np.zeros(inputs.restored_layout.planes_shape) if nothing_known else inputs.observed, {}
    else:
        if inputs.mask is None or not inputs.mask.any():  # Filling takes a mask, even where there is no hole.
            inputs = replace(inputs, mask=holes)
        if task.forward.kernel is not None and config.boundary != "open":
            config, inputs = _with_open_cuts(config, inputs, task.forward.kernel.shape, window, grid.shape)
        result = pipeline.restore_job(pipeline.Job(config, inputs, [terms.model]), follower=Relay(part=True))
        x, summary = result.x, result.summary
        del result
    del inputs
    if tiling.fades:
        with storing(tiling.output.name):
            npy.save(tiling.fades / f"{tile}.npy", x[within(window, kept, scene.factor)])
    else:
        _store(tiling, tile, x[within(window, core, scene.factor)])
    return {name: value for name, value in summary.items() if not isinstance(value, dict | list)} | {"missing": missing}


def errors_of_tile(tiling: Tiling, tile: int, terms: Terms) -> Array | None:
    """A denoised tile's expected errors with the file's axes. It is solved again, so that no run need keep them."""
    scene, plane, core = tiling.scene, tiling.grid.plane(tile), tiling.grid.core(tile)
    window, inputs = _window(tiling, plane, core, terms.overlap)
    result = pipeline.restore_job(pipeline.Job(scene.config, inputs, [terms.model]), follower=Relay(part=True))
    errors = np.stack(result.error)[within(window, core)]
    return restored_errors(scene.load(plane, plain(core)), replace(result, error=list(errors)))


def fade_tile(tiling: Tiling, work: tuple[int, Terms]) -> None:
    """Store a tile, with its edges faded linearly into those of its neighbours."""
    (tile, terms), grid, factor = work, tiling.grid, tiling.scene.factor
    assert tiling.fades
    core, widths = grid.core(tile), _fade_widths(terms)

    def part(other: int) -> tuple[Any, Array, Array]:
        kept = grid.widened(grid.core(other), widths)
        shared = tuple((max(a, c), min(b, d)) for (a, b), (c, d) in zip(core, kept, strict=True))
        values = np.load(f"{tiling.fades}/{other}.npy", mmap_mode="r")[within(plain(kept), shared, factor)]
        ramps = []
        for (start, stop), (low, high), width, times in zip(shared, grid.core(other), widths, factor, strict=True):
            centres = (np.arange(start * times, stop * times) + 0.5) / times
            ramps.append(np.clip(np.minimum(centres - low, high - centres) / max(2 * width, 1) + 0.5, 0, 1))
        weights = reduce(np.multiply.outer, [ramp.astype(np.float32) for ramp in ramps])
        return within(plain(core), shared, factor), values, weights

    _, own, total = part(tile)
    # As a correction, so that a pixel on which all agree keeps its very value.
    correction = np.zeros(own.shape, own.dtype)
    for place, values, weights in map(part, grid.neighbours(tile)):
        correction[place] += weights * (values - own[place])
        total[place] += weights
    _store(tiling, tile, own + correction / total)


def _touches(holes: Array | None, inputs: ImageInputs, part: Any) -> bool:
    return holes is not None and bool(np.broadcast_to(holes, inputs.observed.shape)[part].any())


def _fade_widths(terms: Terms) -> list[int]:
    return [min(_FADE, margin // 2) for margin in terms.overlap]


def _store(tiling: Tiling, tile: int, x: Array) -> None:
    scene, plane, core = tiling.scene, tiling.grid.plane(tile), tiling.grid.core(tile)
    inputs = scene.load(plane, plain(core))
    if inputs.exact is not None:  # The window may have been solved in another precision than this part would be.
        x = x.astype(inputs.observed.dtype, copy=False)
    image = restored_image(inputs, Outcome(x, {}, [], scene.config))
    box = box_of(scene.layout.scaled(scene.factor), plane, scaled(core, scene.factor))
    with storing(tiling.output.name):
        tiling.output.write(box, image.data, image.alpha)


@contextlib.contextmanager
def storing(name: str) -> Iterator[None]:
    """Name the output in an error of the hidden files that stand for it."""
    try:
        yield
    except (OSError, FairpdError) as error:
        if not isinstance(cause := error.__cause__ if isinstance(error, FairpdError) else error, OSError):
            raise
        reason = (cause.strerror or str(cause)).lower()
        raise FairpdError(f"Cannot write {name}: {reason}. Mend that, and run this again to carry on.") from error


def _window(tiling: Tiling, plane: int, core: Region, overlap: Sequence[int]) -> tuple[Window, ImageInputs]:
    """The tile with its overlap, which grows until it takes in the far sides of the tile's holes."""
    scene, grid = tiling.scene, tiling.grid
    window = grid.wrapped(core, overlap) if scene.config.boundary == "periodic" else plain(grid.widened(core, overlap))
    inputs, extra = scene.load(plane, window), 0
    while inputs.mask is not None and extent(window) != grid.shape:
        if (holes := loader_of(scene.config).holes(inputs)) is None:
            break
        depth = _depth(holes[0].any(axis=0), within(window, grid.widened(core, [_FADE] * 3)))
        if _HOLE_DEPTHS * depth <= extra + min(margin for margin in overlap if margin) // 2:
            break
        fitting = extra
        for trial in np.unique(np.linspace(extra, max(_HOLE_DEPTHS * depth, 2 * extra), 17).astype(int)).tolist():
            larger = plain(grid.widened(core, [margin + trial for margin in overlap]))
            if scene.needs(extent(larger)) <= tiling.room:
                fitting = trial
        if fitting == extra:
            _too_deep(scene.name, inputs.mask.all())
            break
        extra, window = fitting, plain(grid.widened(core, [margin + fitting for margin in overlap]))
        inputs = scene.load(plane, window)
    return window, inputs


def _depth(holes: Array, near: Any) -> int:
    """How far from a known pixel any pixel of this part lies."""
    from scipy.ndimage import distance_transform_cdt

    if holes.all():
        return max(holes.shape)
    if not holes[near].any():
        return 0
    distances = distance_transform_cdt(np.ascontiguousarray(holes.squeeze()), "taxicab")
    return int(distances.reshape(holes.shape)[near].max())


def _too_deep(name: str, nothing_known: Any) -> None:
    message = f"{name} has a hole too large for the memory of one task"
    if nothing_known:
        raise FairpdError(f"{message}. Raise --memory or lower --jobs, and run this again to carry on.")
    warnings.warn(f"{message}, which is filled from its nearer edges alone.", FairpdWarning, 2)


def _with_open_cuts(
    config: Config, inputs: ImageInputs, taps: Sequence[int], window: Window, shape: Sequence[int]
) -> tuple[Config, ImageInputs]:
    """Where a window is cut from the image the scene goes on, whatever the image's own boundary is.

    If the window has both kinds of edge, the data whose blur reaches across a cut is left out, which is the same thing.
    """
    blurred = [axis for axis in range(3) if taps[axis] > 1]
    framed = any(window[axis][0][0] == 0 or window[axis][-1][1] == shape[axis] for axis in blurred)
    if not framed:
        return config.model_copy(update={"boundary": "open"}), inputs
    cut = np.zeros(extent(window), bool)
    for axis in blurred:
        reach, lines, position = taps[axis] // 2, np.moveaxis(cut, axis, 0), 0
        for start, stop in window[axis]:
            if start > 0:
                lines[position : position + reach] = True
            position += stop - start
            if stop < shape[axis]:
                lines[max(position - reach, 0) : position] = True
    if not cut.any():
        return config, inputs
    return config, replace(inputs, mask=cut[None, None] if inputs.mask is None else inputs.mask | cut)
