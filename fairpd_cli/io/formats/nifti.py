"""NIfTI-1 and -2 through nibabel, with the axes X, Y, Z, T and C in its order. Analyze pairs are read too."""

import contextlib
import gzip
import math
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.affines import voxel_sizes

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, limits, losses, paths, registry, units
from fairpd_cli.io.image import (
    Header,
    Image,
    arranged,
    native,
    native_type,
    positive,
    requantised,
    rescaled,
    with_alpha,
)

_AXES = "XYZTC"
_LENGTH_UNITS = {"m": "meter", "mm": "mm", "um": "micron"}
_TIME_UNITS = {"s": "sec", "ms": "msec", "us": "usec"}
_NIFTI1_SIDE = 32767
_SCANNER, _ALIGNED = 1, 2
_COMMENT = 6
_EXTENSIONS = {0: "unnamed", 2: "DICOM", 4: "AFNI", 14: "FreeSurfer", 32: "CIFTI"}
"""Those that may have a geometry of their own."""
_GZIP_LEVEL = 1
_ORIENTS = ("LAS", "LSA", "ASL", "LPS", "LIA", "AIL")
"""Where the three indices run, for each of Analyze 7.5's codes."""
_DIRECTIONS = {"L": (-1, 0, 0), "A": (0, 1, 0), "P": (0, -1, 0), "S": (0, 0, 1), "I": (0, 0, -1)}


def probe(path: Path) -> Header:
    with _opened(path) as (volume, _):
        return _header(path, volume)


def read(path: Path) -> Image:
    with _opened(path) as (volume, file):
        header, stored = _header(path, volume), np.asarray(volume.dataobj.get_unscaled())
        if isinstance(file, gzip.GzipFile):
            file.read(1)  # The checksum is tested on reaching the end.
    alpha = None
    if names := stored.dtype.names:
        alpha = stored["A"].reshape(header.shape[:-1]) if "A" in names else None
        stored = np.stack([stored[name] for name in "RGB"], axis=-1)
    data = native(stored, path).reshape(header.shape, order="A")
    if scaling := _scaling(volume):
        data = rescaled(data, *scaling)
    return _described(volume, Image(data, header.axes, alpha=alpha))


def blank(path: Path) -> Image:
    """What `read` gives, with zeros that take no memory in place of the voxels."""
    with _opened(path) as (volume, _):
        return _described(volume, _header(path, volume).blank())


def storage(path: Path) -> tuple[Path, int, np.dtype[Any]] | None:
    """The file, offset and type of the voxels, which lie in Fortran order. `None` for gzip or colour."""
    with _opened(path) as (volume, file):
        if isinstance(file, gzip.GzipFile) or volume.dataobj.dtype.names:
            return None
        return path if file else Path(volume.file_map["image"].filename), volume.dataobj.offset, volume.dataobj.dtype


def _described(volume: Any, image: Image) -> Image:
    scaling = _scaling(volume)
    meta: dict[str, Any] = {"scaling": (volume.dataobj.dtype.newbyteorder("="), *scaling)} if scaling else {}
    fields = volume.header if hasattr(volume, "get_sform") else _from_analyze(volume)
    code = int(fields["xyzt_units"])
    length_unit = {1: "m", 3: "um"}.get(code & 7, "mm")
    time_unit = {16: "ms", 24: "us"}.get(code & 56, "s")
    steps = dict(zip("XYZT", map(positive, volume.header.get_zooms()), strict=False))
    if code & 56 > 24 or (not code & 56 and steps.get("T") == 1):  # Hertz or ppm, or nothing was stated.
        steps["T"] = None
    records = [one.content for one in fields.extensions if one.get_code() == _COMMENT and not _is_foreign(one.content)]
    meta |= {"software": records[-1].decode(errors="replace")} if records else {}
    present = {
        "description": _is_foreign(fields["descrip"].item()),
        "extensions": any(one.get_code() != _COMMENT or _is_foreign(one.content) for one in fields.extensions),
        "unit of the fourth axis": code & 56 > 24,
        "time offset": fields["toffset"],
        "intent": fields["intent_code"],
        "slice timing": fields["slice_code"],
    }
    words = ", ".join(key for key, value in present.items() if value)
    return replace(
        image,
        spacing=tuple(steps.get(axis) for axis in image.axes),
        unit=length_unit,
        affine=np.diag([*[units.MILLIMETRES[length_unit]] * 3, 1]) @ fields.get_best_affine(),
        meta={**meta, "time_unit": time_unit, "_nifti": fields},
        holds={"_nifti": f"NIfTI {words}"} if words else {},
    )


def _is_foreign(text: bytes) -> bool:
    """Whether there is a text, other than the record of an earlier run."""
    return bool(text) and not text.startswith(b"fairpd ")


