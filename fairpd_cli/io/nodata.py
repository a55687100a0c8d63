"""No-data values, as files and people write them, and mask bands, which say the same in another way."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.io import guard
from fairpd_cli.io.image import Image, rescaled

_HUGE, _SLACK = 1e30, 0.01
"""No measurement is this large, so a value within 1 % of such a marker is the marker, written with fewer digits."""


def matches(data: Array, value: float) -> Array:
    """Where the data holds the no-data value."""
    if math.isnan(value):
        return np.isnan(data)
    with np.errstate(over="ignore", invalid="ignore"):
        if data.dtype.kind == "f" and _HUGE < abs(value) < math.inf:
            return np.abs(data / np.float64(value) - 1) < _SLACK
        return np.asarray(data == (value if data.dtype.kind == "f" else in_type(value, data.dtype)))


def in_type(value: float, dtype: np.dtype[Any]) -> float:
    """The value as the type holds it: -3.40282e+38 is the lowest float, and -2.14748e+09 the lowest integer."""
    if dtype.kind != "f":
        ends = (np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.itemsize == 4 else ()
        return next(
            (float(end) for end in ends for digits in range(4, 10) if float(f"{end:.{digits}g}") == value), value
        )
    largest = float(np.finfo(dtype).max)
    if abs(abs(value) / largest - 1) < _SLACK and largest > _HUGE:
        return math.copysign(largest, value)
    return float(dtype.type(value)) if abs(value) < largest else value


def parse(text: str, dtype: np.dtype[Any]) -> float:
    """A header's no-data value. A double's extremes, once rounded up, would be infinite."""
    text = text.strip().replace(",", ".").replace("1.#QNAN", "nan").replace("1.#IND", "nan").replace("1.#INF", "inf")
    value = float(text)
    if math.isinf(value) and "inf" not in text.lower():
        value = math.copysign(np.finfo(np.float64).max, value)
    return in_type(value, dtype)


def unified(image: Image) -> Image:
    """The image with every spelling of a huge no-data value made the same."""
    value = image.nodata
    if value is None or image.data.dtype.kind != "f" or not _HUGE < abs(value) < math.inf:
        return image
    return _remarked(image, value, in_type(value, image.data.dtype))


def _remarked(image: Image, old: float, new: float) -> Image:
    data = image.data
    is_blank = not any(data.strides)  # It may be as large as the disk.
    if not is_blank and ((marked := matches(data, old)) & (data != new)).any():
        data = np.where(marked, data.dtype.type(new), data)
    return replace(image, data=data, nodata=new)


def with_nodata(image: Image, value: float) -> Image:
    """The image, or a tile of it, with the no-data value that a user gave. A mask band's pixels still have no data."""
    value = value if image.data.dtype.kind == "f" else in_type(value, image.data.dtype)
    if "_mask_band" in image.meta and image.nodata is not None:
        with np.errstate(all="ignore"):
            fits = image.data.dtype.kind == "f" or np.array(value).astype(image.data.dtype) == value
        if not fits:
            return image
        image = _remarked(image, image.nodata, in_type(value, image.data.dtype))
        image = replace(image, meta={**image.meta, "_mask_band": None})
    return unified(replace(image, nodata=value))


def check_nodata(image: Image, value: float | None, name: object) -> None:
    """Warn if the no-data value that a user gave is nowhere in the image."""
    data = image.data
    if (
        value is None
        or matches(data, value).any()
        or ("_mask_band" in image.meta and image.meta["_mask_band"] == value)
    ):
        return
    known = data[np.isfinite(data)] if data.dtype.kind == "f" else data
    hint = f" Its values run from {known.min():g} to {known.max():g}." if known.size else ""
    if scaling := image.meta.get("scaling"):
        physical = float(rescaled(np.array([value], data.dtype), *scaling[1:])[0])
        hint = (
            f" After the file's slope and intercept, that is {physical:.9g}." if matches(data, physical).any() else hint
        )
    guard.warn(f"--nodata {value:g} matches no pixel of {name}.{hint}")


def marker_for(dtype: np.dtype[Any]) -> float:
    """The value that stands for a masked pixel, where nothing is known of the data."""
    return math.nan if dtype.kind == "f" else float(np.iinfo(dtype).min)


def marked(data: Array, masked: Array, marker: float, own: bool) -> Array:
    """The data with the marker under the mask. If that is not the file's `own`, valid pixels step one level off it."""
    if not own and data.dtype.kind != "f":
        data = np.where(data == marker, data.dtype.type(marker + (1 if marker <= 0 else -1)), data)
    return np.where(masked, data.dtype.type(marker), data)


def with_gaps(data: Array, gaps: Array) -> tuple[Array, float | None]:
    """The data with a marker where nothing was measured, and that marker: the end of its type that the rest avoids."""
    if not gaps.any():
        return data, None
    ends = [math.nan] if data.dtype.kind == "f" else [float(np.iinfo(data.dtype).min), float(np.iinfo(data.dtype).max)]
    marker = min(ends, key=lambda end: np.count_nonzero((data == end) & ~gaps))
    return marked(data, gaps, marker, own=False), marker


def from_mask_band(image: Image, valid: Array) -> Image:
    """An image with the axes YX and perhaps samples, with its mask band turned into a no-data value."""
    masked = np.broadcast_to(~valid.reshape(valid.shape + (1,) * (image.data.ndim - 2)), image.data.shape)
    data, marker, meta = image.data, image.nodata, dict(image.meta)
    meta["_mask_band"] = None
    if marker is None:
        marker, meta["_mask_band"] = marker_for(data.dtype), float(data.flat[masked.argmax()])
        if data.dtype.kind != "f":
            ends = (marker, float(np.iinfo(data.dtype).max)) if data.itemsize < 8 else (marker,)
            marker = min(ends, key=lambda end: np.count_nonzero((data == end) & ~masked))
            meta["_stepped"] = (data.shape, np.nonzero((data == marker) & ~masked))
    return replace(image, data=marked(data, masked, marker, image.nodata is not None), nodata=marker, meta=meta)


def to_mask_band(image: Image) -> tuple[Image, Array]:
    """The inverse of `from_mask_band`: the image, and where it is valid."""
    assert image.nodata is not None
    masked = np.asarray(matches(image.data, image.nodata).reshape(*image.data.shape[:2], -1).all(axis=-1))
    if (fill := image.meta["_mask_band"]) is None:
        return image, ~masked
    data = image.data.copy()
    shape, places = image.meta.get("_stepped", (None, None))
    if shape == data.shape and data.dtype.kind != "f":
        values = data[places]
        data[places] = np.where(np.abs(values - image.nodata) == 1, data.dtype.type(image.nodata), values)
    data[masked] = fill
    return replace(image, data=data, nodata=None), ~masked
