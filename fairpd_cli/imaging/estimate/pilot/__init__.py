"""The trained estimator: the noise of a picture or a volume, and the error that is left without it. docs/noise.md."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import threads
from fairpd_cli.imaging.estimate.pilot.cosines import cosines
from fairpd_cli.imaging.estimate.pilot.planes import Told, estimate_plane
from fairpd_cli.imaging.estimate.pilot.taming import are_alike, frame_of, tame

Progress = Callable[[float], None]
"""Told now and then what share of the work is done."""

SLAB = 4
"""The slices of a volume that are restored together."""
# The network states the mean of the RMS error over 2 × 2 pixels, which is less than the RMS of it all.
_CALIBRATION = 1.2
# Told levels past these multiples of the tamed scale change nothing more, and would overflow.
_LEVELS = (1e-7, 1e3)


class Estimate(NamedTuple):
    """What was found within an image's `frame`, in multiples of `unit`. All have the axes of the image."""

    frame: tuple[slice, ...]
    unit: float
    values: Array
    """The image less a constant, with its wild values levelled. Three equal channels are one here."""
    noise: Array
    """What is to be taken from it."""
    error: Array
    """The expected RMS error that is left. Colours share one channel."""
    wild: Array
    """Where hot pixels and fill values are. They are no noise, and stay."""

    def taken_from(self, image: Array) -> Array:
        """The image without the noise."""
        restored = image.copy()
        inside = restored[self.frame]

        def subtract(rows: slice) -> None:
            noise = np.where(self.wild[:, :, rows], 0, self.noise[:, :, rows]).astype(image.dtype, copy=False)
            inside[:, :, rows] -= self.unit * noise

        threads.each(subtract, threads.strips(inside.shape[2], inside[:, :, 0].size))
        return restored

    def errors_of(self, image: Array) -> Array:
        """The expected RMS error of each of the image's values. In constant bars it is 0."""
        errors = np.zeros((len(self.error), *image.shape[1:]), image.dtype)
        errors[self.frame] = self.error
        errors *= self.unit
        return np.broadcast_to(errors, image.shape)


def estimate(
    image: Array,
    missing: Array | None = None,
    told: Told = Told(),  # noqa: B008
    corner: tuple[int, ...] = (0, 0, 0),
    progress: Progress = lambda share: None,
) -> Estimate | None:
    """The noise of a (channel, depth, row, column) image, or `None` if it is constant.

    Three channels of like contrast are colour, and any others are each grey. `missing` values must be filled in.
    The image starts at `corner` of the network's grid, which tiles share, and which a JPEG's blocks fix.
    """
    rows, columns = frame_of(image)
    frame = (slice(None), slice(None), rows, columns)
    channels = slice(0, 1) if len(image) == 3 and is_grey(image) else slice(None)
    missing = None if missing is None else np.broadcast_to(missing, image.shape)[frame][channels]
    if (tamed := tame(image[frame][channels], missing)) is None:
        return None
    values, unit, wild = tamed
    sigma, blocks = (level and float(np.clip(level / unit, *_LEVELS)) for level in (told.sigma, told.blocks))
    told = told._replace(sigma=sigma, blocks=blocks)
    colour = len(values) == 3 and (any(told) or are_alike(values, missing))
    groups = [slice(0, 3)] if colour else [slice(channel, channel + 1) for channel in range(len(values))]
    origin, depth = (-corner[1] - rows.start, -corner[2] - columns.start), values.shape[1]

    def in_plane(plane: Array, unknown: Array | None, done: int) -> tuple[Array, Array]:
        def tick(share: float) -> None:
            progress(min((done + share) / (len(groups) * depth), 1))

        noise, error = estimate_plane(plane, told, unknown, origin, tick)
        error *= _CALIBRATION
        return noise, error

    if len(groups) == depth == 1:
        noise, error = in_plane(values[:, 0], None if missing is None else np.asarray(missing.any(axis=(0, 1))), 0)
        return Estimate(frame, unit, values, noise[:, None], error[None, None], wild)
    noise, error = np.empty_like(values), np.empty((len(groups), *values.shape[1:]), np.float32)
    for number, group in enumerate(groups):
        for slab in _slabs(depth, corner[0]):
            # Neighbouring slices share their scene and not their noise, so their cosine transform sets the two apart.
            basis = cosines(slab.stop - slab.start).astype(np.float32)
            unknown = None if missing is None else np.asarray(missing[group, slab].any(axis=(0, 1)))
            bands = enumerate(_mixed(basis, values[group, slab].swapaxes(0, 1)), number * depth + slab.start)
            noises, errors = map(np.stack, zip(*(in_plane(band, unknown, done) for done, band in bands), strict=True))
            noise[group, slab] = _mixed(basis.T, noises).swapaxes(0, 1)
            error[number, slab] = np.sqrt(_mixed(basis.T**2, np.square(errors, out=errors)))
    return Estimate(frame, unit, values, noise, error, wild)


def is_grey(image: Array) -> bool:
    """Whether every channel is the same, as in a grey picture that was saved as colour."""
    return all(np.array_equal(part[0], plane) for part in (image[:, :, ::64], image) for plane in part[1:])


def _slabs(depth: int, start: int) -> list[slice]:
    edges = sorted({0, *range(-start % SLAB, depth, SLAB), depth})
    return list(map(slice, edges, edges[1:]))


def _mixed(matrix: Array, planes: Array) -> Array:
    return planes if len(planes) == 1 else np.tensordot(matrix, planes, 1)
