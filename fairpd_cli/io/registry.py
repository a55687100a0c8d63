"""The image formats. A new one is a module in `formats` and a line here.

Its module has `probe(path) -> Header`, `read(path) -> Image` and `write(path, image)`, which is atomic. It may have
`check(path, image)`, to refuse from the shape and type alone what `write` could not store.
"""

import importlib
import os
import re
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

_HEAD_BYTES = 352
"""As far as the magic string of NIfTI-1, which is the last."""


@dataclass(frozen=True)
class Format:
    """How a format is recognised, and what it can store."""

    name: str
    module_name: str
    suffixes: tuple[str, ...]
    magic: bytes
    """A pattern for the start of the file."""
    keeps: str = ""
    """The kinds of metadata that it has a place for, as words from `files.METADATA`."""
    written_as: str | None = None
    """For a format that is only read, the extension of its natural output."""

    @property
    def module(self) -> ModuleType:
        """Its reader and writer."""
        return importlib.import_module(f"fairpd_cli.io.formats.{self.module_name}")


_ENVI_SUFFIXES = (".hdr", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip")
_TIFF_KEEPS = "alpha icc xmp spacing affine nodata wavelengths geo"

FORMATS = {
    entry.name: entry
    for entry in (
        # DICOM is first, because the 128 bytes before its mark may be a TIFF header.
        Format("DICOM", "dicom", (".dcm", ".dicom", ".ima"), rb".{128}DICM", written_as=".nii.gz"),
        Format("PNG", "png", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n", "alpha icc exif xmp"),
        Format("JPEG", "jpeg", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", "icc exif xmp"),
        Format("WebP", "webp", (".webp",), rb"RIFF....WEBP", "alpha icc exif xmp"),
        Format("BMP", "bmp", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0", "alpha"),
        Format("GIF", "gif", (".gif",), rb"GIF8[79]a", "alpha"),
        Format("PNM", "pnm", (".pgm", ".ppm", ".pnm", ".pbm"), rb"P[1-6][\s#]"),
        Format("TIFF", "tiff", (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]", _TIFF_KEEPS),
        Format("NumPy", "npy", (".npy",), rb"\x93NUMPY", "alpha"),
        Format("NIfTI", "nifti", (".nii.gz", ".nii"), rb".{344}n[+i]1\0|.{4}n[+i]2\0", "spacing affine"),
        Format("MATLAB", "matlab", (".mat",), rb"MATLAB \d\.\d MAT", "alpha wavelengths"),
        Format("ENVI", "envi", _ENVI_SUFFIXES, rb"(\xef\xbb\xbf)?\s*ENVI\s", "nodata wavelengths geo"),
        Format("Zarr", "zarr_store", (".zarr", ".ome.zarr"), rb"(?!)", "spacing affine nodata wavelengths"),
    )
}


def suffix_of(path: Path) -> str:
    """The extension as it is spelled, with both parts of .nii.gz or .ome.tif. It is empty if no format has it."""
    known = [suffix for entry in FORMATS.values() for suffix in entry.suffixes if path.name.lower().endswith(suffix)]
    return path.name[-max(map(len, known)) :] if known else ""


def by_suffix(path: Path) -> Format | None:
    """The format that a name promises."""
    suffix = suffix_of(path).lower()
    return next((entry for entry in FORMATS.values() if suffix in entry.suffixes), None)


def is_zarr(path: Path) -> bool:
    """Whether this is the folder of a Zarr array or group."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zarray", ".zgroup"))


def head(path: Path) -> bytes:
    """Enough of a file's start to recognise it."""
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def by_content(start: bytes) -> Format | None:
    """The format that a file's first bytes show."""
    return next((entry for entry in FORMATS.values() if re.match(entry.magic, start, re.DOTALL)), None)
