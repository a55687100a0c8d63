"""Read and write an image, whatever its format."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, guard, limits, losses, nodata, paths, registry, samples
from fairpd_cli.io.image import Header, Image, native
from fairpd_cli.io.paths import PathLike
from fairpd_cli.io.registry import FORMATS, Format

_WITH_WORLD_FILES = ("PNG", "JPEG", "BMP", "GIF", "WebP")
_WITH_COMPLEX = ("NumPy", "MATLAB", "NIfTI", "BART")


def read_image(path: PathLike | Sequence[PathLike], *, variable: str | None = None) -> Image:
    """Read a file, `FILE:NAME` for a part of it, `sample:NAME`, or a DICOM series as a folder or a list of files."""
    if isinstance(path, str | os.PathLike) and samples.is_sample(path):
        if os.fspath(path).lower() == samples.CUBE:
            return samples.cube()
        file = samples.sample_file(path)
        return samples.plain(file, read_image(file))
    name, found, arguments = _locate(path, variable)
    with guard.reading(name, found.name):
        header = found.module.probe(*arguments)
        limits.check_loadable(name, header.shape, header.dtype)
        image: Image = nodata.unified(found.module.read(*arguments))
        if found.name in _WITH_WORLD_FILES and paths.map_files(name):
            image = _placed(name, image, found)
    if "_mask_band" not in image.meta and os.path.isfile(f"{name}.msk"):
        image = replace(image, holds={**image.holds, "mask": "mask band"})
    if (
        (named := registry.by_suffix(name)) not in (None, found, FORMATS["ENVI"], registry.OTHER)
        and named
        and name.is_file()
    ):
        guard.warn(f"{name} is named as {named.name} but holds {found.name}, and was read as that.")
    return replace(image, format=found.name)


def probe(path: PathLike | Sequence[PathLike], *, variable: str | None = None) -> Header:
    """The shape, type and axes that `read_image` would give, from the header alone."""
    if isinstance(path, str | os.PathLike) and samples.is_sample(path):
        return read_image(path).header
    name, found, arguments = _locate(path, variable)
    with guard.reading(name, found.name):
        header: Header = found.module.probe(*arguments)
    limits.check_size(name, header.shape, limits.MAX_VALUES)
    return header


def check_output(path: PathLike, image: Image) -> None:
    """Raise InputError if an image of this shape, type and axes cannot be written to `path`."""
    _writer(path, image)
    for file in paths.output_files(path):
        atomic.check_writable(file)
    file = paths.split_variable(path)[0]
    beside = [Path(f"{file}{suffix}") for suffix in (".aux.xml", ".ovr", ".msk")]
    if stale := [other.name for other in beside if other.exists() and "_beside" not in image.meta]:
        guard.warn(f"GIS programs will apply {', '.join(stale)} to the new {file.name}. Delete what is out of date.")


def write_image(path: PathLike, image: Image) -> None:
    """Write `image`, whole or not at all, in the format that the extension names. A warning says what is lost."""
    file, variable = paths.split_variable(path)
    if image.data.dtype.kind != "c":
        image = replace(image, data=native(image.data, file))
    found = _writer(path, image)
    with guard.writing(file, found.name):
        written: set[str] = found.module.write(file, image, *([variable] if variable else []))
        if found.name in _WITH_WORLD_FILES and "_beside" in image.meta:
            from fairpd_cli.io.formats import maps

            written |= maps.write_world_file(file, image)
    losses.report(file, found.name, image, written)


def _placed(path: Path, image: Image, found: Format) -> Image:
    """A picture with the position that its world file gives."""
    if image.meta.get("_turned"):
        return replace(image, holds={**image.holds, "world file": "map position, which is of the unturned picture"})
    from fairpd_cli.io.formats import maps

    return maps.described(path, image, found.name)


def _locate(path: PathLike | Sequence[PathLike], variable: str | None) -> tuple[Path, Format, tuple[Any, ...]]:
    """A name for messages, the format, and the arguments of its reader."""
    if not isinstance(path, str | os.PathLike):
        files = [Path(file) for file in path]
        return _locate(files[0], variable) if len(files) == 1 else (files[0].parent, FORMATS["DICOM"], (files,))
    file, suffixed = paths.split_variable(path)
    variable = variable or suffixed
    with guard.reading(file, "image"):
        found = paths.identify(file)
        if found is FORMATS["DICOM"]:
            return file, found, (_only_series(file) if file.is_dir() else [file],)
    return file, found, (file, variable) if found.has_parts else (file,)


def _only_series(folder: Path) -> list[Path]:
    series = paths.dicom_series(folder)
    if not series:
        raise InputError(f"{folder} is a folder with no DICOM series in it. Name an image file.")
    if len(series) > 1:
        for files in series:
            if len(files) == 1:
                probe(files[0])  # A damaged slice stands alone, and is the likelier cause.
        raise InputError(f"{folder} holds {len(series)} DICOM series. Put the one you want in a folder of its own.")
    return series[0]


def _writer(path: PathLike, image: Image) -> Format:
    file, variable = paths.split_variable(path)
    found = registry.by_suffix(file)
    if found is None:
        cause = f"{file.suffix} is not a known image extension" if file.suffix else "it has no extension"
        usual = [entry.suffixes[0] for entry in FORMATS.values() if not entry.written_as]
        raise InputError(f"Cannot write {file}: {cause}. Use one of {' '.join(usual).replace('.ome', '')}.")
    if found.written_as:
        others = " or ".join(dict.fromkeys((found.written_as, ".tif")))
        raise InputError(f"Cannot write {file}: {file.suffix} is only read. Use {others}.")
    if variable and found is not FORMATS["MATLAB"]:
        raise InputError(f"Cannot write {path}: only a .mat output takes a name. Leave out :{variable}.")
    if image.data.dtype.kind == "c" and found.name not in _WITH_COMPLEX:
        raise InputError(f"Cannot write {file}: {found.name} holds no complex numbers. Use .npy, .mat, .nii or .cfl.")
    if hasattr(found.module, "check"):
        found.module.check(file, image)
    return found
