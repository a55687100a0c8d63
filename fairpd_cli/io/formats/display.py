"""Fit an image to a format that holds only pictures: grey or RGB, in 8 or 16 bits."""

import io
from dataclasses import replace
from pathlib import Path

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import guard
from fairpd_cli.io.image import Image, arranged, full_scale, quantise

_AXIS_NAMES = {"T": "frames", "C": "channels", "Z": "slices", "B": "bands", "S": "samples a pixel"}
_UNIT_RANGE = (-1.0, 2.0)
"""Floats within this are taken as a picture from 0 to 1, with noise of σ up to 0.2 or ringing on top."""
_DARK = 1 / 16
"""Below this share of white (12 bits in 16), 8 bits would show next to nothing, so the data is stretched."""


def check(path: Path, image: Image, *, frames: bool = False, longest: int = 2**31 - 1) -> None:
    """Refuse stacks, and sides longer than the format allows."""
    image = _with_frames(image)
    for axis, name in _AXIS_NAMES.items():
        size = image.size(axis)
        colour = axis == "S" and size == (4 if image.meta.get("cmyk") else 3)
        if size > 1 and not colour and not (axis == "T" and frames):
            raise InputError(f"Cannot write {path}: {path.suffix} cannot hold {size} {name}. Use .tif or .npy.")
    if (side := max(image.size("Y"), image.size("X"))) > longest:
        raise InputError(f"Cannot write {path}: {path.suffix} allows {longest} pixels a side, not {side}. Use .tif.")


def fit(path: Path, image: Image, *, deep: bool = False, alpha: bool = True, cmyk: bool = False) -> Image:
    """The image with the axes TYXS, in a type that the format has. The flags say what it can hold."""
    image = arranged(_with_frames(image), "TYXS")
    meta = dict(image.meta)
    if meta.get("min_is_white") and image.data.dtype.kind != "f" and "bits" not in meta:
        # The values may fill only a part of their type, so they are mirrored within that part.
        peak = meta.get("_white", full_scale(image.data.dtype) if image.data.dtype.kind == "u" else image.data.max())
        wider = image.data.dtype if image.data.dtype.kind == "u" else np.promote_types(image.data.dtype, np.int32)
        image = replace(image, data=quantise(image.data, wider, -1, float(peak)))
        del meta["min_is_white"]
    data = _depth(path, image, deep)
    white = full_scale(data.dtype)
    if meta.get("min_is_white"):
        data = np.invert(data)
    if meta.get("cmyk") and not cmyk:
        guard.warn(f"{path}: CMYK was converted to RGB. Use .tif or .jpg to keep it.")
        data, white = _rgb(quantise(data, np.uint8, 255 / white), meta.pop("icc", None)), 255
        del meta["cmyk"]
    if image.alpha is None:
        return replace(image, data=data, meta=meta)
    cover = image.alpha[..., None].astype(np.float32) / full_scale(image.alpha.dtype)
    if meta.get("premultiplied"):
        data = quantise(data / np.where(cover > 0, cover, 1), data.dtype)
    if not alpha:
        return replace(image, data=quantise(data * cover + white * (1 - cover), data.dtype), alpha=None, meta=meta)
    return replace(image, data=data, alpha=quantise(cover[..., 0], data.dtype, white), meta=meta)


def _with_frames(image: Image) -> Image:
    """An animation that was restored as a volume is an animation again."""
    is_volume = "durations" in image.meta and "T" not in image.axes
    return replace(image, axes=image.axes.replace("Z", "T")) if is_volume else image


def narrowed(path: Path, image: Image, pixels: Array) -> tuple[Array, int]:
    """16-bit pixels in the 10 or 12 bits of HEIC and AVIF, and which of the two."""
    if (depth := image.meta.get("_depth")) not in (10, 12):
        depth = 10  # Few viewers show 12.
        guard.warn(f"{path}: 16 bits were stored in {depth}. Use .png or .tif to keep the values.")
    return quantise(pixels, np.uint16, (2**depth - 1) / 65535), depth


def _depth(path: Path, image: Image, deep: bool) -> Array:
    data = image.data
    if data.dtype == np.uint8 or (deep and data.dtype == np.uint16 and "bits" not in image.meta):
        return data
    finite = data[np.isfinite(data)] if data.dtype.kind == "f" else data
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    target = np.dtype(np.uint16 if deep else np.uint8)
    if data.dtype == np.uint16:
        white = 2 ** image.meta.get("bits", 16) - 1
        low, high = 0, white if deep or high > _DARK * white else high
    elif data.dtype.kind != "f" and low >= 0 and high <= full_scale(target):
        return data.astype(np.uint8 if high <= 255 and data.itemsize != 2 else target)  # Every value is kept.
    elif data.dtype.kind == "f" and _UNIT_RANGE[0] <= low and _DARK < high <= _UNIT_RANGE[1]:
        low, high = 0, 1
    if high == low:
        low, high = min(low, 0), max(high, 0) or 1
    guard.warn(
        f"{path}: {data.dtype} was stored in {8 * target.itemsize} bits, with {low:g} as black and {high:g} as white. "
        "Use .tif or .npy to keep the values."
    )
    scale = full_scale(target) / (high - low)
    return quantise(data, target, scale, -low * scale)


def _rgb(inks: Array, profile: bytes | None) -> Array:
    """8-bit CMYK frames in sRGB, through their profile if it is usable."""
    import PIL.Image
    from PIL import ImageCms

    sheet = PIL.Image.frombytes("CMYK", (inks.shape[2], inks.shape[0] * inks.shape[1]), inks.tobytes())
    try:
        srgb = ImageCms.createProfile("sRGB")
        converted = ImageCms.profileToProfile(sheet, io.BytesIO(profile or b""), srgb, outputMode="RGB")
    except ImageCms.PyCMSError:
        converted = sheet.convert("RGB")
    return np.asarray(converted).reshape(*inks.shape[:3], 3)
