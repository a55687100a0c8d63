"""NumPy's .npy and .npz. Nothing is ever unpickled."""

import math
from pathlib import Path
from types import SimpleNamespace
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, limits, variables
from fairpd_cli.io.image import Header, Image, from_array, guess_axes, native_type, with_alpha


def probe(path: Path) -> Header:
    shape, dtype = describe(path)
    return Header(shape, dtype, guess_axes(shape, path), axes_stated=False)


def read(path: Path) -> Image:
    return from_array(np.load(path, allow_pickle=False), path)


def write(path: Path, image: Image) -> set[str]:
    save(path, with_alpha(image))
    return {"alpha"}


def describe(path: Path) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and native type of an array of any rank, once it is known to be all there."""
    with path.open("rb") as file:
        shape, dtype = parse_header(file)
        if dtype.hasobject:
            raise InputError(
                f"{path} holds pickled Python objects, which are never loaded. Save a plain numeric array."
            )
        limits.check_size(path, shape, limits.MAX_VALUES)
        limits.check_length(path, file.tell() + math.prod(shape) * dtype.itemsize)
    return shape, native_type(dtype, path)


def parse_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type at the start of an open .npy file."""
    first = npy_format.read_magic(file) == (1, 0)
    shape, _, dtype = (npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0)(file)
    return shape, dtype


def save(path: Path, array: Array) -> None:
    """Write an array of any rank."""
    with atomic.replacing(path) as temporary, temporary.open("wb") as file:
        # Handed a real file, NumPy writes through C's buffer, and can miss a disk that fills in the last block.
        npy_format.write_array(SimpleNamespace(write=file.write), array, allow_pickle=False)


def load_archive(file: Path, name: str | None, rank: int | None) -> Any:
    """The named or the likeliest array of a .npz file, or its sparse matrix."""
    import zipfile

    if file.suffix.lower() != ".npz":
        raise InputError(f"{file} is a workbook or an archive. Save the sheet as CSV.")
    with zipfile.ZipFile(file) as archive:
        members = [member.removesuffix(".npy") for member in archive.namelist() if member.endswith(".npy")]
        sparse = {"format", "shape", "data"} <= set(members)
        shapes = {}
        for member in members:
            with archive.open(f"{member}.npy") as stream:
                shape, dtype = parse_header(stream)
            limits.check_memory(file, math.prod(shape) * dtype.itemsize)
            if dtype.kind in "biufc":
                shapes[member] = shape
    if sparse:
        import scipy.sparse

        return scipy.sparse.load_npz(file)
    with np.load(file, allow_pickle=False) as arrays:
        return arrays[variables.choose(file, shapes, name, others=members, rank=rank)]
