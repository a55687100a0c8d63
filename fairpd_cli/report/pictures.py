"""Flat views of an image, a volume or a cube, and their PNG encodings for a page."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np

from fairpd_cli._types import Array

# Grey levels span these percentiles, so that a few hot pixels do not darken the rest.
_PERCENTILES = (0.1, 99.9)


@dataclass(frozen=True)
class View:
    """One flat picture out of an array of shape (channel, depth, row, column)."""

    title: str
    index: tuple[Any, ...]
    aspect: float
    """Width over height, in physical units."""

    def of(self, array: Array, side: int, factor: tuple[int, ...] = (1, 1, 1)) -> Array:
        """The view as (row, column, channel), at most `side` pixels across, of an array `factor` times too coarse."""
        channels, *spatial = self.index
        coarse = [at // step if isinstance(at, int) else at for at, step in zip(spatial, factor, strict=True)]
        flat = np.moveaxis(array[(channels, *coarse)], 0, -1)
        for axis, step in enumerate(step for at, step in zip(spatial, factor, strict=True) if not isinstance(at, int)):
            flat = np.repeat(flat, step, axis) if step > 1 else flat
        # Every n-th pixel and not their mean, which would hide the noise.
        stride = -(-max(flat.shape[:2]) // side)
        return np.array(flat[::stride, ::stride], float)


def views_of(shape: tuple[int, ...], spacing: tuple[float, float, float], *, bands: bool) -> list[View]:
    """A picture as it is, the three middle slices of a volume, or three bands of a cube."""
    channels, depth, rows, columns = shape
    z, y, x = (size * step for size, step in zip(shape[1:], spacing, strict=True))
    whole = slice(None)
    if bands or channels not in (1, 3):
        chosen = sorted({channels * sixth // 6 for sixth in (1, 3, 5)})
        name = "band" if bands else "channel"
        return [View(f"{name} {at}", (slice(at, at + 1), depth // 2, whole, whole), x / y) for at in chosen]
    if depth == 1:
        return [View("", (whole, 0, whole, whole), x / y)]
    return [
        View(f"z = {depth // 2}", (whole, depth // 2, whole, whole), x / y),
        View(f"y = {rows // 2}", (whole, whole, rows // 2, whole), x / z),
        View(f"x = {columns // 2}", (whole, whole, whole, columns // 2), y / z),
    ]


def display_range(values: Array, bounds: tuple[float, float] | None) -> tuple[float, float]:
    """The values shown as black and white: the type's own range, unless the picture fills little of it."""
    low, high = map(float, np.percentile(values, _PERCENTILES)) if values.size else (0.0, 1.0)
    if bounds and high - low > (bounds[1] - bounds[0]) / 2:
        return bounds
    return (low, high) if high > low else (low - (abs(low) or 1), low + (abs(low) or 1))


def error_range(errors: list[Array]) -> float:
    """One upper end for several error maps. The median keeps a single bad run from blacking out the others."""
    return float(np.median([np.percentile(error, 99.5) for error in errors])) or float(max(map(np.max, errors))) or 1.0


def picture_png(values: Array, low: float, high: float) -> bytes:
    """A grey or colour view."""
    levels = _levels(values, low, high)
    return _png(levels[..., 0] if levels.shape[-1] == 1 else levels)


def error_png(errors: Array, high: float) -> bytes:
    """Absolute errors, from black through red to yellow."""
    from matplotlib import colormaps

    return _png(_levels(errors, 0, high), colormaps["inferno"](np.arange(256), bytes=True)[:, :3].tobytes())


def _levels(values: Array, low: float, high: float) -> Array:
    return np.asarray(np.rint(255 * np.clip(np.nan_to_num((values - low) / (high - low)), 0, 1)), np.uint8)


def _png(levels: Array, palette: bytes | None = None) -> bytes:
    from PIL import Image

    picture, buffer = Image.fromarray(levels), io.BytesIO()
    if palette:
        picture.putpalette(palette)
    picture.save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()
