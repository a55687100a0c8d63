"""ENVI cubes: a text header beside raw data, read as lines × samples × bands.

The header is parsed here, so that every field goes back out as it came, and so that headers in other encodings or
without a byte order, which Spectral Python refuses, still open.
"""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, guard, limits, losses, nodata, paths
from fairpd_cli.io.grid import Grid
from fairpd_cli.io.image import Header, Image, arranged, full_scale, native, native_type
from fairpd_cli.io.text import read_text

_TYPES = {1: "u1", 2: "i2", 3: "i4", 4: "f4", 5: "f8", 6: "c8", 9: "c16", 12: "u2", 13: "u4", 14: "i8", 15: "u8"}
_WIDENED = {"i1": "i2", "f2": "f4"}
_INTERLEAVES = {"bsq": "BYX", "bil": "YBX", "bip": "YXB"}
_FIELD = re.compile(r"^[ \t]*+([^=;\n]++)=[ \t]*+(\n?[ \t]*\{[^}]*+\}|.*)", re.MULTILINE)
_MAP_FIELDS = ("map info", "projection info", "coordinate system string", "geo points", "rpc info")
_UNDERSTOOD = (
    *_MAP_FIELDS,
    *("samples", "lines", "bands", "header offset", "file type", "data type", "interleave", "byte order"),
    *("wavelength", "wavelength units", "band names", "data ignore value", "data gain values", "data offset values"),
    *("default bands", "default stretch", "file compression"),
)
_LONGEST_LINE = 1000
"""GDAL stops reading a header at a line of 10,000 characters."""


@dataclass(frozen=True)
class Storage:
    """Where and how a cube's values lie: enough to map them into memory."""

    file: Path
    offset: int
    dtype: np.dtype[Any]
    axes: str
    shape: tuple[int, ...]
    fields: dict[str, str]


def probe(path: Path) -> Header:
    return blank(path).header


def read(path: Path) -> Image:
    stored = storage(path)
    if "byte order" not in stored.fields and stored.dtype.itemsize > 1:
        guard.warn(f"{path} gives no byte order, and was read as little-endian. If it is not, add `byte order = 1`.")
    count = math.prod(stored.shape)
    if stored.file.stat().st_size - stored.offset >= 2 * count * stored.dtype.itemsize:
        guard.warn(f"{stored.file} is at least twice as long as its header says. Check the `data type` and sizes.")
    data = np.fromfile(stored.file, stored.dtype, count, offset=stored.offset).reshape(stored.shape)
    return _described(stored, native(data, path))


def blank(path: Path) -> Image:
    """What `read` gives, with zeros that take no memory in place of the values."""
    stored = storage(path)
    return _described(stored, Header(stored.shape, native_type(stored.dtype, path), stored.axes).blank().data)


def _described(stored: Storage, data: Array) -> Image:
    fields = stored.fields
    meta: dict[str, Any] = {"_envi": fields}
    if wavelengths := _items(fields.get("wavelength", "")):
        meta |= {"wavelengths": list(map(float, wavelengths)), "wavelength_unit": fields.get("wavelength units")}
    bands = stored.shape[stored.axes.index("B")]
    names = _items(fields.get("band names", ""))
    if len(names) == bands and not all(re.fullmatch(r"Band \d+", name) for name in names):
        meta["channel_names"] = names
    scales, offsets = (list(map(float, _items(fields.get(f"data {key} values", "")))) for key in ("gain", "offset"))
    if set(scales) - {1} or any(offsets):
        meta["gains"] = (scales or [1.0] * bands, offsets or [0.0] * bands, full_scale(data.dtype))
    if placing := {key: fields[key] for key in _MAP_FIELDS if key in fields}:
        from fairpd_cli.io.formats import maps

        meta |= maps.from_envi(_lines(placing))
    others = [key for key in placing if ("rpc" if key == "rpc info" else "geo") not in meta]
    others += [key for key in fields if key not in _UNDERSTOOD and (key != "description" or " " in fields[key])]
    holds = {"_envi": f"ENVI fields ({losses.listed(others)})"} if others else {}
    marker = next(iter(_items(fields.get("data ignore value", ""))), None)
    value = None if marker is None else nodata.parse(marker, data.dtype)
    return arranged(Image(data, stored.axes, nodata=value, meta=meta, holds=holds), "YXB")


def storage(path: Path) -> Storage:
    """Parse the header, and find data of the right size."""
    header = paths.header_file(path) or path
    text = read_text(header, max_bytes=limits.MAX_HEADER_BYTES)
    if not text.lstrip().upper().startswith("ENVI"):
        raise InputError(f"{header} is not an ENVI header: it does not begin with the word ENVI.")
    fields = _fields(text)
    if unclosed := [key for key, value in fields.items() if value.startswith("{") and not value.endswith("}")]:
        raise InputError(f"{header} is cut short: the list `{unclosed[0]}` has no closing brace.")

    def number(key: str, default: str = "") -> int:
        if not (value := fields.get(key, default)).isdecimal():
            raise InputError(
                f"{header} needs a line `{key} = N` with a whole number" + (f", not {value!r}." if value else ".")
            )
        return int(value)

    sizes = {"Y": number("lines"), "X": number("samples"), "B": number("bands")}
    axes = _INTERLEAVES.get(fields.get("interleave", "bsq" if sizes["B"] == 1 else "").lower())
    if axes is None:
        raise InputError(f"{header} needs a line `interleave = ` with bsq, bil or bip.")
    if number("data type") not in _TYPES:
        raise InputError(f"{header} has `data type = {fields['data type']}`, which is not a numeric ENVI type.")
    layouts = ("file compression", "major frame offsets", "minor frame offsets")
    if unread := [key for key in layouts if set(_items(fields.get(key, "0"))) - {"0"}]:
        raise InputError(f"{header} uses `{unread[0]}`, which is not read. Export it as a plain ENVI file.")
    dtype = np.dtype(_TYPES[number("data type")]).newbyteorder(">" if number("byte order", "0") else "<")
    shape, offset = tuple(sizes[axis] for axis in axes), number("header offset", "0")
    limits.check_size(header, shape, limits.MAX_VALUES)
    needed, files = offset + math.prod(shape) * dtype.itemsize, paths.data_files(path)
    if not files:
        raise InputError(f"{header} has no data file beside it, such as {header.with_suffix('.img').name}.")
    file = next((file for file in files if file.stat().st_size == needed), files[0])
    limits.check_length(file, needed)
    return Storage(file, offset, dtype, axes, shape, fields)