def _from_analyze(volume: Any) -> Any:
    """A NIfTI header that places the voxels as SPM's origin or .mat file does, or else as Analyze's `orient` says."""
    fields, affine = nibabel.Nifti1Header.from_header(volume.header), volume.affine
    code = int.from_bytes(volume.header["orient"].tobytes()) % ord("0")  # Some write it as a digit.
    matrix = volume.file_map.get("mat")
    if 0 < code < len(_ORIENTS) and not (matrix and Path(matrix.filename).exists()):
        turn = np.eye(4)
        turn[:3, :3] = np.transpose([_DIRECTIONS[letter] for letter in _ORIENTS[code]]) * [-1, 1, 1]
        affine = turn @ affine
    fields.set_sform(affine, _ALIGNED)
    fields.set_qform(affine, _ALIGNED)
    return fields


def check(path: Path, image: Image) -> None:
    if image.size("S") > 1 and (image.size("S") != 3 or image.data.dtype != np.uint8):
        raise InputError(f"Cannot write {path}: NIfTI holds colour only as 8-bit RGB. Use .tif.")
    if "B" in image.axes and "Z" in image.axes and "T" in image.axes:
        raise InputError(f"Cannot write {path}: NIfTI has no axis left for the bands. Use .tif.")


def write(path: Path, image: Image) -> set[str]:
    data, steps = _voxels(image)
    old = image.meta.get("_nifti")
    wide = max(data.shape) > _NIFTI1_SIDE or isinstance(old, nibabel.Nifti2Header)
    kind = nibabel.Nifti2Image if wide else nibabel.Nifti1Image
    data, dtype, scaling = _stored(data, image.meta.get("scaling"))
    volume = kind(data, None, None if old is None else kind.header_class.from_header(old), dtype=dtype)
    if scaling:
        volume.header.set_slope_inter(*scaling)
    if old is None:
        _place(volume.header, image, steps)
    elif image.grid:
        _refine(volume.header, old, image.grid.matrix(image.axes))
        losses.stale(
            path,
            [f"the {_EXTENSIONS[one.get_code()]} extension" for one in old.extensions if one.get_code() in _EXTENSIONS],
        )
    if "provenance" in image.meta:
        volume.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", image.meta["provenance"].encode()))
        if not _is_foreign(volume.header["descrip"].item()):
            volume.header["descrip"] = textwrap.shorten(image.meta["provenance"], 79, placeholder=" ...").encode()
    with atomic.replacing(path) as temporary, temporary.open("wb") as file:
        zipped = path.suffix.lower() == ".gz"
        with gzip.GzipFile("", "wb", _GZIP_LEVEL, file, mtime=0) if zipped else contextlib.nullcontext(file) as stream:
            volume.to_file_map(kind.make_file_map({"image": stream}))
    present = {
        "spacing": image.unit in units.MILLIMETRES,
        "time_step": image.meta.get("time_unit", "s") in units.SECONDS,
        "alpha": image.size("S") == 3,
    }
    return {"_nifti", "affine", *filter(present.get, present)}


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[tuple[Any, Any]]:
    """The nibabel image and its stream. Compression and version come from the content, which nibabel would not ask."""
    if registry.by_suffix(path) is not registry.FORMATS["NIfTI"] and (pair := paths.header_file(path)):
        volume: Any = nibabel.load(pair, mmap=False)
        _check_length(Path(volume.file_map["image"].filename), volume, 1)
        yield volume, None
        return
    zipped = registry.head(path).startswith(b"\x1f\x8b")
    with gzip.open(path) if zipped else path.open("rb") as file:
        start = file.read(540)
        if start[344:347] != b"n+1" and start[4:7] != b"n+2":
            raise ValueError("it has no NIfTI header")
        file.seek(0)
        kind = nibabel.Nifti2Image if start[4:7] == b"n+2" else nibabel.Nifti1Image
        volume = kind.from_file_map(kind.make_file_map({"image": file}), mmap=False)
        _check_length(path, volume, limits.MAX_DEFLATE_RATIO if zipped else 1)
        yield volume, file


def _check_length(path: Path, volume: Any, ratio: int) -> None:
    limits.check_size(path, volume.shape, limits.MAX_VALUES)
    limits.check_length(
        path, (volume.dataobj.offset + math.prod(volume.shape) * volume.dataobj.dtype.itemsize) // ratio
    )


def _header(path: Path, volume: Any) -> Header:
    shape, stored = tuple(map(int, volume.shape)), volume.get_data_dtype()
    while len(shape) > len(_AXES) and shape[-1] == 1:
        shape = shape[:-1]
    if not 2 <= len(shape) <= len(_AXES):
        raise InputError(f"{path} has the shape {shape}, but an image has 2 to 5 axes.")
    if stored.names:
        return Header((*shape, 3), np.dtype(np.uint8), _AXES[: len(shape)] + "S")
    dtype = native_type(stored, path)
    return Header(shape, np.result_type(dtype, np.float32) if _scaling(volume) else dtype, _AXES[: len(shape)])


