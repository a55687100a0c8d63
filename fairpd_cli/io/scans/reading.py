"""Open a scan in any format, and fit its axes, angles and fields together."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import guard, matrices, paths, registry, samples, units
from fairpd_cli.io.files import read_image
from fairpd_cli.io.image import Image, from_array
from fairpd_cli.io.scans import angles as angle_lists
from fairpd_cli.io.scans import folders, hdf5
from fairpd_cli.io.scans.scan import Frames, Scan, cone_beam
from fairpd_cli.io.windows.base import Windowed
from fairpd_cli.io.windows.readers import open_input

_LABORATORY = (".txrm", ".xtekct", ".pca", ".pcr")
"""The files of Zeiss's, Nikon's and Waygate's cone-beam scanners."""
_SOURCE_DISTANCE = re.compile(r"DSO|SOD|DSD|SDD|distance_?source.*|source_?(origin|object|to).*", re.IGNORECASE)
_FEWEST = 2

Source = str | Array | Image


def open_scan(
    source: Source,
    angles: str | Array | tuple[float, float] | None = None,
    flat: Source | None = None,
    dark: Source | None = None,
) -> Scan:
    """The scan in a file or an array. What is given replaces the file's own. A pair of angles is a spread's ends."""
    ends = angles if isinstance(angles, tuple) else None
    if ends and 0 < abs(ends[1] - ends[0]) <= angle_lists.LEAST_SPAN:
        raise InputError(f"angles runs from {ends[0]:g} to {ends[1]:g}, which seem to be radians. Give degrees.")
    given = None if angles is None or isinstance(angles, tuple) else angle_lists.listed(angles)
    scan = _layout(source) or _stack(source, given)
    views, rows, columns = scan.projections.shape
    if min(views, columns) < _FEWEST:
        raise InputError(
            f"{scan.name} has {views} views of {columns} columns. A scan needs at least {_FEWEST} of each."
        )
    found = np.linspace(*ends, views, endpoint=False) if ends else scan.angles if given is None else given
    if found is not None:
        origin = scan.name if angles is None else angles if isinstance(angles, str) else "angles"
        if len(found) != views:
            raise InputError(
                f"{scan.name} has {views} views, but {'it' if angles is None else origin} lists {len(found)} angles.\n"
                "Give --angles a file with one for each view, or START,END in degrees."
            )
        angle_lists.checked(origin, found)
    flats, darks = (
        own if other is None else _field(other, rows) for own, other in ((scan.flats, flat), (scan.darks, dark))
    )
    for kind, frames in (("flat", flats), ("dark", darks)):
        if frames and frames.shape[1:] != (rows, columns):
            raise InputError(
                f"The {kind} field is {frames.shape[1]} × {frames.shape[2]} pixels, but the detector of {scan.name} "
                f"is {rows} × {columns}. Give --{kind} a picture of that size."
            )
    return replace(scan, angles=found, flats=flats, darks=darks)


def _layout(source: Source) -> Scan | None:
    if not isinstance(source, str) or samples.is_sample(source):
        return None
    path, part = paths.split_variable(source)
    paths.require(path)
    if path.suffix.lower() in _LABORATORY:
        raise cone_beam(path, f"{path.suffix} files come from laboratory scanners")
    if path.is_dir() and not registry.is_zarr(path) and not paths.dicom_series(path):
        return folders.read_scan(path)
    return None if part else hdf5.read_scan(path)


