"""BART's pair of files: the sizes in a .hdr, and complex floats in a .cfl, with the first axis running fastest."""

import math
from pathlib import Path

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import limits

COILS, SLICES, AXES = 3, 13, 16
_TYPE = np.dtype("<c8")


def pair(path: Path) -> tuple[Path, Path] | None:
    """The header and the data, if the path names either, or their stem as BART's commands do."""
    stem = path.with_suffix("") if path.suffix.lower() in (".cfl", ".hdr") else path
    header, data = (stem.with_name(stem.name + suffix) for suffix in (".hdr", ".cfl"))
    if path.suffix.lower() == ".cfl":
        return header, path
    return (header, data) if data.is_file() and (path == header or not path.exists()) else None


def load(header: Path, data: Path) -> Array:
    """The array, with all of BART's axes."""
    if not header.is_file():
        raise InputError(f"{data} has no header. Put {header.name} beside it.")
    with header.open(errors="replace") as file:
        lines = [line.strip() for line in file.read(limits.MAX_HEADER_BYTES).lstrip("\ufeff").splitlines()]
    lines = lines[lines.index("# Dimensions") :] if "# Dimensions" in lines else lines
    words = next((line.split() for line in lines if line and not line.startswith("#")), [])
    if not (0 < len(words) <= AXES and all(word.isdecimal() for word in words)):
        raise InputError(f"{header} is not a BART header, which lists the sizes under '# Dimensions'.")
    shape = [*map(int, words), *[1] * (AXES - len(words))]
    limits.check_loadable(data, shape[: len(words)], _TYPE)
    limits.check_length(data, needed := math.prod(shape) * _TYPE.itemsize)
    if data.stat().st_size > needed:
        raise InputError(f"{data} is longer than {header.name} says, so they do not belong together.")
    return np.fromfile(data, _TYPE).reshape(shape, order="F")


def arranged(array: Array) -> Array:
    """As (frame, slice, coil, depth, row, column), where every other axis counts frames."""
    frames = [axis for axis in range(COILS + 1, AXES) if axis != SLICES]
    space = sorted(range(COILS), key=lambda axis: array.shape[axis] > 1)
    array = array.transpose(*frames, SLICES, COILS, *space)
    return array.reshape(-1, *array.shape[-5:])