def check(path: Path, image: Image) -> None:
    if sum(image.size(axis) > 1 for axis in "TCZSB") > 1:
        raise InputError(f"Cannot write {path}: ENVI holds three axes, and this image has {image.axes}. Use .tif.")


def write(path: Path, image: Image) -> set[str]:
    bare_cube = not image.axes_stated and image.data.ndim == 3  # By convention, its bands are last.
    bands = next((axis for axis in "BTCZS" if image.size(axis) > 1), "B")
    cube = image.data if bare_cube else arranged(Image(image.data, image.axes), "YX" + bands).data
    files = paths.output_files(path)
    fields = dict(image.meta.get("_envi", {}))
    named = files[0].suffix.lower()[1:]
    interleave = named if named in _INTERLEAVES else fields.get("interleave", "bsq").lower()
    code = f"{cube.dtype.kind}{cube.dtype.itemsize}"
    code = _WIDENED.get(code, code)
    fields |= dict(zip(("lines", "samples", "bands"), map(str, cube.shape), strict=True)) | {
        "header offset": "0",
        "file type": "ENVI Standard",
        "data type": str(next(number for number, name in _TYPES.items() if name == code)),
        "interleave": interleave,
        "byte order": "0",
    }
    if "wavelength" not in fields and "wavelengths" in image.meta:
        fields["wavelength"] = _braced(image.meta["wavelengths"])
        fields["wavelength units"] = image.meta.get("wavelength_unit") or "Unknown"
    if image.nodata is not None:
        fields["data ignore value"] = f"{image.nodata:.17g}"
    written = {"_envi", "wavelengths", "nodata", "gains"}
    if len(names := image.meta.get("channel_names", ())) == cube.shape[-1]:
        fields.setdefault("band names", _braced(re.sub(r"[,{}\s]+", " ", name).strip() or "-" for name in names))
        written.add("channel_names")
    if any(key in image.meta for key in ("geo", "rpc", "gains")):
        from fairpd_cli.io.formats import maps

        text, placed = ("", {"geo", "rpc"}) if "_envi" in image.meta else maps.to_envi(image)
        fields, written = fields | _fields(text), written | placed
        if "gains" in image.meta:
            fields["data gain values"], fields["data offset values"] = map(_braced, maps.gains(image))
    if "_envi" in image.meta and image.grid:
        fields |= _moved(fields, image.grid)
    with atomic.replacing_all(*files) as (data, header):
        with data.open("wb") as file:
            for slab in cube.transpose(["YXB".index(axis) for axis in _INTERLEAVES[interleave]]):
                file.write(np.ascontiguousarray(slab, "<" + code).data)
        header.write_bytes(("ENVI\n" + _lines(fields)).encode())
    return written


def _fields(text: str) -> dict[str, str]:
    return {" ".join(key.lower().split()): value.strip() for key, value in _FIELD.findall(text)}


def _lines(fields: dict[str, str]) -> str:
    def folded(value: str) -> str:
        if not value.startswith("{") or max(map(len, value.splitlines())) <= _LONGEST_LINE or "[" in value:
            return value
        return ",\n ".join(", ".join(items) for items in _rows(value.split(",")))

    return "".join(f"{key} = {folded(value)}\n" for key, value in fields.items())


def _rows(items: list[str]) -> list[list[str]]:
    return [[item.strip() for item in items[start : start + 8]] for start in range(0, len(items), 8)]


def _items(value: str) -> list[str]:
    return [item.strip() for item in value.strip("{}").split(",") if item.strip()]


def _braced(items: Any) -> str:
    return "{" + ", ".join(map(str, items)) + "}"


def _moved(fields: dict[str, str], grid: Grid) -> dict[str, str]:
    """The fields that count pixels, for a finer grid. Most count from 1 at the corner of the image."""
    counted: tuple[str, ...] = ("map info", "pixel size", "geo points", "rpc info")
    lists = {key: _items(fields[key]) for key in counted if key in fields}
    starts = {}

    def move(key: str, places: Iterable[int], change: Callable[[float], float]) -> None:
        for at in [at for at in places if at < len(lists.get(key, ()))]:
            lists[key][at] = repr(change(float(lists[key][at])))

    for index, axis in enumerate("XY"):
        position, size = partial(grid.position, axis, edge=1), partial(grid.size, axis)
        move("map info", [1 + index], position)
        move("map info", [5 + index], size)
        move("pixel size", [index], size)
        move("geo points", range(index, len(lists.get("geo points", ())), 4), position)
        move(
            "rpc info", [1 - index], partial(position, edge=-0.5)
        )  # Lines come first, and count from a pixel's centre.
        move("rpc info", [6 - index, 91 - index], partial(grid.count, axis))
        if (key := f"{axis.lower()} start") in fields:
            starts[key] = str(round(position(float(fields[key]))))
    return starts | {key: _braced(items) for key, items in lists.items()}
