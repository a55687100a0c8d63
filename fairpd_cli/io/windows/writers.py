"""An output that is filled in a box at a time in a scratch folder, and gets its name only when it is whole."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from fairpd_cli.io import atomic, files, losses, registry
from fairpd_cli.io.image import Image, arranged
from fairpd_cli.io.windows.base import Windowed
from fairpd_cli.io.windows.readers import npy_store

PARTIAL = "pixels.partial"
"""Its name in the scratch folder, with no extension that a reader knows."""


def open_output(scratch: Path, name: Path, image: Image, tile: Mapping[str, int], fresh: bool) -> Windowed:
    """The unfinished form of the output `name`, made anew if `fresh`. Boxes must be tiles of these sides."""
    path, kind = scratch / PARTIAL, _kind(name)
    if kind == "TIFF":
        from fairpd_cli.io.windows import tiff

        return tiff.open_output(path, image, tile, name, fresh)
    if kind == "Zarr":
        from fairpd_cli.io.formats import zarr_store

        levels, axes = zarr_store.create(path, image, tile, name, fresh)
        return Windowed.of(name, levels, axes, replace(image, alpha=None))
    return open_array(path, name, image, fresh)


def open_array(path: Path, name: object, image: Image, fresh: bool) -> Windowed:
    """A .npy file for this image, with alpha as one more sample."""
    axes, shape = image.axes, image.data.shape
    if image.alpha is not None:
        axes, shape = axes.replace("S", "") + "S", (*image.alpha.shape, image.size("S") + 1)
    if fresh:
        header = {"descr": npy_format.dtype_to_descr(image.data.dtype), "fortran_order": False, "shape": shape}
        with path.open("wb") as file:
            npy_format.write_array_header_1_0(file, header)
            file.truncate(file.tell() + math.prod(shape) * image.data.itemsize)
    return Windowed.of(name, npy_store(path)[0], axes, image)


def finish_output(scratch: Path, name: Path, output: Windowed, image: Image) -> None:
    """Give the output its name. A format that cannot be written in boxes is converted now, in one pass."""
    path, kind = scratch / PARTIAL, _kind(name)
    if kind == "Zarr":
        from fairpd_cli.io.formats import zarr_store

        zarr_store.put_in_place(path, name)
        written = zarr_store.kept(name, image)
    elif kind in ("TIFF", "NumPy"):
        with atomic.replacing(name) as temporary:
            os.replace(path, temporary)
        written = {"alpha"}
        if kind == "TIFF":
            from fairpd_cli.io.formats import tiff_writer

            written = tiff_writer.plan(name, tiff_writer.for_tiles(image)).written
    else:
        data, alpha = np.load(path, mmap_mode="c").view(np.ndarray), None
        if image.alpha is not None:
            data, alpha = data[..., :-1], data[..., -1]
        whole = arranged(Image(data, output.stored_axes, alpha=alpha), image.axes)
        files.write_image(name, replace(image, data=whole.data, alpha=whole.alpha))
        return
    losses.report(name, kind, image, written)


def _kind(name: Path) -> str:
    found = registry.by_suffix(name)
    return found.name if found else ""
