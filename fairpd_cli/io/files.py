"""Read and write an image, whatever its format."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, guard, limits, paths, registry, samples
from fairpd_cli.io.image import Header, Image, native
from fairpd_cli.io.paths import PathLike
from fairpd_cli.io.registry import FORMATS, Format

METADATA = {
    "alpha": "the transparency",
    "icc": "the colour profile",
    "exif": "the EXIF data",
    "xmp": "the XMP data",
    "spacing": "the pixel size",
    "affine": "the position in the scanner",
    "nodata": "the no-data value",
    "wavelengths": "the wavelengths",
    "geo": "the map position",
}


def read_image(path: PathLike | Sequence[PathLike], *, variable: str | None = None) -> Image:
    """Read a file, `FILE.mat:NAME`, `sample:NAME`, or a DICOM series as its folder or its list of files."""
    if isinstance(path, str | os.PathLike) and samples.is_sample(path):
        if os.fspath(path).lower() == samples.CUBE:
            return samples.cube()
        file = samples.sample_file(path)
        return samples.plain(file, read_image(file))
    name, found, arguments = _locate(path, variable)
    with guard.reading(name, found.name):
        header = found.module.probe(*arguments)
        limits.check_size(name, header.shape, limits.MAX_LOADED_VALUES)
        limits.check_memory(name, math.prod(header.shape) * header.dtype.itemsize)
        image: Image = found.module.read(*arguments)
    if (named := registry.by_suffix(name)) not in (None, found, FORMATS["ENVI"]) and named and name.is_file():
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


def write_image(path: PathLike, image: Image) -> None:
    """Write `image`, whole or not at all, in the format that the extension names. A warning says what is lost."""
    file, variable = paths.split_variable(path)
    image = replace(image, data=native(image.data, file))
    found = _writer(path, image)
    with guard.writing(file, found.name):
        found.module.write(file, image, *([variable] if variable else []))
    warn_of_losses(file, image)


def warn_of_losses(file: Path, image: Image) -> None:
    """Say which of the image's metadata the file's format cannot hold."""
    found = _writer(file, image)
    if lost := [METADATA[kind] for kind in _carried(image) if kind not in found.keeps.split()]:
        guard.warn(f"{file}: {found.name} has no place for {', '.join(lost)}.")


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
    return file, found, (file, variable) if found is FORMATS["MATLAB"] else (file,)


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
    file = paths.split_variable(path)[0]
    found = registry.by_suffix(file)
    if found is None:
        cause = f"{file.suffix} is not a known image extension" if file.suffix else "it has no extension"
        raise InputError(
            f"Cannot write {file}: {cause}. Use .png, .jpg, .webp, .bmp, .gif, .pnm, .tif, .nii.gz, .npy, .mat or .hdr."
        )
    if found.written_as:
        raise InputError(f"Cannot write {file}: {found.name} is only read. Use {found.written_as} or .tif.")
    if hasattr(found.module, "check"):
        found.module.check(file, image)
    return found


def _carried(image: Image) -> list[str]:
    """The kinds of metadata that the image has. A printing resolution is not worth a warning."""
    fields = {
        "alpha": image.alpha,
        "affine": image.affine,
        "nodata": image.nodata if image.nodata == image.nodata else None,  # NaN speaks for itself.
        "spacing": image.unit if image.unit != "inch" else None,
    }
    return [kind for kind in METADATA if fields.get(kind, image.meta.get(kind)) is not None]
