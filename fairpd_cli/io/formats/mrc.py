"""MRC and CCP4 maps through mrcfile, as sections × rows × columns."""

import contextlib
import gzip
import math
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, guard, limits, registry, units
from fairpd_cli.io.image import Header, Image, arranged, native, native_type, positive

_HEADER_BYTES = 1024
_IMOD_STAMP, _IMOD_AT, _SIGNED_BYTES, _STANDARD_ORIGIN = 1146047817, 152, 1, 4
_MODE_TYPES = ("int8", "int16", "uint16", "float16", "float32")
_OF_THE_DATA = ("nx", "ny", "nz", "mode", "dmin", "dmax", "dmean", "rms", "map", "machst", "nsymbt")
_STACKS, _VOLUMES = (".mrcs", ".st", ".ali"), (".rec", ".map", ".ccp4", ".map.gz")


def probe(path: Path) -> Header:
    with _opened(path, header_only=True) as file:
        return _header(path, file.header)


def read(path: Path) -> Image:
    with _opened(path) as file:
        header, fields = _header(path, file.header), file.header.copy()
        if file.data is None:
            raise ValueError("it is shorter than its header says")
        data = native(file.data, path).view(header.dtype).reshape(header.shape)
        extended = b"" if file.extended_header is None else file.extended_header.tobytes()
    steps = dict(zip("XYZ", map(positive, _voxel(fields)[_cell_axes(fields)]), strict=True))
    present = {
        "origin": any(fields.origin.item()) or any(fields[f"n{axis}start"] for axis in "xyz"),
        "cell and symmetry": 1 < fields.ispg < 401 or list(_cell_axes(fields)) != [0, 1, 2],
        "extended header": extended,
        "labels": any(label.strip() for label in fields.label[: fields.nlabl] if b"mrcfile.py" not in label),
    }
    words = ", ".join(key for key, value in present.items() if value)
    return Image(
        data,
        header.axes,
        spacing=tuple(steps.get(axis) for axis in header.axes),
        unit="angstrom" if steps["X"] else None,
        meta={"_mrc": (fields, extended)},
        holds={"_mrc": f"MRC {words}"} if words else {},
    )


