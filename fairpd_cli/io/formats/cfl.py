"""BART's pair of files: the sizes in a .hdr, and complex floats in a .cfl, with the first axis running fastest."""

import math
from pathlib import Path

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, limits, paths
from fairpd_cli.io.image import Header, Image, from_array

AXES = 16
_TYPE = np.dtype("<c8")


def probe(path: Path) -> Header:
    return read(path).header


def read(path: Path) -> Image:
    """A picture is real, and has no axes of length 1."""
    array = load(path).squeeze()
    return from_array(array if array.imag.any() else array.real, path)


def write(path: Path, image: Image) -> set[str]:
    with atomic.replacing_all(*paths.bart_files(path)) as (data, header):
        data.write_bytes(image.data.astype(_TYPE).tobytes(order="F"))
        header.write_text(f"# Dimensions\n{' '.join(map(str, image.data.shape))}\n")
    return set()


def load(path: Path) -> Array:
    """The array, with all of BART's axes."""
    data, header = paths.bart_files(path) or paths.bart_files(path.with_suffix(".cfl"))
    paths.require(data)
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
