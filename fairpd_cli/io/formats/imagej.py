"""ImageJ's description of a TIFF: its calibration, labels and overlays."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.io import units
from fairpd_cli.io.image import Image, positive

DTYPES = ("uint8", "uint16", "int16", "float32")
_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "order")
_OUTLINES = ("ROI", "Overlays")
_ORIGINS = {"X": "xorigin", "Y": "yorigin", "Z": "zorigin"}
_SIGN_OFFSET = 32768
_FUNCTION = ("cf", "c0", "c1")

Steps = dict[str, float | None]


def is_signed(metadata: Mapping[str, Any] | None, dtype: np.dtype[Any]) -> bool:
    """ImageJ stores signed 16-bit values as unsigned ones, with a straight line that takes 32768 off again."""
    line = [(metadata or {}).get(key) for key in _FUNCTION]
    return dtype.kind == "u" and dtype.itemsize == 2 and line == [0, -_SIGN_OFFSET, 1]


def flip_sign(data: Array) -> Array:
    """From that stored form to signed values, or back."""
    return (data.view(np.uint16) ^ np.uint16(_SIGN_OFFSET)).view(np.int16 if data.dtype.kind == "u" else np.uint16)


def calibration(metadata: dict[str, Any], steps: Steps, unit: str | None) -> tuple[Steps, str | None, str | None]:
    """The step along each axis, their unit and that of time. The units of Y and Z are taken out of `metadata`."""
    unit = units.canonical(metadata.get("unit")) or unit
    calibrated = "unit" in metadata or "spacing" in metadata  # ImageJ leaves out a spacing of 1.
    steps = ({"X": 1.0, "Y": 1.0, "Z": positive(metadata.get("spacing", 1))} if calibrated else {}) | steps
    for axis in "YZ":
        own_unit = units.canonical(metadata.pop(f"{axis.lower()}unit", None))
        steps[axis] = units.converted(steps.get(axis), own_unit, unit)
    return steps | {"T": positive(metadata.get("finterval"))}, unit, units.canonical(metadata.get("tunit", "s"))


def channel_names(metadata: Mapping[str, Any], channels: int) -> list[str] | None:
    """The planes' labels, if they depend on the channel alone."""
    labels = metadata.get("Labels")
    if channels < 2 or not isinstance(labels, list) or labels != labels[:channels] * (len(labels) // channels):
        return None
    return labels[:channels]


def holds(metadata: Mapping[str, Any], named: bool, signed: bool) -> dict[str, str]:
    """What only an ImageJ TIFF can keep."""
    present = {
        "notes": "Info" in metadata or "Properties" in metadata,
        "lookup tables": "LUTs" in metadata,
        "value calibration": "cf" in metadata and not signed,
    }
    found = {"_imagej": "ImageJ " + ", ".join(key for key in present if present[key])} if any(present.values()) else {}
    if "Labels" in metadata and not named:
        found["_labels"] = "slice labels"
    return found | ({"_outlines": "overlays and ROIs"} if any(key in metadata for key in _OUTLINES) else {})


def describe(image: Image, written: set[str], offset: bool) -> dict[str, Any]:
    """The metadata for `tifffile.imwrite`; what it keeps is added to `written`. `offset` is for `flip_sign`'s form."""
    old, grid = image.meta.get("_imagej", {}), image.grid
    metadata = {key: value for key, value in old.items() if key not in _LAYOUT}
    written |= {"_imagej", "_labels", "_outlines", "spacing", "time_step", "affine"}
    if grid:
        moved = {"_outlines": _OUTLINES} | ({"_labels": ("Labels",)} if grid.z != 1 else {})  # Tied to old pixels.
        written -= set(moved)
        metadata = {key: value for key, value in metadata.items() if not any(key in keys for keys in moved.values())}
        metadata |= {key: grid.position(axis, old[key], 0) for axis, key in _ORIGINS.items() if key in old}
    if "_read_axes" in image.meta:
        metadata = {key: value for key, value in metadata.items() if key not in ("spacing", "finterval")}
    if image.meta.get("_signed") and not offset:
        metadata = {key: value for key, value in metadata.items() if key not in (*_FUNCTION, "min", "max", "Ranges")}
    if len(names := image.meta.get("channel_names", ())) == image.size("C"):
        metadata["Labels"] = list(names) * math.prod(map(image.size, "TZ"))
        written.add("channel_names")
    if image.unit and units.canonical(old.get("unit")) != image.unit:
        metadata["unit"] = image.unit
    if image.step("Z") or (image.unit and "Z" in image.axes):
        metadata["spacing"] = image.voxel_size[0]
    if image.step("T"):
        metadata["finterval"] = image.step("T")
        if (time_unit := image.meta.get("time_unit", "s")) != units.canonical(old.get("tunit", "s")):
            metadata["tunit"] = time_unit
    if image.affine is not None:
        metadata["ras_affine"] = json.dumps(image.affine.ravel().tolist())
    escaped = {key: _escaped(value) for key, value in metadata.items() if isinstance(value, str) and key.islower()}
    return metadata | escaped | {"axes": image.axes}


def _escaped(text: str) -> str:
    """ImageJ's way to put "µ" in an ASCII tag."""
    return "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in text)