@contextlib.contextmanager
def _opened(path: Path, header_only: bool = False) -> Iterator[Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Older files lack marks that the standard now asks for.
        with mrcfile.open(path, permissive=True, header_only=header_only) as file:
            yield file


def _header(path: Path, fields: Any) -> Header:
    if fields.mode in (3, 16, 101):
        raise InputError(f"{path} is in MRC mode {fields.mode}, which is not read. Convert it to mode 1 or 2.")
    shape, dtype = tuple(utils.data_shape_from_header(fields)), native_type(utils.data_dtype_from_header(fields), path)
    limits.check_size(path, shape, limits.MAX_VALUES)
    ratio = limits.MAX_DEFLATE_RATIO if registry.head(path).startswith(b"\x1f\x8b") else 1
    limits.check_length(path, (_HEADER_BYTES + int(fields.nsymbt) + math.prod(shape) * dtype.itemsize) // ratio)
    if dtype == np.int8 and (flags := _imod_flags(fields)) is not None and not flags & _SIGNED_BYTES:
        dtype = np.dtype(np.uint8)
    suffix = registry.suffix_of(path).lower()
    stack = suffix in _STACKS or (fields.ispg == 0 and suffix not in _VOLUMES)  # Micrographs, particles or tilts.
    return Header(shape, dtype, "TYX" if stack and len(shape) == 3 else "TZYX"[-len(shape) :])


def _imod_flags(fields: Any) -> int | None:
    stamp, flags = np.frombuffer(fields.tobytes(), fields.mode.dtype, 2, _IMOD_AT)
    return int(flags) if stamp == _IMOD_STAMP else None


def _cell_axes(fields: Any) -> list[int]:
    """Which axis of the cell the columns, the rows and the sections run along."""
    order = [int(fields[key]) - 1 for key in ("mapc", "mapr", "maps")]
    return order if sorted(order) == [0, 1, 2] else [0, 1, 2]


def _voxel(fields: Any) -> Array:
    """Ångströms along the cell's axes."""
    return np.array(fields.cella.item()) / np.maximum([fields.mx, fields.my, fields.mz], 1)


def check(path: Path, image: Image) -> None:
    if image.size("S") > 1 or sum(image.size(axis) > 1 for axis in "TCB") > 1:
        raise InputError(f"Cannot write {path}: MRC holds grey images or volumes, or one series of them. Use .tif.")


def write(path: Path, image: Image) -> set[str]:
    old, extended = image.meta.get("_mrc", (None, b""))
    series = next((axis for axis in "TCB" if image.size(axis) > 1), "")
    data = image.data if old is not None else arranged(image, series + "Z" * ("Z" in image.axes) + "YX").data
    if data.dtype == np.uint8:
        data = data.astype(np.uint16) if old is None else data.view(np.int8)
    elif data.dtype.name not in _MODE_TYPES:
        if not np.array_equal(single := data.astype(np.float32), data, equal_nan=True):
            guard.warn(f"{path}: MRC has no {data.dtype}, so the values were rounded to float32.")
        data = single
    with atomic.replacing(path) as temporary, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        with mrcfile.new(temporary) as file:
            file.set_data(data if old is None else data.astype(data.dtype.newbyteorder(old.mode.dtype.byteorder)))
            if old is None:
                _describe(file, image, stack=data.ndim == 3 and (bool(series) or path.suffix.lower() in _STACKS))
            else:
                _restore(file, image, old, extended)
        if path.suffix.lower() == ".gz":
            with temporary.open("rb") as plain, atomic.replacing(temporary) as packed, packed.open("wb") as target:
                with gzip.GzipFile("", "wb", 1, target, mtime=0) as stream:
                    shutil.copyfileobj(plain, stream)
                plain.close()
    return {"_mrc", *["spacing"] * (image.unit in units.MILLIMETRES)}


def _describe(file: Any, image: Image, stack: bool) -> None:
    if stack:
        file.set_image_stack()
    if image.unit in units.MILLIMETRES and not units.is_for_print(image):
        file.voxel_size = tuple(units.converted(step, image.unit, "angstrom") for step in image.voxel_size[::-1])
    file.header.nlabl, file.header.label[0] = 0, b""  # mrcfile's own has the time in it.


def _restore(file: Any, image: Image, old: Any, extended: bytes) -> None:
    """Give the file the input's header, with fresh statistics."""
    fields = file.header
    if extended:
        file.set_extended_header(np.frombuffer(extended, "V1"))
    for key in old.dtype.names:
        if key not in _OF_THE_DATA:
            fields[key] = old[key]
    if image.data.dtype == np.uint8:
        data = image.data
        fields.dmin, fields.dmax, fields.dmean, fields.rms = data.min(), data.max(), data.mean(), data.std()
    if "_grid" in image.meta:
        _refine(fields, image.meta["_grid"])


def _refine(fields: Any, grid: Array) -> None:
    """Sample the same cell more finely. Viewers place a map by its origin, or by its start indices if that is 0."""
    order, voxel = np.argsort(_cell_axes(fields)), _voxel(fields)
    sizes, shifts = grid.diagonal()[:3], grid[:3, 3]
    starts = np.array([fields[f"n{axis}start"] for axis in "xyz"])
    for axis, size, step in zip("xyz", sizes[order], voxel, strict=True):
        fields[f"m{axis}"] = max(1, round(fields[f"m{axis}"] / size))
        fields.cella[axis] = step * size * fields[f"m{axis}"]
    new, moved = (starts + shifts) / sizes, np.zeros(3)
    if any(fields.origin.item()):
        new, moved = starts / sizes, shifts
    elif not np.allclose(new, new.round()):  # Whole indices cannot say where the new voxels lie.
        new, moved = np.zeros(3), starts + shifts
    flags = _imod_flags(fields)
    sign = 1 if flags is None or flags & _STANDARD_ORIGIN else -1
    offset = sign * _cell_directions(fields) @ (moved[order] * voxel)
    for axis, start, distance in zip("xyz", new, offset, strict=True):
        fields[f"n{axis}start"] = round(start)
        fields.origin[axis] += distance


def _cell_directions(fields: Any) -> Array:
    """The unit vectors of the cell's axes, as columns: a along x, and b in the xy plane."""
    alpha, beta, gamma = np.cos(np.radians([angle or 90 for angle in fields.cellb.item()]))
    return np.asarray(np.linalg.cholesky([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]]).T.round(12))
