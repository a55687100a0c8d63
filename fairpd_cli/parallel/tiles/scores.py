"""Scores against a reference, summed tile by tile from the stored result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.parallel.tiles.geometry import Region, plain, scaled, within
from fairpd_cli.parallel.tiles.scene import box_of
from fairpd_cli.parallel.tiles.solving import Tiling
from fairpd_cli.parallel.workers import Workers
from fairpd_cli.pipeline.layout import Layout
from fairpd_cli.pipeline.pixels import planes_of
from fairpd_cli.pipeline.scoring import data_range, reference_of

_RADIUS = 5
"""Of SSIM's window."""


def tiled_scores(tiling: Tiling, workers: Workers, needs: int) -> dict[str, float]:
    """What `report.metrics.score` gives for the whole output."""
    from fairpd_cli.report import metrics

    scene, tiles, peak = tiling.scene, range(len(tiling.grid)), 1.0
    assert scene.reference
    if scene.reference.file.sketch.data.dtype.kind != "u":
        peak = data_range(np.array(workers.gather(partial(_extremes, tiling), tiles, needs)))
    parts = workers.gather(partial(_sums, tiling, peak), tiles, needs)
    sums = np.zeros((tiling.grid.planes, *parts[0][0].shape))
    for tile, part in enumerate(parts):
        sums[tiling.grid.plane(tile)] += part[0]
    flat = sums.transpose(1, 0, 2).reshape(3, -1)
    by_band = reference_of(sums, np.dtype(np.uint8), scene.layout).bands
    errors, energies, counts = flat if by_band else flat.sum(axis=1, keepdims=True)
    return {
        "snr": metrics.decibels(energies, errors),
        "psnr": metrics.decibels(counts * peak * peak, errors),
        "ssim": sum(part[1] for part in parts) / sum(part[2] for part in parts),
        "data_range": peak,
    }


def _pair(tiling: Tiling, tile: int, region: Region) -> tuple[Array, Array, Array]:
    """The result and the reference on a region of the fine grid, both zero where either has no data."""
    scene = tiling.scene
    assert scene.reference
    box = box_of(scene.layout.scaled(scene.factor), tiling.grid.plane(tile), region)
    result, truth = tiling.output.read(box), scene.reference.read(box)
    layout = replace(scene.layout, shape=truth.shape)
    marker = scene.reference.file.sketch.nodata if scene.config.nodata is None else scene.config.nodata
    unknown = layout.to_planes(_absent(truth, marker) | _absent(result.data, result.nodata))
    return _planes(result.data, layout, unknown), _planes(truth, layout, unknown), unknown


def _absent(data: Array, marker: float | None) -> Array:
    return np.asarray(~np.isfinite(data) | (False if marker is None else data == marker))


def _planes(data: Array, layout: Layout, zero: Array) -> Array:
    return planes_of(data, layout, np.result_type(data.dtype, np.float32), zero)


def _extremes(tiling: Tiling, tile: int) -> Sequence[float]:
    truth = _pair(tiling, tile, scaled(tiling.grid.core(tile), tiling.scene.factor))[1]
    return float(truth.min()), float(truth.max())


def _sums(tiling: Tiling, peak: float, tile: int) -> tuple[Any, float, int]:
    """Squared error, energy and count for each channel; and SSIM's sum and count over windows centred in the tile."""
    from fairpd_cli.report import metrics

    factor = tiling.scene.factor
    fine = replace(tiling.grid, shape=tiling.scene.layout.scaled(factor).planes_shape[2:])
    core = scaled(tiling.grid.core(tile), factor)
    region = fine.widened(core, [_RADIUS] * 3)
    x, truth, unknown = _pair(tiling, tile, region)
    own = within(plain(region), core)
    sums = [np.square(values, dtype=np.float64).sum(axis=(0, 2, 3, 4)) for values in (x[own] - truth[own], truth[own])]
    sums.append((~unknown[own]).sum(axis=(0, 2, 3, 4)))
    spare = [size - 2 * min(_RADIUS, (whole - 1) // 2) for size, whole in zip(x.shape[2:], fine.shape, strict=True)]
    centres = int(np.prod(np.maximum(spare, 0)))
    return np.array(sums), centres and centres * metrics.score(x, truth, peak)["ssim"], centres
