"""What most frames show, and how each differs from it: in brightness, sharpness and noise, and by its outliers."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy import ndimage, special

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.resampling import warp
from fairpd_cli.imaging.defects.spikes import find_spikes
from fairpd_cli.imaging.estimate.noise.white import estimate_sigma
from fairpd_cli.imaging.fusion.frames.frame import WHOLE, Bits, Frame, corners, mapped, scaling, smoothed
from fairpd_cli.imaging.fusion.robust import cauchy, glance, matched_line, spread_of, usual_size

_VALUES_AT_ONCE = 1 << 20
_BLOCK = 8
"""Brightness is compared in means of such squares, which a change of focus leaves alone."""
_CELL, _GAP = 3, 7
"""The side of a cell in pixels; and in cells, the widest part of a passer-by that may look like the background."""
_SLIP = 0.2
"""An error of this part of a pixel in the motion is usual."""
_SEVERAL, _LARGEST = 0.76, 0.38
"""The median size of one normal value over that of the root mean square of three, and of the largest of nine."""
_OUTLIER, _FRINGE = 5.0, 2.5
_CROP = 384
_LEAST_BLUR = 0.02


def mask_hot_pixels(frames: Sequence[Frame]) -> None:
    """Leave out the spikes that stay in place on the sensor. They would hold the frames still, too."""
    alike = [frame for frame in frames if frame.shape == frames[0].shape]
    total, count = np.zeros(frames[0].shape, np.float32), np.zeros(frames[0].shape, np.float32)
    for frame in alike:
        known = np.isfinite(grey := frame.grey())
        total += np.where(known, grey, 0)
        count += known
    if len(alike) > 1 and count.any():
        mean = total / np.maximum(count, 1)
        hot = Bits(find_spikes(np.where(count > 0, mean, np.median(glance(mean)))) & (count > 1))
        for frame in alike:
            frame.hot = hot


def block_means(picture: Array) -> Array:
    """The means of each channel's squares, in a list."""
    side = min(_BLOCK, min(picture.shape[1:]) // 8) or 1
    rows, columns = (size // side for size in picture.shape[1:])
    blocks = picture[:, : rows * side, : columns * side].reshape(len(picture), rows, side, columns * side)
    known = np.isfinite(blocks)
    sums, counts = (one.sum(2).reshape(len(picture), -1, side).sum(2) for one in (np.where(known, blocks, 0), known))
    return np.asarray(sums / np.where(counts > 0.75 * side * side, counts, np.nan))


def match_brightness(frame: Frame, first: Array) -> None:
    """Find a frame's gain and offset in each channel, against the first frame's values."""
    own = frame.values()
    np.copyto(own, np.nan, where=frame.clipped(own))
    own = warp(own, frame.motion, first.shape[1:])
    pairs = zip(
        block_means(np.where(np.isnan(own), np.nan, first)),
        block_means(np.where(np.isnan(first), np.nan, own)),
        strict=True,
    )
    lines = [matched_line(glance(x[np.isfinite(x)]), glance(y[np.isfinite(x)])) for x, y in pairs]
    frame.gain, frame.offset = np.array(lines).T


def median_of(frames: Sequence[Frame]) -> Array:
    """The median on the first frame's grid, a tile at a time.

    Of two middle values it is that of the half which agrees far better, or else that nearer to the first frame.
    """
    channels, shape = len(frames[0].stored), frames[0].shape
    median, side = (
        np.empty((channels, *shape), np.float32),
        max(math.isqrt(_VALUES_AT_ONCE // channels // len(frames)), 32),
    )
    for top, left in ((top, left) for top in range(0, shape[0], side) for left in range(0, shape[1], side)):
        tile = median[:, top : top + side, left : left + side]
        values = np.stack([_seen(frame, frame.motion @ scaling(1, 1, top, left), tile.shape) for frame in frames], -1)
        for number, frame in enumerate(frames[1:], 1):  # A clipped value only says how bright the scene is at least.
            own = values[..., number]
            np.fmax(own, values[..., 0], out=own, where=frame.clipped(own))
        first, count = values[..., :1].copy(), np.isfinite(values).sum(-1, keepdims=True)
        values.sort()
        low, high = (np.take_along_axis(values, index, -1) for index in (np.maximum(count - 1, 0) // 2, count // 2))
        below, above = low - values[..., :1], np.take_along_axis(values, np.maximum(count - 1, 0), -1) - high
        upper = np.where(
            np.maximum(below, above) > 3 * np.minimum(below, above), above < below, first > (low + high) / 2
        )
        tile[...] = np.where(upper, high, low)[..., 0]
    return median


def _seen(frame: Frame, motion: Array, shape: tuple[int, ...]) -> Array:
    ends = mapped(motion, corners(shape[1:]))
    low, high = (np.clip(end, 0, frame.shape).astype(int) for end in (ends.min(0) - 2, ends.max(0) + 4))
    if (high <= low).any():
        return np.full(shape, np.nan, np.float32)
    window = slice(low[0], high[0]), slice(low[1], high[1])
    return warp(frame.values(window), scaling(1, 1, *-low) @ motion, shape[1:], floored=True)


def softened(picture: Array, variance: float) -> Array:
    """A blur along the last two axes by the discrete Gaussian, whose variance is exact however small."""
    if variance < _LEAST_BLUR:
        return picture
    reach = math.ceil(3 * math.sqrt(variance)) + 1
    taps = special.ive(np.arange(-reach, reach + 1), variance)
    for axis in (-2, -1):
        picture = ndimage.correlate1d(picture, taps / taps.sum(), axis)
    return picture


def expected(frame: Frame, median: Array) -> Array:
    """The median as this frame would show it."""
    sharp = warp(median, np.linalg.inv(frame.motion), frame.shape)
    soft = softened(sharp, frame.blur)
    return soft if soft is sharp else np.where(np.isnan(soft), sharp, soft)


def find_blur(frame: Frame, median: Array) -> None:
    """By the heat equation, a little more blur adds half its variance times the Laplacian."""
    top, left = (max(size - _CROP, 0) // 2 for size in frame.shape)
    own = smoothed(frame.values((slice(top, top + _CROP), slice(left, left + _CROP))).mean(0), 3, 2)
    usual = smoothed(warp(median, np.linalg.inv(frame.motion) @ scaling(1, 1, top, left), own.shape).mean(0), 3, 2)
    variance = 0.0
    for _ in range(6):
        soft = softened(usual, variance)
        bend, residual = ndimage.laplace(soft) / 2, own - soft
        known = np.isfinite(bend + residual)
        bend, residual = bend[known].astype(np.float64), residual[known]
        scale = np.hypot(spread_of(residual), 0.5 * bend) + 1e-20
        weighted = bend * cauchy(residual / scale) / scale**2
        step = float(weighted @ residual / (weighted @ bend)) if bend.any() else 0.0
        variance = min(max(variance + step, 0.0), 25.0)
        if not variance or abs(step) < _LEAST_BLUR:
            break
    frame.blur = variance if variance >= _LEAST_BLUR else 0.0


def white_noise(frame: Frame) -> float:
    """The level of white noise that a frame shows by itself."""
    values = frame.values()[:, None]
    lost = np.isnan(values)
    return estimate_sigma(np.where(lost, 0, values), lost if lost.any() else None)


def reject_outliers(frame: Frame, median: Array) -> None:
    """Mark where it differs from the median by far more than is usual at such a contrast and brightness.

    A hot pixel stands out alone, but a faint trail or a coat only in the means of cells, and of squares of those. The
    outliers that were marked before have no say in what is usual.
    """
    earlier, frame.outliers = frame.outliers, None
    usual, residual = expected(frame, median), frame.values()
    clipped = frame.clipped(residual) & (usual > residual + frame.sigma)
    residual -= usual
    np.copyto(residual, 0, where=(lost := np.isnan(residual)) | clipped)
    grey = usual.mean(0)
    grey[np.isnan(grey)] = np.median(np.nan_to_num(glance(grey)))
    level, contrast = _cells(grey) / _CELL**2, _cells(np.hypot(*np.gradient(grey)), np.maximum)
    counted = ~_cells(np.asarray(lost.any(0) | (False if earlier is None else earlier[WHOLE])), np.logical_or)

    def limit(sizes: Array, contrast: Array, side: int) -> Array:
        usual = np.maximum(usual_size(np.where(counted, sizes, np.nan), [contrast, level]), frame.sigma / side)
        return np.hypot(usual, _SLIP / side * contrast) + 1e-20

    size = _length(residual)
    scores = size / _spread(limit(_cells(size, np.maximum) * _LARGEST, contrast, 1), frame.shape)
    # Cut to the limit, a hot pixel cannot take its whole cell with it.
    means = _cells(residual * (_OUTLIER / np.maximum(scores, _OUTLIER))) / _CELL**2
    small, wide = _length(means), _length(ndimage.uniform_filter(means, 3, axes=(1, 2)))
    small /= limit(small, contrast, _CELL)
    wide /= limit(wide, ndimage.uniform_filter(contrast, 3), 3 * _CELL)
    blots = np.maximum(small, wide) > _OUTLIER
    if blots.any():
        blots = ndimage.binary_dilation(blots, iterations=_GAP, mask=blots | (np.maximum(small, wide) > _FRINGE))
        blots = ndimage.minimum_filter(ndimage.maximum_filter(blots, _GAP), _GAP)
    found = (_spread(blots, frame.shape) | (scores > _OUTLIER)) & ~lost.any(0)
    frame.outliers, frame.rejected = Bits(found | clipped.any(0)), float(found.mean())


def _length(vectors: Array) -> Array:
    """The root mean square over channels, scaled so that its median is that of one channel's size."""
    return (
        np.abs(vectors[0])
        if len(vectors) == 1
        else np.sqrt(np.einsum("c...,c...", vectors, vectors) / len(vectors)) * _SEVERAL
    )


def _cells(picture: Array, join: np.ufunc = np.add) -> Array:
    """The values of each cell, joined. Those at the far edges are filled up with the last row and column."""
    ends = [(0, 0)] * (picture.ndim - 2) + [(0, -size % _CELL) for size in picture.shape[-2:]]
    picture = np.pad(picture, ends, "edge")
    picture = reduce(join, (picture[..., start::_CELL, :] for start in range(_CELL)))
    return np.asarray(reduce(join, (picture[..., start::_CELL] for start in range(_CELL))))


def _spread(cells: Array, shape: tuple[int, ...]) -> Array:
    return cells.repeat(_CELL, 1)[:, : shape[1]].repeat(_CELL, 0)[: shape[0]]
