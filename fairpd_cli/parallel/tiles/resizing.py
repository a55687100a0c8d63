"""The last step of a tiled enlargement by a fractional factor: from the next whole one down to it, a tile at a time."""

from dataclasses import dataclass, replace

import numpy as np

from fairpd_cli.imaging.enlarging import resampling
from fairpd_cli.io import nodata
from fairpd_cli.io.image import quantise
from fairpd_cli.io.windows import Windowed
from fairpd_cli.parallel.tiles.geometry import Grid
from fairpd_cli.parallel.tiles.scene import box_of
from fairpd_cli.parallel.tiles.solving import storing
from fairpd_cli.pipeline.load.layout import Layout


@dataclass(frozen=True)
class Resizing:
    """The picture at the whole factor, the output, and the output's layout and tiles."""

    whole: Windowed
    output: Windowed
    layout: Layout
    grid: Grid
    labels: bool


def resize_tile(resizing: Resizing, tile: int) -> None:
    """Store one tile of the output. Labels, alpha, and pixels within reach of no-data take the nearest value."""
    layout, plane, core = resizing.layout, resizing.grid.plane(tile), resizing.grid.core(tile)
    source = replace(layout, shape=resizing.whole.shape)
    sizes = list(zip(source.planes_shape[2:], layout.planes_shape[2:], core, strict=True))
    matrices = [resampling.weights(old, new, resampling.LANCZOS)[slice(*span)] for old, new, span in sizes]
    region = tuple((int(matrix.indices.min()), int(matrix.indices.max()) + 1) for matrix in matrices)
    part = resizing.whole.read(box_of(source, plane, region))
    nearest, alpha, smooth = part.data, part.alpha, part.data.astype(np.float64)
    if part.nodata is not None:
        smooth[nodata.matches(part.data, part.nodata)] = np.nan
    for letter, matrix, (old, new, span), (start, stop) in zip("ZYX", matrices, sizes, region, strict=True):
        if letter in layout.axes:
            axis, picked = layout.axes.index(letter), resampling.nearest(old, new)[slice(*span)] - start
            nearest, smooth = nearest.take(picked, axis), resampling.along(matrix[:, start:stop], smooth, axis)
            alpha = None if alpha is None else alpha.take(picked, axis - ("S" in part.axes[:axis]))
    if not resizing.labels and (known := ~np.isnan(smooth)).any():
        least = 0 if nearest[known].min() >= 0 else -np.inf
        nearest = np.where(known, quantise(np.maximum(smooth, least), nearest.dtype), nearest)
    with storing(resizing.output.name):
        resizing.output.write(box_of(layout, plane, core), nearest, alpha)