def _stack(source: Source, given: Array | None) -> Scan:
    """A sinogram is (view, column) and a stack is (view, row, column), unless the number of angles says otherwise."""
    name = source if isinstance(source, str) else "the array"
    own = _angles_beside(source) if isinstance(source, str) else None
    window = open_input(source) if isinstance(source, str) else None
    image = window.image if window else _image(source)
    shape = image.data.shape
    axes = [at for at, size in enumerate(shape) if size > 1 or image.axes[at] in "YX"]
    if len(axes) > 3 or (image.axes_stated and image.size("S") > 1):
        raise InputError(
            f"{name} has the shape {shape}{', in colour' * ('S' in image.axes)}.\n"
            "A scan is one grey sinogram (view, column), or a stack of projections (view, row, column)."
        )
    count = next((len(angles) for angles in (given, own) if angles is not None), shape[axes[0]])
    view = next((at for at in axes if shape[at] == count), axes[0])
    untold = (given is None and own is None) or shape[axes[0]] == shape[axes[-1]]
    if len(axes) == 2 and untold and _is_turned(_read(window or image, tuple(axes), slice(None))[:, 0]):
        guard.warn(f"{name} is read with a view in each column, as scikit-image stores a sinogram.")
        view = axes[1]
    *row, column = (at for at in axes if at != view)
    if view == axes[-1] and row:  # MATLAB's habits are (row, column, view) and, for one slice, (column, 1, view).
        (*row, column) = sorted((*row, column), key=lambda at: (shape[at] > 1, at))
    order = (view, *row, column)
    frames = Frames((shape[view], shape[row[0]] if row else 1, shape[column]), partial(_read, window or image, order))
    sized = image.unit in units.MILLIMETRES and not units.is_for_print(image) and image.spacing[column]
    pixel = (image.spacing[row[0]] if row else None, image.spacing[column]) if sized else (None, None)
    unit = image.unit if sized else None
    return Scan(name, frames, angles=own, pixel=pixel, unit=unit)


def _is_turned(sinogram: Array) -> bool:
    """Every view holds the same mass, and the detector's columns do not."""
    values = np.nan_to_num(sinogram.astype(float), posinf=0, neginf=0)
    across_rows, across_columns = values.mean(axis=1).std(), values.mean(axis=0).std()
    return bool(across_rows > max(5 * across_columns, values.std() / 2))


def _image(source: Source) -> Image:
    return (
        read_image(source) if isinstance(source, str) else source if isinstance(source, Image) else from_array(source)
    )


def _read(source: Windowed | Image, order: tuple[int, ...], rows: slice) -> Array:
    shape = source.shape if isinstance(source, Windowed) else source.data.shape
    box = [slice(0, size) for size in shape]
    if len(order) == 3:
        box[order[1]] = slice(*rows.indices(shape[order[1]])[:2])
    image = source.read(tuple(box)) if isinstance(source, Windowed) else replace(source, data=source.data[tuple(box)])
    values = image.data if image.nodata is None else np.where(image.data == image.nodata, np.nan, image.data)
    values = np.moveaxis(values, order, range(len(order)))
    return values.reshape(values.shape[0], -1, values.shape[len(order) - 1])


def _angles_beside(source: str) -> Array | None:
    """The vector that a .mat or .npz file calls its angles."""
    path = paths.split_variable(source)[0]
    shapes = _variables(path)
    if distance := next(filter(_SOURCE_DISTANCE.fullmatch, shapes), None):
        raise cone_beam(path, f"it holds the source's distance, {distance}")
    vectors = [key for key, shape in shapes.items() if sum(size > 1 for size in shape) == 1]
    names = [key for key in vectors if angle_lists.NAMED.search(key)]
    return angle_lists.in_degrees(matrices.read_vector(path, names[0]), names[0]) if len(names) == 1 else None


def _variables(path: Path) -> dict[str, Any]:
    if path.suffix.lower() == ".mat":
        from fairpd_cli.io.formats import matfile

        with guard.reading(path, "MATLAB"):
            return {key: entry.shape for key, entry in matfile.listing(path).items()}
    if path.suffix.lower() == ".npz":
        with guard.reading(path, "NumPy"), np.load(path) as archive:
            return {key: archive[key].shape if angle_lists.NAMED.search(key) else () for key in archive}
    return {}


def _field(source: Source, rows: int) -> Frames:
    """One frame or several. For a sinogram, each row of a picture is a frame."""
    if isinstance(source, str) and Path(source).is_dir() and not registry.is_zarr(Path(source)):
        return folders.frames(folders.pictures(Path(source)))
    if isinstance(source, str):
        values = matrices.read_matrix(source) if matrices.is_matrix_file(source) else read_image(source).data
    else:
        values = source.data if isinstance(source, Image) else source
    values = np.atleast_2d(np.squeeze(values))
    frames = values.reshape(-1, 1 if rows == 1 and values.ndim == 2 else values.shape[-2], values.shape[-1])
    return Frames(frames.shape, partial(_read, Image(frames, "ZYX"), (0, 1, 2)))
