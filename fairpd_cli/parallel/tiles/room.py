"""Whether the disk can take a tiled run, judged before it writes anything large."""

import contextlib
import math
import os
import shutil
import warnings
from collections.abc import Iterable
from pathlib import Path

from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.io import Image, registry

_HOPED_COMPRESSION = 0.5
"""A compressed file is refused only if even this share of its values' size, or its input's share, does not fit."""
_FILLED_IN_PLACE = ("TIFF", "NumPy")


def bytes_of(image: Image) -> int:
    """The size of its values, uncompressed."""
    return math.prod(image.data.shape) * image.data.itemsize + (0 if image.alpha is None else image.alpha.nbytes)


def on_disk(paths: Iterable[Path]) -> int:
    """The bytes that these files and folders take, without the holes of sparse files."""
    total = 0
    for path in paths:
        for file in [path, *(Path(folder, name) for folder, _, names in os.walk(path) for name in names)]:
            with contextlib.suppress(OSError):
                state = file.stat()
                total += min(state.st_size, 512 * getattr(state, "st_blocks", state.st_size))
    return total


def output_bytes(path: Path, image: Image, packed: float) -> tuple[float, float]:
    """The least and the most that writing this image takes. `packed` is the input's size over that of its values."""
    size, entry = bytes_of(image), registry.by_suffix(path)
    least = size * min(packed, _HOPED_COMPRESSION)
    if entry is registry.FORMATS["Zarr"]:
        return least, size
    return (size, size) if entry and entry.name in _FILLED_IN_PLACE else (size + least, 2 * size)


def require_disk(name: object, folder: Path, least: float, most: float = 0) -> None:
    """Refuse to write `name` if the folder's disk has less than `least` bytes free, and warn if less than `most`."""
    try:
        disk = shutil.disk_usage(folder)
    except OSError:
        return
    if disk.total == 0:  # Some network and virtual file systems give no figures.
        return
    free = f"on the disk, which has {_size(disk.free)} free. Free some, or write to another disk."
    if least > disk.free:
        raise InputError(f"Writing {name} needs about {_size(least)} {free}")
    if most > disk.free:
        warnings.warn(f"Writing {name} may need up to {_size(most)} {free}", FairpdWarning, 2)


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"
