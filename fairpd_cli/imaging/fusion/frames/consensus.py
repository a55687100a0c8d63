"""What most frames show, and how each differs from it: in brightness, sharpness and noise, and by its outliers."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage, special

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.resampling import warp
from fairpd_cli.imaging.defects.spikes import find_spikes
from fairpd_cli.imaging.estimate.noise.white import estimate_sigma
from fairpd_cli.imaging.fusion.frames.frame import Bits, Frame, corners, mapped, scaling, smoothed
from fairpd_cli.imaging.fusion.robust import cauchy, glance, matched_line, spread_of, usual_size

_VALUES_AT_ONCE = 1 << 20
_BLOCK = 8
"""Brightness is compared in means of such squares, which a change of focus leaves alone."""
_SQUARES = (1, 3, 9)
"""A hot pixel stands out alone, and a faint trail or a coat only in the mean over a square."""
_OUTLIER, _FRINGE = 5.0, 2.5
_CLIPPED_GAIN = 1.02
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
            frame.missing.append(hot)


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
    clipped = frame.stored == np.iinfo(frame.stored.dtype).max if frame.stored.dtype.kind == "u" else None
    if clipped is not None:
        np.copyto(own, np.nan, where=clipped)
    own = warp(own, frame.motion, first.shape[1:])
    pairs = zip(
        block_means(np.where(np.isnan(own), np.nan, first)),
        block_means(np.where(np.isnan(first), np.nan, own)),
        strict=True,
    )
    lines = [matched_line(glance(x[np.isfinite(x)]), glance(y[np.isfinite(x)])) for x, y in pairs]
    frame.gain, frame.offset = np.array(lines).T
    if clipped is not None and frame.gain.max() > _CLIPPED_GAIN:  # The first frame sees further into the highlights.
        frame.missing.append(Bits(clipped.any(0)))


def median_of(frames: Sequence[Frame]) -> Array:
    """The median on the first frame's grid, a tile at a time. Of two middle values, it is that nearer to the first."""
    channels, shape = len(frames[0].stored), frames[0].shape
    median, side = (
        np.empty((channels, *shape), np.float32),
        max(math.isqrt(_VALUES_AT_ONCE // channels // len(frames)), 32),
    )
    for top, left in ((top, left) for top in range(0, shape[0], side) for left in range(0, shape[1], side)):
        tile = median[:, top : top + side, left : left + side]
        values = np.stack([_seen(frame, frame.motion @ scaling(1, 1, top, left), tile.shape) for frame in frames], -1)
        first, count = values[..., :1].copy(), np.isfinite(values).sum(-1, keepdims=True)
        values.sort()
        low, high = (np.take_along_axis(values, index, -1) for index in (np.maximum(count - 1, 0) // 2, count // 2))
        tile[...] = np.where(first > (low + high) / 2, high, low)[..., 0]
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
        scale = np.hypot(spread_of(residual), 0.5 * bend) + 1e-30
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
    """Mark as missing what differs from the median by far more than is usual at such a contrast and brightness."""
    usual = expected(frame, median)
    residual, grey = frame.values() - usual, usual.mean(0)
    known, level = np.isfinite(residual).all(0), np.nan_to_num(grey, nan=float(np.nanmedian(glance(grey))))
    contrast = np.hypot(*np.gradient(level))
    found, suspect = np.zeros(frame.shape, bool), np.zeros(frame.shape, bool)
    for side in _SQUARES:
        size = np.sqrt(np.square(smoothed(residual, side) if side > 1 else residual).mean(0))
        limit = np.maximum(usual_size(size, [ndimage.uniform_filter(contrast, side + 2), level]), frame.sigma / side)
        if len(residual) > 1:  # The median length of several residuals is nearly their standard deviation.
            limit *= 0.8
        strong = size > _OUTLIER * limit
        if side > 1 and found.any():  # A hot pixel would take its whole square with it.
            np.copyto(residual, 0, where=found & ~ndimage.binary_opening(found))
            size = np.sqrt(np.square(smoothed(residual, side)).mean(0))
            strong = size > _OUTLIER * limit
        found |= strong
        suspect |= size > _FRINGE * limit if side > 1 else strong
    found = ndimage.binary_dilation(found, iterations=_SQUARES[-1], mask=suspect | found) & known
    frame.rejected = np.count_nonzero(found) / max(np.count_nonzero(known), 1)
    frame.missing.append(Bits(found))
