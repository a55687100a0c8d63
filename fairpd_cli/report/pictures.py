"""Flat views of an image, a volume or a cube, and their PNG encodings for a page."""

import io
import math
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from fairpd_cli._types import Array

# Grey levels span these percentiles, so that a few hot pixels do not darken the rest.
_PERCENTILES = (0.1, 99.9)
_THUMBNAIL_SIDE, _THUMBNAIL_GAP = 220, 4
_STRIP, _LARGEST_PNG, _LONGEST_JPEG = 256, 8_000_000, 65_000


class Plane(Protocol):
    """Values along (channel, depth, row, column), in memory or on disk."""

    def __getitem__(self, index: Any, /) -> Array:
        """Those at a slice of channels and an open mesh of indices."""


@dataclass(frozen=True)
class View:
    """One flat picture out of a plane."""

    title: str
    channels: slice
    spans: tuple[range | int, ...]
    """Along depth, rows and columns: two ranges, and the place of the slice along the third."""
    aspect: float
    """Width over height, in physical units."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Its height and width in pixels."""
        return tuple(len(span) for span in self.spans if isinstance(span, range))

    def middle(self, side: int) -> "View":
        """Its central part, at most `side` pixels across."""
        spans = tuple(at[max(len(at) - side, 0) // 2 :][:side] if isinstance(at, range) else at for at in self.spans)
        part = replace(self, title=f"{self.title}, " * bool(self.title) + "the middle, at full size", spans=spans)
        return replace(part, aspect=self.aspect * part.shape[1] / self.shape[1] * self.shape[0] / part.shape[0])

    def of(self, plane: Plane, side: int, factor: tuple[float, ...] = (1, 1, 1)) -> Array:
        """The view as (row, column, channel), at most `side` pixels across, of a plane `factor` times too coarse."""
        # Every n-th pixel and not their mean, which would hide the noise.
        stride = -(-max(self.shape) // side)
        fine = [np.array(span[::stride] if isinstance(span, range) else [span]) for span in self.spans]
        values = plane[
            (self.channels, *np.ix_(*(((at + 0.5) // step).astype(int) for at, step in zip(fine, factor, strict=True))))
        ]
        flat = values.squeeze(1 + [isinstance(span, range) for span in self.spans].index(False))
        return np.array(np.moveaxis(flat, 0, -1), float)


def views_of(shape: tuple[int, ...], spacing: tuple[float, float, float], *, bands: bool) -> list[View]:
    """A picture as it is, the three middle slices of a volume, or three bands of a cube."""
    channels, depth, rows, columns = shape
    z, y, x = (size * step for size, step in zip(shape[1:], spacing, strict=True))
    whole, flat = slice(None), (depth // 2, range(rows), range(columns))
    if bands or channels not in (1, 3):
        chosen = sorted({channels * sixth // 6 for sixth in (1, 3, 5)})
        return [View(f"{'band' if bands else 'channel'} {at}", slice(at, at + 1), flat, x / y) for at in chosen]
    if depth == 1:
        return [View("", whole, flat, x / y)]
    return [
        View(f"z = {depth // 2}", whole, flat, x / y),
        View(f"y = {rows // 2}", whole, (range(depth), rows // 2, range(columns)), x / z),
        View(f"x = {columns // 2}", whole, (range(depth), range(rows), columns // 2), y / z),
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


def whole_picture(view: View, plane: Plane, factor: tuple[float, ...], low: float, high: float) -> bytes:
    """Every pixel of a view: as PNG, or as a fine JPEG where a page could not hold that. It is read in strips."""
    from PIL import Image

    axis = [isinstance(span, range) for span in view.spans].index(True)
    rows, buffer, picture = view.spans[axis], io.BytesIO(), None
    assert isinstance(rows, range)
    for top in range(0, len(rows), _STRIP):
        spans = (*view.spans[:axis], rows[top : top + _STRIP], *view.spans[axis + 1 :])
        levels = _levels(replace(view, spans=spans).of(plane, max(view.shape), factor), low, high)
        strip = Image.fromarray(levels[..., 0] if levels.shape[-1] == 1 else levels)
        picture = picture or Image.new(strip.mode, (view.shape[1], len(rows)))
        picture.paste(strip, (0, top))
    assert picture
    if math.prod(view.shape) * len(picture.mode) <= _LARGEST_PNG or max(view.shape) > _LONGEST_JPEG:
        picture.save(buffer, "PNG", compress_level=3)
    else:
        picture.save(buffer, "JPEG", quality=95, subsampling=0)
    return buffer.getvalue()


def error_png(errors: Array, high: float) -> bytes:
    """Absolute errors, from black through red to yellow."""
    from matplotlib import colormaps

    return _png(_levels(errors, 0, high), colormaps["inferno"](np.arange(256), bytes=True)[:, :3].tobytes())


def psf_png(psf: Array) -> bytes:
    """The square root of a flat PSF, which brings out its faint parts."""
    return _png(_levels(np.sqrt(psf.clip(0)), 0, float(np.sqrt(psf.max()))))


def pair_jpeg(before: Array, after: Array, aspect: float, low: float, high: float) -> bytes:
    """Two views side by side, small."""
    from PIL import Image

    width, height = (max(round(_THUMBNAIL_SIDE * min(ratio, 1)), 1) for ratio in (aspect, 1 / aspect))
    sheet, buffer = Image.new("RGB", (2 * width + _THUMBNAIL_GAP, height), "white"), io.BytesIO()
    for place, values in enumerate((before, after)):
        levels = _levels(values, low, high)
        picture = Image.fromarray(levels[..., 0] if levels.shape[-1] == 1 else levels)
        sheet.paste(picture.resize((width, height), Image.Resampling.NEAREST), (place * (width + _THUMBNAIL_GAP), 0))
    sheet.save(buffer, "JPEG", quality=80)
    return buffer.getvalue()


def _levels(values: Array, low: float, high: float) -> Array:
    return np.asarray(np.rint(255 * np.clip(np.nan_to_num((values - low) / (high - low)), 0, 1)), np.uint8)


def _png(levels: Array, palette: bytes | None = None) -> bytes:
    from PIL import Image

    picture, buffer = Image.fromarray(levels), io.BytesIO()
    if palette:
        picture.putpalette(palette)
    picture.save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()
