"""Zarr and OME-Zarr, versions 2 and 3, as folders. `ome_zarr` has the metadata of the second."""

import math
import os
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from fairpd_cli._types import Array
from fairpd_cli.errors import FairpdError, InputError
from fairpd_cli.io import guard, limits, losses, registry
from fairpd_cli.io.formats import dimensions, ome_zarr, zarr_fill
from fairpd_cli.io.image import Header, Image, arranged, guess_axes, native, native_type, quantise

_OWN = "fairpd"
"""The attribute for what plain Zarr has no convention for."""
_LISTS = ("wavelengths", "wavelength_unit", "channel_names", "time_unit")
_DROPPED = (_OWN, "_ARRAY_DIMENSIONS", "actual_range")
"""The attributes that are made anew, or that describe the old pixels."""
_CHUNK_BYTES = 4 << 20
"""Large enough that a terabyte makes under a million files, and small enough for a viewer to fetch."""


@dataclass(frozen=True)
class Levels:
    """The arrays of a store. The first is the image, and any others are its means over these blocks."""

    arrays: tuple[Path, ...]
    blocks: tuple[tuple[int, ...], ...] = ()

    def read(self, box: Sequence[slice]) -> Array:
        """A part of the first."""
        return np.asarray(zarr.open_array(self.arrays[0], mode="r")[tuple(box)])

    def write(self, box: Sequence[slice], values: Array) -> None:
        """Store a part that is made of whole chunks, at every level."""
        previous = (1,) * values.ndim
        for path, block in zip(self.arrays, self.blocks or [previous], strict=True):
            for axis in np.flatnonzero(np.not_equal(block, previous)):
                values = _halved(values, int(axis))
            starts = [part.start // times for part, times in zip(box, block, strict=True)]
            place = tuple(slice(start, start + size) for start, size in zip(starts, values.shape, strict=True))
            zarr.open_array(path, mode="r+").with_config({"write_empty_chunks": True})[place] = values
            previous = block


def _halved(values: Array, axis: int) -> Array:
    first = np.arange(0, values.shape[axis], 2)
    pairs = [values.take(index, axis, mode="clip") for index in (first, first + 1)]
    return quantise(np.add(*pairs, dtype=np.result_type(values.dtype, np.float32)), values.dtype, 0.5)


def probe(path: Path) -> Header:
    return blank(path)[0].header


def read(path: Path) -> Image:
    image, levels = blank(path)
    return replace(image, data=native(levels.read([slice(None)] * image.data.ndim), path))


def blank(path: Path) -> tuple[Image, Levels]:
    """The image with zeros that take no memory for its pixels, and where they are."""
    place, group = _located(path)
    array = zarr.open_array(place, mode="r")
    limits.check_size(path, array.shape, limits.MAX_VALUES)
    zeros = np.broadcast_to(np.zeros((), native_type(array.dtype, path)), array.shape)
    attributes: dict[str, Any] = dict(array.attrs) if group is None else group
    own = attributes.get(_OWN, {})
    if group is None:
        fields = _plain_fields(path, array, attributes, own)
    else:
        fields = ome_zarr.fields(ome_zarr.namespace(group), own.get("channels", "C"))
    meta = {key: own[key] for key in _LISTS if key in own}
    meta |= {**fields.pop("meta"), "_zarr_format": array.metadata.zarr_format}
    affine = np.reshape(own["affine"], (4, 4)) if "affine" in own else None
    nodata = float(own["nodata"]) if "nodata" in own else zarr_fill.nodata_of(array, place) if group is None else None
    meta["_fill"] = array.fill_value
    if group is not None and (labels := _labels(place.parent)):
        meta["_labels_folder"] = labels
    image = Image(zeros, affine=affine, nodata=nodata, format="Zarr", meta=meta, **fields)
    return replace(image, holds=_holds(path, place, image, group)), Levels((place,))


def _labels(folder: Path) -> Path | None:
    """The folder of an OME image's segmentations, if all that it lists are there."""
    if not registry.is_zarr(labels := folder / "labels"):
        return None
    names = ome_zarr.namespace(dict(zarr.open_group(labels, mode="r").attrs)).get("labels", ())
    return labels.absolute() if names and all(registry.is_zarr(labels / name) for name in names) else None


def _holds(path: Path, place: Path, image: Image, group: Mapping[str, Any] | None) -> dict[str, str]:
    """The attributes, and the arrays and groups that lie beside the image or its parents."""
    ome = ome_zarr.namespace(group or {})
    levels = {Path(level["path"]).name for level in ome["multiscales"][0]["datasets"]} if ome else set()
    parents = [folder for folder in place.parents if folder.is_relative_to(path)]
    beside = [other for folder in parents for other in sorted(folder.iterdir()) if registry.is_zarr(other)]
    names = [other.name for other in beside if not place.is_relative_to(other) and other.name not in levels]
    found = {"_labels_folder": "labels"} if "labels" in names else {}
    if others := [name for name in names if name != "labels"]:
        found["members"] = f"other arrays or groups ({losses.listed(others)})"
    if own := [key for key in image.meta.get("_zarr", {}).get("attributes", ()) if key not in zarr_fill.ATTRIBUTES]:
        found["_zarr"] = f"attributes ({losses.listed(own)})"
    if unread := [key for key in {**(group or {}), **ome} if key not in (_OWN, *ome_zarr.READ)]:
        found["attributes"] = f"attributes ({losses.listed(unread)})"
    present = {
        "position on the stage": any(image.meta.get("_ome_zarr", {}).get("origin", {}).values()),
        "channel colours": any(one.get("color") != "FFFFFF" for one in (ome.get("omero") or {}).get("channels", ())),
    }
    return found | ({"_ome_zarr": words} if (words := " and ".join(filter(present.get, present))) else {})


def _located(path: Path) -> tuple[Path, dict[str, Any] | None]:
    """The folder of the image's array, and its group's attributes if that is OME-Zarr."""
    if not registry.is_zarr(path):
        raise InputError(
            f"{path} has no zarr.json, .zarray or .zgroup, so it is not a whole Zarr store. Copy it again."
        )
    node = zarr.open(path, mode="r")
    if isinstance(node, zarr.Array):
        return path, None
    attributes: dict[str, Any] = dict(node.attrs)
    if scales := ome_zarr.namespace(attributes).get("multiscales"):
        inner = Path(scales[0]["datasets"][0]["path"])
        if inner.is_absolute() or ".." in inner.parts:
            raise InputError(f"{path} names its pixels as {inner}, which is outside it. Export it again.")
        return path / inner, attributes
    members = {name: zarr.open(path / name, mode="r") for name in os.listdir(path) if registry.is_zarr(path / name)}
    names = sorted(name for name, one in members.items() if name != "OME" and getattr(one, "ndim", 2) > 1)
    if len(names) == 1:
        return _located(path / names[0])
    if not names:
        raise InputError(f"{path} is a Zarr group with no image in it.")
    raise InputError(f"{path} holds {len(names)} arrays or groups. Name the one you want, such as {path / names[0]}.")


def _plain_fields(path: Path, array: Any, attributes: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    names = getattr(array.metadata, "dimension_names", None) or attributes.get("_ARRAY_DIMENSIONS") or ()
    stated = dimensions.letters(names) if len(names) == array.ndim else None
    axes = stated or guess_axes(array.shape, path)
    kept = {"attributes": {key: value for key, value in attributes.items() if key not in _DROPPED}}
    return {
        "axes": axes,
        "axes_stated": bool(stated),
        "spacing": tuple(own.get("spacing", {}).get(axis) for axis in axes),
        "unit": own.get("unit"),
        "meta": {"_zarr": kept | {"axes": axes, "names": names}},
    }


def check(path: Path, image: Image) -> None:
    if _is_ome(path, image) and sum(axis in image.axes for axis in "CSB") > 1:
        raise InputError(f"Cannot write {path}: OME-Zarr has one channel axis, and this has {image.axes}. Use .tif.")


def write(path: Path, image: Image) -> set[str]:
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".fairpd-{os.urandom(6).hex()}-{target.name[-200:]}")
    try:
        levels, axes = create(temporary, image, dict.fromkeys("ZYX", 1024), path)
        data = arranged(image, axes).data
        levels.write([slice(0, size) for size in data.shape], data)
        put_in_place(temporary, path)
    except OSError as error:
        raise FairpdError(f"Cannot write {path}: {error.strerror}. Any earlier file there is intact.") from error
    finally:
        shutil.rmtree(temporary, ignore_errors=True)
    return kept(path, image)


def kept(name: Path, image: Image) -> set[str]:
    """What a store of this name keeps of the image."""
    found = {"spacing", "time_step", "affine", "nodata", *_LISTS, "_ome_zarr" if _is_ome(name, image) else "_zarr"}
    return found | ({"_labels_folder"} if "_labels_folder" in image.meta and not image.grid else set())


def create(folder: Path, image: Image, tile: Mapping[str, int], name: Path, fresh: bool = True) -> tuple[Levels, str]:
    """An empty store, of the kind that `name` asks for, and its axes. No chunk lies across two tiles.

    Unless `fresh`, it is there already.
    """
    ome = _is_ome(name, image)
    axes = "".join(axis for axis in ome_zarr.ORDER if axis in image.axes) if ome else image.axes
    blocks = ome_zarr.reductions(image, axes) if ome else [(1,) * len(axes)]
    places = tuple(folder / str(level) for level in range(len(blocks))) if ome else (folder,)
    if not fresh:
        return Levels(places, tuple(blocks)), axes
    version, own = image.meta.get("_zarr_format", 2 if ome else 3), _own_attributes(image, ome)
    options: dict[str, Any] = {"dtype": image.data.dtype, "zarr_format": version}
    old = image.meta.get("_zarr", {})
    names = [dimensions.USUAL[axis] for axis in axes] if image.axes_stated else None
    names = list(old["names"]) if old.get("names") and old["axes"] == axes else names
    options["fill_value"] = zarr_fill.fill_for(image, optional=version == 2 and not ome)
    if ome:
        zarr.create_group(
            folder, zarr_format=version, attributes=ome_zarr.attributes(image, axes, blocks, version) | own
        )
        names = [axis.lower() if axis in "TZYX" else "c" for axis in axes]
        options |= {"chunk_key_encoding": {"name": "v2", "separator": "/"}} if version == 2 else {}
    else:
        attributes, stale = image.grid.notes(old.get("attributes", {}), axes)
        losses.stale(name, stale)
        options["attributes"] = attributes | own
        options["attributes"] |= {"_ARRAY_DIMENSIONS": names} if names and version == 2 else {}
    for place, block in zip(places, blocks, strict=True):
        shape = [-(-image.size(axis) // times) for axis, times in zip(axes, block, strict=True)]
        sides = [1 if axis in "TC" else -(-tile.get(axis, 2**62) // n) for axis, n in zip(axes, block, strict=True)]
        chunks = _chunks(shape, sides, image.data.itemsize)
        zarr.create_array(place, shape=shape, chunks=chunks, dimension_names=names if version == 3 else None, **options)
    if "_labels_folder" in kept(name, image):
        shutil.copytree(image.meta["_labels_folder"], folder / "labels", copy_function=shutil.copyfile)
        guard.warn(f"{name}: the labels are copied as they are, and were drawn on the unrestored image.")
    if ome and image.meta.get("_ome_zarr", {}).get("levels", 0) > len(blocks):
        guard.warn(f"{name} gets {len(blocks)} levels of resolution, which is fewer than its input has.")
    return Levels(places, tuple(blocks)), axes


def _is_ome(name: Path, image: Image) -> bool:
    return "_ome_zarr" in image.meta or name.name.lower().endswith(".ome.zarr")


def _own_attributes(image: Image, ome: bool) -> dict[str, Any]:
    own = {key: image.meta.get(key) for key in _LISTS[: 2 if ome else None]}  # OME has its own for the rest.
    own["affine"] = None if image.affine is None else image.affine.ravel().tolist()
    own["nodata"] = None if image.nodata is None else repr(float(image.nodata))  # JSON has no NaN.
    if ome:
        own["channels"] = next((axis for axis in "SB" if axis in image.axes), None)
    else:
        own |= {"spacing": {axis: step for axis in image.axes if (step := image.step(axis))}, "unit": image.unit}
    own = {key: value for key, value in own.items() if value}
    return {_OWN: {"format_version": 1, **own}} if own else {}


def _chunks(shape: Sequence[int], sides: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """Tiles of these sides, halved until they are small. An axis that is one tile long can be cut anywhere."""
    chunks = list(map(min, shape, sides))
    while math.prod(chunks) * itemsize > _CHUNK_BYTES:
        free = [axis for axis, size in enumerate(chunks) if size > 1 and (size % 2 == 0 or shape[axis] <= sides[axis])]
        if not free:
            break
        longest = max(free, key=chunks.__getitem__)
        chunks[longest] = -(-chunks[longest] // 2)
    return tuple(chunks)


def put_in_place(folder: Path, path: Path) -> None:
    """Give a finished store its name. Only another store is ever replaced, and it is gone only afterwards."""
    target = Path(os.path.realpath(path))
    if target.exists() and not registry.is_zarr(target) and (target.is_file() or any(target.iterdir())):
        raise FairpdError(f"Cannot write {path}: it is there already, and is not a Zarr store. Choose another name.")
    old = target.with_name(f".fairpd-{os.urandom(6).hex()}-{target.name[-200:]}")
    if target.exists():
        target.rename(old)
    try:
        folder.rename(target)
    except BaseException:
        if old.exists() and not target.exists():
            old.rename(target)
        raise
    shutil.rmtree(old, ignore_errors=True)
