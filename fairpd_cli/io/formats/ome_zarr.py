"""The metadata of OME-Zarr. Versions 0.1 to 0.5 are read; 0.4 is written, or 0.5 for an input in Zarr's version 3."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fairpd_cli.io import units
from fairpd_cli.io.formats import dimensions
from fairpd_cli.io.image import Image, positive

ORDER = "TCSBZYX"
READ = ("ome", "version", "multiscales", "omero", "_creator")
"""The attributes of a group that are understood."""

_KINDS = {"T": "time", "Z": "space", "Y": "space", "X": "space"}
_MOST_LEVELS = 5
"""Tiles are multiples of 16, so that each can be halved four times by itself."""
_SCREEN = 1024


def namespace(attributes: Mapping[str, Any]) -> Mapping[str, Any]:
    """OME's part of a group's attributes."""
    inner: Mapping[str, Any] = attributes.get("ome", attributes)
    return inner


def fields(ome: Mapping[str, Any], channels: str) -> dict[str, Any]:
    """The `Image` fields of the full resolution. `channels` is the letter for its channel axis."""
    scales = ome["multiscales"][0]
    listed = [axis if isinstance(axis, Mapping) else {"name": axis} for axis in scales.get("axes", "tczyx")]
    spatial = [axis.get("type", _KINDS.get(dimensions.letter(axis["name"]))) == "space" for axis in listed]
    names = [axis["name"].upper() for axis, is_space in zip(listed, spatial, strict=True) if is_space]
    space = iter(names if sorted(names) == sorted("ZYX"[-len(names) :]) else "ZYX"[-len(names) :])
    timed = [axis.get("type", _KINDS.get(dimensions.letter(axis["name"]))) == "time" for axis in listed]
    axes = "".join(next(space) if s else "T" if t else channels for s, t in zip(spatial, timed, strict=True))
    scale, origin = _transform(scales, 0, len(axes))
    unit_of = {letter: axis.get("unit") for letter, axis in zip(axes, listed, strict=True)}
    unit = units.canonical(unit_of["X"])
    for index, letter in enumerate(axes):
        own = units.canonical(unit_of[letter])
        if letter in "ZY" and own in units.MILLIMETRES and unit in units.MILLIMETRES:
            scale[index] *= units.MILLIMETRES[own] / units.MILLIMETRES[unit]
            origin[index] *= units.MILLIMETRES[own] / units.MILLIMETRES[unit]
    calibrated = unit is not None or any(scale[spatial] != 1)
    known = [calibrated if letter in "ZYX" else bool(unit_of[letter]) for letter in axes]
    second = _transform(scales, 1, len(axes))[0] / _transform(scales, 0, len(axes))[0] if scales["datasets"][1:] else 0
    kept = {
        "name": scales.get("name"),
        "omero": ome.get("omero"),
        "origin": dict(zip(axes, origin.tolist(), strict=True)),
        "levels": len(scales["datasets"]),
        "halves_depth": "Z" in axes and bool(np.broadcast_to(second, len(axes))[axes.index("Z")] > 1.5),
    }
    meta: dict[str, Any] = {"_ome_zarr": kept}
    if time_unit := units.canonical(unit_of.get("T")):
        meta["time_unit"] = time_unit
    if any(names := [str(channel.get("label") or "") for channel in (ome.get("omero") or {}).get("channels", ())]):
        meta["channel_names"] = names
    return {
        "axes": axes,
        "spacing": tuple(positive(step) if given else None for step, given in zip(scale, known, strict=True)),
        "unit": unit,
        "meta": meta,
    }


def _transform(scales: Mapping[str, Any], level: int, count: int) -> tuple[Any, Any]:
    """The step and the first voxel's centre along each axis."""
    scale, origin = np.ones(count), np.zeros(count)
    for owner in (scales["datasets"][level], scales):
        for step in owner.get("coordinateTransformations") or ():
            scale, origin = scale * step.get("scale", 1), origin * step.get("scale", 1) + step.get("translation", 0)
    return scale, origin


def reductions(image: Image, axes: str) -> list[tuple[int, ...]]:
    """For each level of the pyramid, how much coarser it is along these axes. The input's levels are made again."""
    kept, side = image.meta.get("_ome_zarr", {}), max(image.size("Y"), image.size("X"))
    count = kept.get("levels") or 1 + ((side - 1) // _SCREEN).bit_length()
    halved = "ZYX" if kept.get("halves_depth") else "YX"
    return [tuple(2**level if axis in halved else 1 for axis in axes) for level in range(min(count, _MOST_LEVELS))]


def attributes(image: Image, axes: str, levels: Sequence[tuple[int, ...]], zarr_format: int) -> dict[str, Any]:
    """The attributes of a group whose arrays "0", "1", ... hold these levels."""
    kept, grid = image.meta.get("_ome_zarr", {}), image.grid
    sizes = dict(zip("ZYX", image.voxel_size, strict=True))
    scale = np.array([sizes.get(axis) or image.step(axis) or 1.0 for axis in axes])
    origin = np.array([float(kept.get("origin", {}).get(axis, 0)) for axis in axes])
    origin += [grid.count(axis, grid.shift(axis)) * step for axis, step in zip(axes, scale, strict=True)]
    time_unit = image.meta.get("time_unit", "s") if image.step("T") else None
    unit = {"space": units.NAMES.get(image.unit or "", image.unit), "time": units.NAMES.get(time_unit or "", time_unit)}
    described = []
    for axis in axes:
        kind = _KINDS.get(axis, "channel")
        entry = {"name": axis.lower() if axis in _KINDS else "c", "type": kind, "unit": unit.get(kind)}
        described.append({key: value for key, value in entry.items() if value})
    datasets = []
    for index, level in enumerate(levels):
        steps = [{"type": "scale", "scale": (scale * level).tolist()}]
        if (shift := origin + scale * np.subtract(level, 1) / 2).any():
            steps.append({"type": "translation", "translation": shift.tolist()})
        datasets.append({"path": str(index), "coordinateTransformations": steps})
    scales = {"name": kept.get("name") or "", "axes": described, "datasets": datasets, "type": "mean"}
    display = {"omero": omero} if (omero := kept.get("omero") or _display(image)) else {}
    if zarr_format == 2:
        return {"multiscales": [{"version": "0.4", **scales}], **display}
    return {"ome": {"version": "0.5", "multiscales": [scales], **display}}


def _display(image: Image) -> dict[str, Any] | None:
    """The channels' names. The format asks for a colour and a range with each."""
    top = float(np.iinfo(image.data.dtype).max) if image.data.dtype.kind in "iu" else 1.0
    window = {"min": 0, "max": top, "start": 0, "end": top}
    channels = [{"label": name, "color": "FFFFFF", "window": window} for name in image.meta.get("channel_names", ())]
    return {"channels": channels} if channels else None
