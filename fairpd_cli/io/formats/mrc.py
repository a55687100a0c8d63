"""MRC and CCP4 maps through mrcfile, as sections × rows × columns."""

import contextlib
import gzip
import math
import re
import shutil
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils

from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, guard, limits, registry, units
from fairpd_cli.io.formats import mrc_grid
from fairpd_cli.io.image import Header, Image, arranged, native, native_type, positive

_HEADER_BYTES = 1024
_SIGNED_BYTES, _MRC2014, _LABEL_BYTES = 1, 20140, 80
_ROUTINE = rb"mrcfile\.py|^fairpd "
_MODE_TYPES = ("int8", "int16", "uint16", "float16", "float32")
_OF_THE_DATA = ("nx", "ny", "nz", "mode", "dmin", "dmax", "dmean", "rms", "map", "machst", "nsymbt")
_STACKS, _CCP4 = (".mrcs", ".st", ".ali"), (".map", ".ccp4", ".map.gz")
_VOLUMES = (".rec", *_CCP4)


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
    steps = dict(zip("XYZ", map(positive, mrc_grid.voxel(fields)[mrc_grid.cell_axes(fields)]), strict=True))
    present = {
        "origin": any(fields.origin.item()) or any(fields[f"n{axis}start"] for axis in "xyz"),
        "cell and symmetry": mrc_grid.is_crystal(fields) or mrc_grid.cell_axes(fields) != [0, 1, 2],
        "labels": any(label.strip() for label in fields.label[: fields.nlabl] if not re.search(_ROUTINE, label)),
    }
    words = ", ".join(key for key, value in present.items() if value)
    return Image(
        data,
        header.axes,
        spacing=tuple(steps.get(axis) for axis in header.axes),
        unit="angstrom" if steps["X"] else None,
        meta={"_mrc": (fields, extended), "depth_step": steps["Z"]},
        holds=({"_mrc": f"MRC {words}"} if words else {}) | ({"_extended": "extended header"} if extended else {}),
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
    if dtype == np.int8 and _is_unsigned(fields):
        dtype = np.dtype(np.uint8)
    suffix = registry.suffix_of(path).lower()
    stack = suffix in _STACKS or (fields.ispg == 0 and suffix not in _VOLUMES)  # Micrographs, particles or tilts.
    return Header(shape, dtype, "TYX" if stack and len(shape) == 3 else "TZYX"[-len(shape) :])


def _is_unsigned(fields: Any) -> bool:
    """Mode 0 is signed since MRC2014. IMOD has a flag for it, and other old files are known by their statistics."""
    if (flags := mrc_grid.imod_flags(fields)) is not None:
        return not flags & _SIGNED_BYTES
    return bool(fields.dmin >= 0 and (fields.dmax > 127 or not _MRC2014 <= fields.nversion < 10 * _MRC2014))


def check(path: Path, image: Image) -> None:
    if image.size("S") > 1 or sum(image.size(axis) > 1 for axis in "TCB") > 1:
        raise InputError(f"Cannot write {path}: MRC holds grey images or volumes, or one series of them. Use .tif.")


def write(path: Path, image: Image) -> set[str]:
    old, extended = image.meta.get("_mrc", (None, b""))
    if old is not None and image.grid:
        extended = mrc_grid.refine_extended(old, extended, image.grid.matrix(image.axes[::-1]))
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
                _restore(path, file, image, old, extended)
            _label(file.header, image.meta.get("provenance", ""))
        if path.suffix.lower() == ".gz":
            with temporary.open("rb") as plain, atomic.replacing(temporary) as packed, packed.open("wb") as target:
                with gzip.GzipFile("", "wb", 1, target, mtime=0) as stream:
                    shutil.copyfileobj(plain, stream)
                plain.close()
    return {"_mrc", *["_extended"] * bool(extended), *["spacing"] * (image.unit in units.MILLIMETRES)}


def _describe(file: Any, image: Image, stack: bool) -> None:
    if stack:
        file.set_image_stack()
    if image.unit in units.MILLIMETRES and not units.is_for_print(image):
        file.voxel_size = tuple(units.converted(step, image.unit, "angstrom") for step in image.voxel_size[::-1])
    file.header.nlabl, file.header.label[0] = 0, b""  # mrcfile's own has the time in it.


def _restore(path: Path, file: Any, image: Image, old: Any, extended: bytes | None) -> None:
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
    if "_read_axes" in image.meta and image.data.ndim == 3 and not mrc_grid.is_crystal(fields):
        depth = mrc_grid.voxel(old)[2]
        fields.ispg, fields.mz = (1, old.nz) if image.axes[0] in "ZYX" else (0, 1)
        fields.cella.z = depth * fields.mz
    if image.grid:
        ccp4 = mrc_grid.is_crystal(fields) or registry.suffix_of(path).lower() in _CCP4
        if inexact := mrc_grid.refine(fields, image.grid.matrix(image.axes[::-1]), ccp4):
            guard.warn(f"{path}: {', and '.join(inexact)}.")


def _label(fields: Any, text: str) -> None:
    """Add lines to the header's ten. If none is free, the last gives way, as in IMOD."""
    lines = textwrap.wrap(text, _LABEL_BYTES, subsequent_indent="fairpd   ")
    first = min(max(int(fields.nlabl), 0), len(fields.label) - 1)
    for index, line in zip(range(first, len(fields.label)), lines, strict=False):
        fields.label[index], fields.nlabl = line.ljust(_LABEL_BYTES).encode(), index + 1
