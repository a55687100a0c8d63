"""Scores against a reference, summed tile by tile from the stored result."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.parallel.tiles.geometry import Region, plain, scaled, within
from fairpd_cli.parallel.tiles.scene import box_of
from fairpd_cli.parallel.tiles.solving import Tiling
from fairpd_cli.parallel.workers import Workers
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.pixels import planes_of
from fairpd_cli.pipeline.load.reference import data_range, reference_of

_RADIUS = 5
"""Of SSIM's window."""
Sums = tuple[Array, tuple[float, int, float, int]]
"""Squared error, energy and count for each channel; then a sum and a count for SSIM, and for the spectral angle."""


def tiled_scores(tiling: Tiling, workers: Workers, needs: int) -> dict[str, float]:
    """The scores that a whole run gives: of the output and, if that is of the same size, of the input."""
    scene, tiles, peak = tiling.scene, range(len(tiling.grid)), 1.0
    assert scene.reference
    if scene.reference.file.sketch.data.dtype.kind != "u":
        peak = data_range(np.array(workers.gather(partial(_extremes, tiling), tiles, needs)))
    parts = workers.gather(partial(_sums, tiling, peak), tiles, needs)
    scores, *before = (_scores(tiling, peak, one) for one in zip(*parts, strict=True))
    observed = {f"observed_{name}": one[name] for one in before for name in ("snr", "psnr", "ssim")}
    return {**scores, "data_range": peak, **observed}


def _scores(tiling: Tiling, peak: float, parts: Sequence[Sums]) -> dict[str, float]:
    from fairpd_cli.report import metrics

    sums = np.reshape([part[0] for part in parts], (tiling.grid.planes, tiling.grid.per_plane, 3, -1)).sum(axis=1)
    flat = sums.transpose(1, 0, 2).reshape(3, -1)
    by_band = reference_of(sums, np.dtype(np.uint8), tiling.scene.layout).bands
    errors, energies, counts = flat if by_band else flat.sum(axis=1, keepdims=True)
    similarity, centres, angle, spectra = np.sum([part[1] for part in parts], axis=0).tolist()
    return {
        "snr": metrics.decibels(energies, errors),
        "psnr": metrics.decibels(counts * peak * peak, errors),
        "ssim": similarity / centres,
    } | ({"spectral_angle": angle / spectra if spectra else np.nan} if by_band else {})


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


def _sums(tiling: Tiling, peak: float, tile: int) -> list[Sums]:
    from fairpd_cli.report import metrics

    factor = tiling.scene.factor
    fine = replace(tiling.grid, shape=tiling.scene.layout.scaled(factor).planes_shape[2:])
    core = scaled(tiling.grid.core(tile), factor)
    region = fine.widened(core, [_RADIUS] * 3)
    x, truth, unknown = _pair(tiling, tile, region)
    own = within(plain(region), core)
    spare = [size - 2 * min(_RADIUS, (whole - 1) // 2) for size, whole in zip(x.shape[2:], fine.shape, strict=True)]
    centres = int(np.prod(np.maximum(spare, 0)))

    def sums(x: Array) -> Sums:
        squares = [np.square(values, dtype=np.float64) for values in (x[own] - truth[own], truth[own])]
        ssim, angles = centres and metrics.score(x, truth, peak)["ssim"], metrics.spectral_angles(x[own], truth[own])
        totals = [values.sum(axis=(0, 2, 3, 4)) for values in (*squares, ~unknown[own])]
        return np.array(totals), (centres * ssim, centres, angles.sum(), angles.size)

    if factor != (1, 1, 1):
        return [sums(x)]
    return [sums(x), sums(np.where(unknown, 0, tiling.scene.load(tiling.grid.plane(tile), plain(region)).as_given))]
