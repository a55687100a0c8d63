"""Read k-space or coil maps, whatever the format."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import guard, limits, paths, registry, samples, variables
from fairpd_cli.io.formats import cfl, matfile, npy
from fairpd_cli.io.kspace import arrays, fastmri, ismrmrd
from fairpd_cli.io.kspace.scan import KSpace, checked, complex_values

_FORMATS = "ISMRMRD, fastMRI's .h5, BART's .cfl, and complex .npy, .npz and .mat"
_BART_COILS, _BART_SLICES = 3, 13
_USUAL_NAMES = {"k-space": ("kspace", "ksp", "kdata", "k"), "coil maps": ("maps", "sens", "smaps", "csm")}


def read_kspace(path: paths.PathLike, coil_axis: int | str = "auto", variable: str | None = None) -> KSpace:
    """Read a file, or `FILE:NAME` for a variable in it. `coil_axis` is for arrays that do not name their axes."""
    if samples.is_sample(path):
        raise InputError(
            f"{path} is a picture. Make k-space of it with `fairpd degrade {path} --problem mri -o k.npy`."
        )
    file, suffixed = paths.split_variable(path)
    variable = variable or suffixed
    with guard.reading(file, "k-space"):
        if (
            _is_plain_hdf5(file)
            and (variable or "kspace").strip("/") in ("kspace", "dataset")
            and (scan := _read_layout(file))
        ):
            checked(scan.samples, file)
            return scan
        array = _load(file, variable, "k-space")
    if (
        paths.bart_files(file)
        and coil_axis in ("auto", _BART_COILS)
        and (coil_axis != "auto" or array.shape[_BART_COILS] > 1)
    ):
        scan = KSpace(_from_bart(checked(array, file)))
        arrays.check_centre(scan.samples, file)
        return scan
    return from_array(array, coil_axis, file)


def from_array(array: Array, coil_axis: int | str = "auto", name: object = "the array") -> KSpace:
    """The k-space of a bare array."""
    array = checked(complex_values(array, name), name)
    if coil_axis == "none":
        array, coil_axis = array[None], 0
    axes = arrays.layout(array, None if coil_axis == "auto" else int(coil_axis), name)
    return KSpace(arrays.arranged(array, axes))


def read_maps(source: paths.PathLike | Array, scan: KSpace) -> Array:
    """Coil maps as (slice, set, coil, depth, row, column). Their axes are matched to the scan's by length."""
    name: object = "maps"
    if not isinstance(source, np.ndarray):
        name, variable = paths.split_variable(source)
        with guard.reading(name, "coil maps"):
            source = _load(name, variable, "coil maps")
    maps = complex_values(source, name).squeeze()
    if not (np.isfinite(maps).all() and maps.any()):
        raise InputError(f"{name} must hold finite coil maps that are not all zero.")
    _, slices, coils, *sizes = scan.samples.shape
    for space in (sizes, scan.field or sizes):
        wanted = [size for size in (*space, coils, slices) if size > 1]
        left, order = list(range(maps.ndim)), []
        for size in wanted:
            if (axis := next((axis for axis in left if maps.shape[axis] == size), None)) is not None:
                order.append(left.pop(left.index(axis)))
        if len(order) == len(wanted) and math.prod(maps.shape[axis] for axis in left) <= 2:
            maps = maps.transpose(*order, *left).reshape(*space, coils, slices, -1)
            return maps.transpose(4, 5, 3, 0, 1, 2).astype(np.complex64)
    grid = "×".join(str(size) for size in sizes if size > 1)
    raise InputError(
        f"{name} has the shape {maps.shape}, but the scan needs maps of {grid} pixels for {coils} coils"
        f"{f' and {slices} slices' * (slices > 1)}, in one set or two."
    )


def _from_bart(array: Array) -> Array:
    """As (frame, slice, coil, depth, row, column), where every other axis counts frames."""
    frames = [axis for axis in range(_BART_COILS + 1, cfl.AXES) if axis != _BART_SLICES]
    space = sorted(range(_BART_COILS), key=lambda axis: array.shape[axis] > 1)
    array = array.transpose(*frames, _BART_SLICES, _BART_COILS, *space)
    return array.reshape(-1, *array.shape[-5:])


def _is_plain_hdf5(file: Path) -> bool:
    return file.is_file() and registry.head(file).startswith(b"\x89HDF")


def _read_layout(path: Path) -> KSpace | None:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        if group := ismrmrd.find(file):
            return ismrmrd.read(group, path)
        return fastmri.read(file, path) if isinstance(file.get("kspace"), h5py.Dataset) else None


def _load(file: Path, variable: str | None, what: str) -> Array:
    """The array of a file that says nothing else."""
    if paths.bart_files(file):
        return cfl.load(file)
    paths.require(file)
    start = registry.head(file) if file.is_file() else b""
    if start.startswith(b"\x93NUMPY"):
        with file.open("rb") as stream:
            shape, dtype = npy.parse_header(stream)
        limits.check_loadable(file, shape, dtype)
        return np.load(file, allow_pickle=False)
    if file.suffix.lower() == ".npz":
        with np.load(file, allow_pickle=False) as archive:
            variable = variable or _usual(archive.files, what)
        return npy.load_archive(file, variable, None)
    if start.startswith(b"MATLAB"):
        listing = matfile.listing(file)
        shapes = {key: entry.shape for key, entry in listing.items() if entry.kind in matfile.DTYPES}
        key = variables.choose(file, shapes, variable or _usual(shapes, what), others=listing)
        limits.check_loadable(file, shapes[key], np.dtype(np.complex128))
        return matfile.load(file, {key: listing[key]})[key]
    if _is_plain_hdf5(file):
        return _load_dataset(file, variable, what)
    raise InputError(
        f"{file} is not a file of {what}. These are read: {_FORMATS}. A finished picture has lost its phase."
    )


def _load_dataset(path: Path, variable: str | None, what: str) -> Array:
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        shapes: dict[str, tuple[int, ...]] = {}
        file.visititems(lambda key, node: shapes.update({key: node.shape} if getattr(node, "shape", None) else {}))
        stored = file[variables.choose(path, shapes, (variable or "").lstrip("/") or _usual(shapes, what))]
        limits.check_loadable(path, stored.shape, stored.dtype)
        return stored[()]


def _usual(names: Any, what: str) -> str | None:
    return next((name for name in names if name.lower() in _USUAL_NAMES[what]), None)
