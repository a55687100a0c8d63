"""An array in an HDF5 file, read only: HyperSpy's signals, NeXus and netCDF-4 variables, or any other data set."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fairpd_cli.errors import InputError
from fairpd_cli.io import losses, units, variables
from fairpd_cli.io.formats import dimensions
from fairpd_cli.io.image import Header, Image, guess_axes, native, native_type, positive


def probe(path: Path, name: str | None) -> Header:
    with _opened(path, name) as (node, _):
        return _header(path, node)


def read(path: Path, name: str | None) -> Image:
    with _opened(path, name) as (node, others):
        header, scales = _header(path, node), _scales(node)
        try:
            data = native(node[()], path)
        except OSError as error:
            if missing := _missing_filters(node):
                raise InputError(
                    f"{path} is HDF5 compressed with {missing}, which is not read. Save it with gzip, or as TIFF."
                ) from error
            raise
        fill = node.attrs.get("_FillValue")
    own = dict(zip(header.axes, scales, strict=True))
    unit = own["X"][1] if own["X"][1] in units.MILLIMETRES else None
    spacing = tuple(
        units.converted(step, name, unit) if axis in "ZYX" and unit else step if axis == "T" else None
        for axis, (step, name) in own.items()
    )
    holds = {"attributes": "HDF5 attributes"} | (
        {"arrays": f"other arrays ({losses.listed(others)})"} if others else {}
    )
    return Image(
        data,
        header.axes,
        header.axes_stated,
        spacing=spacing,
        unit=unit,
        nodata=None if fill is None else float(np.ravel(fill)[0]),
        meta={"time_unit": own["T"][1]} if "T" in own and own["T"][1] else {},
        holds=holds,
    )


def linked_files(path: Path) -> list[Path]:
    """The files that its links and virtual data sets lead to, such as a detector's beside a NeXus file."""
    names: set[str] = set()
    with h5py.File(path, "r", locking=False) as file:

        def note(key: str, link: Any) -> None:
            if isinstance(link, h5py.ExternalLink):
                names.add(link.filename)
            elif isinstance(link, h5py.HardLink) and getattr(node := file[key], "is_virtual", False):
                names.update(source.file_name for source in node.virtual_sources())

        file.visititems_links(note)
    return [path.parent / name for name in sorted(names) if (path.parent / name).is_file()]


@contextmanager
def _opened(path: Path, name: str | None) -> Iterator[tuple[Any, list[str]]]:
    """The data set that is meant, and the names of the other images."""
    with h5py.File(path, "r", locking=False) as file:
        shapes: dict[str, tuple[int, ...]] = {}

        def note(key: str, node: Any) -> None:  # Values that lie in other files are never followed.
            is_array = isinstance(node, h5py.Dataset) and node.dtype.kind in "biufc" and node.ndim > 1
            if is_array and not (node.external or node.is_virtual):
                shapes[key] = node.shape

        file.visititems(note)
        if not shapes:
            raise InputError(f"{path} is an HDF5 file with no image of its own in it. Export the image as TIFF.")
        chosen = variables.choose(path, shapes, name and name.strip("/"))
        yield file[chosen], [key for key in shapes if key != chosen]


def _described(node: Any) -> list[Any]:
    """HyperSpy's attributes for each axis. Other files have none."""
    return [getattr(node.parent.get(f"axis-{index}"), "attrs", {}) for index in range(node.ndim)]


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value or "")


def _scales(node: Any) -> list[tuple[float | None, str | None]]:
    """Each axis's step and unit."""
    if len(sizes := np.ravel(node.attrs.get("element_size_um", ()))) >= 2:  # Fiji's and ilastik's convention.
        return [*[(None, None)] * node.ndim, *((positive(size), "um") for size in sizes)][-node.ndim :]
    return [(positive(axis.get("scale")), units.canonical(_text(axis.get("units")))) for axis in _described(node)]


def _header(path: Path, node: Any) -> Header:
    dtype, described = native_type(node.dtype, path), _described(node)
    names = [
        _text(own.get("name")) or axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
        for own, axis in zip(described, node.dims, strict=True)
    ]
    axes = dimensions.letters(names)
    if axes is None and all(described):  # HyperSpy steps through its navigation axes, and shows the signal's.
        signal = sum(not own.get("navigate") for own in described)
        axes = {(2, 2): "YX", (3, 2): "TYX", (3, 1): "YXB", (4, 2): "TCYX", (4, 1): "ZYXB"}.get((node.ndim, signal))
    return Header(node.shape, dtype, axes or guess_axes(node.shape, path), axes is not None)


def _missing_filters(node: Any) -> str:
    settings = node.id.get_create_plist()
    filters = map(settings.get_filter, range(settings.get_nfilters()))
    return losses.listed(_text(name) or code for code, *_, name in filters if not h5py.h5z.filter_avail(code))
