"""Stored values to working planes, and back to an image."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import each, strips
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.io import Image
from fairpd_cli.io.image import full_scale
from fairpd_cli.pipeline.load.layout import Layout

_SINGLE_REACH = 1e12
"""Beyond this size or its inverse, the squares of values and of their differences leave single precision's range."""
_DOUBLE_REACH = 1e120
_SINGLE_CONTRAST = 1e-3
"""Data that varies by less than this share of its size keeps under four digits of detail in single precision."""
_DARK_FIELD, _FEW_HIGHLIGHTS = 0.1, 0.01
"""Where the median is above this share of white, the picture was exposed to be looked at, and so few clipped pixels are
only its highlights. In a darker one, the peaks are the measurement."""


def planes_of(data: Array, layout: Layout, dtype: DTypeLike, zero: Array | None = None) -> Array:
    """Contiguous planes on the working scale, with 0 where `zero` is true. They are `data` itself if that will do."""
    scale = full_scale(data.dtype)
    stored = layout.to_planes(data)
    if scale != 1:
        planes = np.empty(stored.shape, dtype)

        def convert(rows: slice) -> None:
            planes[..., rows, :] = stored[..., rows, :]
            planes[..., rows, :] /= planes.dtype.type(scale)

        each(convert, strips(stored.shape[-2], stored[..., :1, :].size))
    else:
        with np.errstate(over="ignore"):  # A no-data value may be the largest double.
            planes = np.array(stored, dtype, order="C", copy=None if zero is None else True)
        if not (planes.flags.writeable and planes.flags.aligned):
            planes = planes.copy()  # The kernels are compiled for ordinary arrays.
    if zero is not None:
        np.copyto(planes, 0, where=zero)
    return planes


def absent_values(image: Image, layout: Layout, drawn: Array | None = None) -> Array | None:
    """Planes that are true at the no-data value, NaN and infinity outside `drawn`, or `None` if there is none."""
    data = layout.to_planes(image.data)
    absent = None if data.dtype.kind != "f" or np.isfinite([data.min(), data.max()]).all() else ~np.isfinite(data)
    if image.nodata is not None and math.isfinite(image.nodata):
        with np.errstate(over="ignore"):
            marked = data == image.nodata
        if marked.any():
            absent = marked if absent is None else absent | marked
    if absent is not None and drawn is not None:
        absent &= ~drawn
    return absent if absent is not None and absent.any() else None


def with_absent(image: Image, layout: Layout, drawn: Array | None, name: str) -> tuple[Array | None, str]:
    """`absent_values`, and in how many places it is a NaN that the file does not declare. Infinity is refused."""
    absent = absent_values(image, layout, drawn)
    if absent is None:
        return None, ""
    values = layout.to_planes(image.data)[absent]
    infinite, nan = np.count_nonzero(np.isinf(values) & (values != image.nodata)), np.count_nonzero(np.isnan(values))
    if infinite:
        raise InputError(f"{name} holds infinity in {_places(int(infinite))}. Cover them with a mask, and use inpaint.")
    return absent, _places(int(nan)) if nan and (image.nodata is None or not math.isnan(image.nodata)) else ""


def may_need_double(stored: np.dtype[Any]) -> bool:
    """Whether values of this type can be too faint or too large for single precision."""
    return stored.kind == "f" or stored.itemsize > 2


def hidden(image: Image, layout: Layout) -> Array | None:
    """Planes that are true where the picture is wholly transparent, unless that is nowhere or all of a plane."""
    if image.alpha is None or image.alpha.all():
        return None
    shape = [1 if axis == "S" else size for axis, size in zip(image.axes, image.data.shape, strict=True)]
    clear = layout.to_planes(image.alpha.reshape(shape) == 0)
    clear = clear & ~clear.all(axis=(1, 2, 3, 4), keepdims=True)
    return clear if clear.any() else None


def is_ordinary(image: Image) -> bool:
    """Whether it is a picture to look at, whose white is not meant to be passed."""
    return (io.is_photograph(image) or not image.format) and (image.data.dtype.itemsize == 1 or "S" in image.axes)


