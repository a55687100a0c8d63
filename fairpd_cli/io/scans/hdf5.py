"""Scans in the Data Exchange and NXtomo layouts of HDF5."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import guard, limits, units
from fairpd_cli.io.image import native, native_type, positive
from fairpd_cli.io.scans.angles import in_degrees
from fairpd_cli.io.scans.scan import Frames, Scan, cone_beam

_PROJECTION, _FLAT, _DARK = range(3)
_DEEPEST = 5
# Where each layout keeps the size of a pixel, best first. `{}` is x or y.
_EXCHANGE_PIXELS = (
    "detector/actual_pixel_size_{}", "detector/{}_actual_pixel_size", "detection_system/objective/resolution",
    "objective/resolution", "detector/pixel_size_{}", "detector/{}_pixel_size",
)  # fmt: skip
_DIVERGENT = re.compile(r"\b(cone|fan)(\b|_|beam)", re.IGNORECASE)
# Past this angle between the middle ray and the outer ones, in radians, a scan of 200 columns is off by a pixel.
WIDEST_FAN = 0.02


def read_scan(path: Path) -> Scan | None:
    """The scan, or `None` if the file is not in one of the two layouts."""
    if not path.is_file() or not h5py.is_hdf5(path):
        return None
    with guard.reading(path, "HDF5"), h5py.File(path, "r", locking=False) as file:
        groups = dict(_groups(file, "", _DEEPEST))
        found = _exchange(path, file) if "exchange/data" in file else _nexus(path, file, groups)
        for name, group in groups.items() if found else ():
            for key in (key for key in (*group, *group.attrs) if re.search("geometry|beam_?(type|shape|mode)", key)):
                if _DIVERGENT.search(words := _text(group.attrs.get(key, group.get(key)))):
                    raise cone_beam(path, f"{name}{key} says {words[:40]!r}")
        return found


def _exchange(path: Path, file: Any) -> Scan:
    data = _stack(path, file, "exchange/data")
    flats, darks = (
        _frames(path, _stack(path, file, key), key) if key in file and file[key].size else None
        for key in ("exchange/data_white", "exchange/data_dark")
    )
    instrument = file.get("measurement/instrument") or {}
    pixel = [
        next(filter(None, (_length(instrument.get(key.format(axis))) for key in _EXCHANGE_PIXELS)), None)
        for axis in "yx"
    ]
    _check_distances(
        path, instrument.get("source/distance"), instrument.get("detector/distance"), pixel[1], data.shape[-1]
    )
    theta = file.get("exchange/theta")
    angles = None if theta is None else in_degrees(theta[()], _text(theta.attrs.get("units")))
    frames = _frames(path, data, "exchange/data")
    return Scan(str(path), frames, flats, darks, angles, *_sized(pixel))


def _nexus(path: Path, file: Any, groups: dict[str, Any]) -> Scan | None:
    """The detector is a group with `data` beside `image_key`, or else any with a stack, in an entry with angles."""
    holders = [name for name, group in groups.items() if "data" in list(group)]
    keyed = [name for name in holders if "image_key" in groups[name]]
    turning = [name for name, group in groups.items() if "rotation_angle" in group]
    readable = [
        name for name in keyed or (holders if turning else ()) if getattr(groups[name].get("data"), "ndim", 0) == 3
    ]
    if not readable and not keyed:
        return None
    # An NXdetector knows its pixels, and an NXdata that links to it does not.
    name = min(readable or keyed, key=lambda name: "instrument" not in name)
    entry, detector = name.partition("/")[0] + "/", groups[name]
    if others := sorted({other.partition("/")[0] for other in readable} - {entry[:-1]}):
        guard.warn(f"{path} holds several scans. {entry[:-1]} is read, and not {', '.join(others[:4])}.")
    data = _stack(path, file, f"{name}data")
    count, stored = len(data), detector.get("image_key_control", detector.get("image_key"))
    keys = np.zeros(count, int) if stored is None else np.ravel(stored[()])
    if len(keys) != count or _PROJECTION not in keys:
        raise InputError(
            f"{path} has {count} frames, and its image_key lists {len(keys)} of which {np.sum(keys == 0)} are "
            "projections. The scan may have been cut short."
        )
    frames, flats, darks = (
        _frames(path, data, f"{name}data", np.flatnonzero(keys == key)) if key in keys else None
        for key in (_PROJECTION, _FLAT, _DARK)
    )
    assert frames
    near = {key: group for key, group in groups.items() if key.startswith(entry)}
    lists = [group.get("rotation_angle") for group in near.values()]
    lists += [
        group.get(_text(np.ravel(group.attrs.get("axes", "?"))[0]))
        for group in near.values()
        if getattr(group.get("data"), "shape", ()) == data.shape
    ]
    angles = None
    if (theta := next((node for node in lists if getattr(node, "size", 0) > 1), None)) is not None:
        values = np.ravel(theta[()])
        angles = in_degrees(
            values[keys == _PROJECTION] if len(values) == count else values, _text(theta.attrs.get("units"))
        )
    sample = file.get(f"{entry}sample") or {}
    pixel = [_length(sample.get(f"{axis}_pixel_size")) or _length(detector.get(f"{axis}_pixel_size")) for axis in "yx"]
    _check_distances(
        path, file.get(f"{entry}instrument/source/distance"), detector.get("distance"), pixel[1], data.shape[-1]
    )
    return Scan(str(path), frames, flats, darks, angles, *_sized(pixel))


def _groups(group: Any, name: str, depth: int) -> Iterator[tuple[str, Any]]:
    """By every name that leads to them, past links to files that are not there."""
    yield name, group
    for key in group if depth else ():
        if isinstance(child := group.get(key), h5py.Group):
            yield from _groups(child, f"{name}{key}/", depth - 1)


def _stack(path: Path, file: Any, key: str) -> Any:
    node = file.get(key)
    if node is None:
        target = getattr(file.get(key, getlink=True), "filename", "another file")
        raise InputError(f"{path} keeps its frames in {target}, which is not there. Copy that along with it.")
    if not isinstance(node, h5py.Dataset) or node.ndim not in (2, 3) or node.external:
        raise InputError(f"{path}: {key} is not a stack of frames, with the axes (view, row, column).")
    native_type(node.dtype, path)
    limits.check_size(path, node.shape, limits.MAX_VALUES)
    for source in {source.file_name for source in node.virtual_sources()} - {"."} if node.is_virtual else ():
        if not (Path(node.file.filename).parent / source).exists():  # HDF5 would give zeros in its place.
            raise InputError(f"{path} keeps its frames in {source}, which is not there. Copy that along with it.")
    return node


def _frames(path: Path, node: Any, key: str, chosen: Array | None = None) -> Frames:
    names = _text(node.attrs.get("axes")).split(":")
    if node.ndim == 2:  # One sinogram, or one field.
        row_axis, shape = (None, (node.shape[0], 1, node.shape[1])) if key.endswith("data") else (0, (1, *node.shape))
    else:
        row_axis = 0 if names[0] == "y" else 1
        shape = (node.shape[1 - row_axis], node.shape[row_axis], node.shape[2])
    return Frames(
        (shape[0] if chosen is None else len(chosen), *shape[1:]), partial(_read, path, key, row_axis, chosen)
    )


def _read(path: Path, key: str, row_axis: int | None, chosen: Array | None, rows: slice) -> Array:
    with guard.reading(path, "HDF5"), h5py.File(path, "r", locking=False) as file:
        node = file[key]
        if row_axis is None:
            values = node[()][:, None]
        elif row_axis == 0:
            values = node[rows][None] if node.ndim == 2 else node[rows].swapaxes(0, 1)
            values = values if chosen is None else values[chosen]
        elif chosen is None:
            values = node[:, rows]
        else:
            runs = np.split(chosen, np.flatnonzero(np.diff(chosen) > 1) + 1)
            values = np.concatenate([node[run[0] : run[-1] + 1, rows] for run in runs])
    return native(values, path)


def _text(value: Any) -> str:
    if isinstance(value, h5py.Dataset):
        value = value[()] if value.size == 1 else ""
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size else ""
    return value.decode(errors="replace") if isinstance(value, bytes) else value if isinstance(value, str) else ""


def _length(node: Any) -> float | None:
    """In millimetres, if the file gives its unit."""
    if not isinstance(node, h5py.Dataset) or not node.size or node.dtype.kind not in "iuf":
        return None
    scale = units.MILLIMETRES.get(units.canonical(_text(node.attrs.get("units"))) or "")
    return positive(abs(np.ravel(node[()])[0]) * scale) if scale else None


def _sized(pixel: list[float | None]) -> tuple[tuple[float | None, float | None], str | None]:
    height, width = pixel
    return (height or width, width or height), "mm" if height or width else None


def _check_distances(path: Path, source: Any, detector: Any, pixel: float | None, columns: int) -> None:
    """The source of a synchrotron is tens of metres away, and that of a laboratory scanner is not."""
    before, behind = _length(source), _length(detector) or 0.0
    if before and (pixel * columns / 2 / (before + behind) > WIDEST_FAN if pixel else before < 2 * behind):
        raise cone_beam(path, f"its source is {before:.4g} mm from the sample")
