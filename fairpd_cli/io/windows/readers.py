"""Open an input without reading its pixels."""

from dataclasses import replace
from pathlib import Path

from numpy.lib import format as npy_format

from fairpd_cli.io import guard, paths, samples
from fairpd_cli.io.files import probe
from fairpd_cli.io.windows.base import Windowed
from fairpd_cli.io.windows.raw import Raw


def open_input(name: str) -> Windowed | None:
    """The file, to be read in boxes; `None` if its format, or the way it was saved, does not allow that."""
    if samples.is_sample(name):
        return None
    path = paths.split_variable(name)[0]
    with guard.reading(path, "image"):
        found = paths.identify(path)
    if found.name not in _OPENERS:
        return None
    with guard.reading(path, found.name):
        opened = _OPENERS[found.name](path)
    return opened and replace(opened, sketch=replace(opened.sketch, format=found.name))


def npy_store(path: Path) -> tuple[Raw, bool]:
    """The values of a .npy file, and whether its axes are stored in reverse."""
    with path.open("rb") as file:
        first = npy_format.read_magic(file) == (1, 0)
        shape, reverse, dtype = (npy_format.read_array_header_1_0 if first else npy_format.read_array_header_2_0)(file)
        return Raw(path, file.tell(), shape[::-1] if reverse else shape, dtype), reverse


def _npy(path: Path) -> Windowed:
    header = probe(path)
    store, reverse = npy_store(path)
    return Windowed.of(path, store, header.axes[::-1] if reverse else header.axes, header.blank())


def _nifti(path: Path) -> Windowed | None:
    from fairpd_cli.io.formats import nifti

    if (stored := nifti.storage(path)) is None:
        return None
    image, (file, offset, dtype) = nifti.blank(path), stored
    opened = Windowed.of(path, Raw(file, offset, image.data.shape[::-1], dtype), image.axes[::-1], image)
    return replace(opened, scaling=image.meta.get("scaling", ())[1:])


def _envi(path: Path) -> Windowed:
    from fairpd_cli.io.formats import envi

    stored = envi.storage(path)
    return Windowed.of(path, Raw(stored.file, stored.offset, stored.shape, stored.dtype), stored.axes, envi.blank(path))


def _tiff(path: Path) -> Windowed | None:
    from fairpd_cli.io.windows import tiff

    return tiff.open_input(path)


def _zarr(path: Path) -> Windowed:
    from fairpd_cli.io.formats import zarr_store

    image, levels = zarr_store.blank(path)
    return Windowed.of(path, levels, image.axes, image)


_OPENERS = {"NumPy": _npy, "NIfTI": _nifti, "ENVI": _envi, "TIFF": _tiff, "Zarr": _zarr}