def warn_of_overflow(x: Array, observed: Array, bounds: tuple[float, float] | None, like: Image, name: str) -> None:
    """Say how much of an answer its integer type cannot hold. The type's own box has already cut it there."""
    if like.data.dtype.kind == "f":
        return
    limits, scale = np.iinfo(like.data.dtype), full_scale(like.data.dtype)
    low, high = (limits.min - 0.5) / scale, (limits.max - 0.5) / scale
    if bounds == (0.0, 1.0):
        count = 0 if is_ordinary(like) else np.count_nonzero((x >= high) & (observed < high))
        if count < _FEW_HIGHLIGHTS * x.size and np.median(observed.flat[:: x.size // 10_000 | 1]) > _DARK_FIELD:
            return
    else:
        count = np.count_nonzero(x > high + 1 / scale) + np.count_nonzero(x < low)
    if count:
        places = ("voxel" if x.shape[2] > 1 else "pixel") + "s" * bool(count != 1)
        warnings.warn(
            f"The result of {name} overflows {like.data.dtype}: {count:,} {places} had to be clipped to the range "
            f"{limits.min} to {limits.max}. To keep them, write floats with --dtype float32.",
            FairpdWarning,
            2,
        )


def working_type(stored: Array, mask: Array | None, precision: str, name: str) -> np.dtype[Any]:
    """Single precision, unless double is asked for or the known values need it."""
    needs_double = False
    if may_need_double(stored.dtype) and (mask is None or not mask.all()):
        known = True if mask is None else ~mask
        first = stored.flat[0 if mask is None else np.argmin(np.broadcast_to(mask, stored.shape))]
        low, high = (float(end(stored, where=known, initial=first)) for end in (np.min, np.max))
        size = max(abs(low), abs(high))
        if math.isfinite(size) and size and not 1 / _DOUBLE_REACH < size < _DOUBLE_REACH:
            raise InputError(f"The values of {name} reach {size:.3g}, too far from 1 to compute with. Rescale them.")
        faint = stored.dtype.itemsize >= 4 and 0 < high - low < _SINGLE_CONTRAST * size
        needs_double = faint or (size > 0 and not 1 / _SINGLE_REACH < size / full_scale(stored.dtype) < _SINGLE_REACH)
    return float_type(precision, needs_double)


def float_type(precision: str, needs_double: bool = False) -> np.dtype[Any]:
    """What `solver.precision` asks for. `auto` is single unless the data need more."""
    return np.dtype(np.float64 if precision == "double" or (precision == "auto" and needs_double) else np.float32)


def blank(image: Image, shape: Sequence[int] | None = None, dtype: DTypeLike | None = None) -> Image:
    """The image with zeros that take no memory in place of its pixels."""
    zero = np.zeros((), image.data.dtype if dtype is None else dtype)
    return replace(image, data=np.broadcast_to(zero, image.data.shape if shape is None else tuple(shape)))


def bare(layout: Layout) -> Image:
    """A blank image of floats with no metadata."""
    return Image(np.broadcast_to(np.float32(0), layout.shape), layout.axes)


def enlarged(image: Image, layout: Layout, factor: Sequence[float]) -> Image:
    """A blank image with the metadata of a grid that is `factor` times finer."""
    if all(times == 1 for times in factor):
        return image
    zeros = np.broadcast_to(np.float32(0), layout.scaled(factor).shape)
    return blank(io.upscaled(image, zeros, layout.per_axis(factor)))


def union(first: Array | None, second: Array | None) -> Array | None:
    """Where either mask is true."""
    return second if first is None else first if second is None else first | second


def stretched(mask: Array, layout: Layout) -> Array:
    """Mask planes on the finer grid of this layout."""
    for axis, size in enumerate(layout.planes_shape[2:], start=2):
        if 1 < (own := mask.shape[axis]) != size:
            mask = mask.take((2 * np.arange(size) + 1) * own // (2 * size), axis)
    return mask


def as_image(planes: Array, like: Image, layout: Layout, nodata: Array | None = None) -> Image:
    """Working planes with the type and metadata of `like`, and its no-data value where `nodata` is true."""
    image = io.with_working(like, layout.to_file(planes))
    if nodata is not None and like.nodata is not None:
        if image.data.dtype.kind != "f":  # A restored value must not be rounded on to the marker.
            marker = int(like.nodata)
            image.data[image.data == marker] = marker + (1 if marker < np.iinfo(image.data.dtype).max else -1)
        image.data[layout.to_file(np.broadcast_to(nodata, planes.shape))] = like.nodata
    elif nodata is not None and image.data.dtype.kind == "f":
        image.data[layout.to_file(np.broadcast_to(nodata, planes.shape))] = np.nan
    return image


def _places(count: int) -> str:
    return "one place" if count == 1 else f"{count:,} places"