def _scaling(volume: Any) -> tuple[float, float] | None:
    scaling = (float(volume.dataobj.slope), float(volume.dataobj.inter))
    return None if scaling == (1, 0) or volume.get_data_dtype().names else scaling


def _voxels(image: Image) -> tuple[Array, list[float]]:
    """The array in NIfTI's order, and its steps. A bare array keeps its order, as it would in nibabel."""
    letters = image.axes.replace("S", "")
    relabelled = "_nifti" in image.meta and "_read_axes" in image.meta  # NIfTI's header has no names to change.
    if (image.axes_stated or image.format == "TIFF") and not relabelled:
        slots = _AXES.replace("T" if "Z" in letters else "Z", "B") if "B" in letters else _AXES
        slots = slots.replace("T", "") if "C" in letters and "T" not in letters else slots
        count = max(slots.index(axis) + 1 for axis in letters)
        letters = slots[: max(count, 3) if image.affine is not None and "_nifti" not in image.meta else count]
    image = arranged(image, letters + "S")
    sizes = dict(zip("ZYX", image.voxel_size, strict=True))
    steps = [sizes.get(axis) or image.step(axis) or 1.0 for axis in letters]
    if image.size("S") == 1:
        return image.data[..., 0], steps
    colours = np.ascontiguousarray(with_alpha(image))
    return colours.view([(name, "u1") for name in "RGBA"[: colours.shape[-1]]])[..., 0], steps


def _stored(data: Array, scaling: tuple[Any, float, float] | None) -> tuple[Array, Any, tuple[float, float] | None]:
    """The array, type and scaling to store. Values that have left the old scaling's range get a new one."""
    if data.dtype == np.float16:
        return data.astype(np.float32), np.float32, None
    if scaling is None or data.dtype.kind != "f" or np.dtype(scaling[0]).kind == "f":
        return data, data.dtype, None
    dtype, slope, intercept = scaling[0], float(np.float32(scaling[1])), float(np.float32(scaling[2]))
    if (stored := requantised(data, dtype, slope, intercept)) is not None:
        return stored, dtype, (slope, intercept)
    return data, dtype if np.isfinite([data.min(), data.max()]).all() else data.dtype, None


def _place(header: Any, image: Image, steps: list[float]) -> None:
    """The geometry of an image that comes from another format."""
    unit = image.unit if image.unit in _LENGTH_UNITS else None
    if unit is None and image.unit in units.MILLIMETRES:
        unit = "um" if units.MILLIMETRES[image.unit] < units.MILLIMETRES["um"] else "mm"
    scale = units.MILLIMETRES[image.unit or ""] / units.MILLIMETRES[unit] if unit else 1.0
    sizes = [step * scale for step in [*steps, steps[0]][:3]]
    affine, code = np.diag([*sizes, 1.0]), _ALIGNED
    if image.affine is not None:
        unit = unit or "mm"
        affine, code = np.diag([*[1 / units.MILLIMETRES[unit]] * 3, 1]) @ image.affine, _SCANNER
    header.set_sform(affine, code)
    directions = affine[:3, :3] / voxel_sizes(affine)
    sheared = not np.allclose(directions.T @ directions, np.eye(3), atol=1e-3)  # As by a tilted CT gantry.
    header.set_qform(affine, 0 if sheared else code)
    header["pixdim"][4 : len(steps) + 1] = steps[3:]
    time_unit = image.meta.get("time_unit", "s") if image.step("T") else None
    if time_unit in units.SECONDS and time_unit not in _TIME_UNITS:
        header["pixdim"][4], time_unit = units.converted(image.step("T"), time_unit, "s"), "s"
    header.set_xyzt_units(_LENGTH_UNITS.get(unit or ""), _TIME_UNITS.get(time_unit or ""))


def _refine(header: Any, old: Any, grid: Array) -> None:
    """Move qform and sform to a new grid, each on its own, since they may map to different spaces."""
    if old["sform_code"]:
        header.set_sform(old.get_sform() @ grid, int(old["sform_code"]))
    if old["qform_code"]:
        header.set_qform(old.get_qform() @ grid, int(old["qform_code"]))
    header["pixdim"][1:4] = old["pixdim"][1:4] * grid.diagonal()[:3]
    slice_axis = old.get_dim_info()[2]
    if slice_axis is not None and grid[slice_axis, slice_axis] != 1:  # The new slices were never acquired.
        for key in ("slice_code", "slice_start", "slice_end", "slice_duration"):
            header[key] = 0
