"""The image formats. A new one is a module in `formats` and a line here.

Its module has `probe(path) -> Header`, `read(path) -> Image` and `write(path, image)`, which is atomic and
returns the keys of what it kept (see `losses`). It may have `check(path, image)`, to refuse from the shape and type
alone what `write` could not store.
"""

import importlib
import os
import re
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from fairpd_cli.errors import InputError

_HEAD_BYTES = 352
"""As far as the magic string of NIfTI-1, which is the last."""


@dataclass(frozen=True)
class Format:
    """How a format is recognised."""

    name: str
    module_name: str
    suffixes: tuple[str, ...]
    magic: bytes
    """A pattern for the start of the file."""
    written_as: str | None = None
    """For a format that is only read, the extension of its natural output."""
    extra: str | None = None
    """The extra that installs its library, if that is not always there."""
    has_parts: bool = False
    """Whether a file may hold several images. `probe` and `read` then also take the name of one, or `None`."""

    @property
    def module(self) -> ModuleType:
        """Its reader and writer."""
        try:
            return importlib.import_module(f"fairpd_cli.io.formats.{self.module_name}")
        except ImportError as error:
            if self.extra is None:
                raise
            line = f'pip install "fairpd-cli[{self.extra}]"'
            raise InputError(f"{self.name} files need {error.name or 'a library'}. Install it with: {line}") from error


_ENVI = (".hdr", ".img", ".dat", ".raw", ".bsq", ".bil", ".bip")
_FITS = (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz", ".fits.fz", ".fz")
_MRC = (".mrc", ".mrcs", ".map", ".rec", ".st", ".ali", ".ccp4", ".mrc.gz", ".map.gz")
_RAW = ".dng .cr2 .cr3 .crw .nef .nrw .arw .sr2 .srf .raf .orf .rw2 .rwl .pef .srw .3fr .fff .iiq .mef .mos .mrw .erf"
_RAW += " .kdc .dcr .x3f"
_RAW_MAGIC = rb"FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|.{4}ftypcrx |.{6}HEAPCCDR|\0MRM|FOVb"
"""Most others begin as any TIFF does, and are known by their extension."""
_OTHER = ".jp2 .j2k .jpf .jpx .jxl .tga .pcx .sgi .qoi .dds .psd .pfm .ras .spe"
_OTHER_MAGIC = rb"\0\0\0\x0c(jP  |JXL )|\xff\x4f\xff\x51|8BPS|qoif|#\?(RADIANCE|RGBE)"

FORMATS = {
    entry.name: entry
    for entry in (
        # DICOM is first, because the 128 bytes before its mark may be a TIFF header.
        Format("DICOM", "dicom", (".dcm", ".dicom", ".ima"), rb".{128}DICM", written_as=".nii.gz"),
        Format("PNG", "png", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n"),
        Format("JPEG", "jpeg", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff"),
        Format("WebP", "webp", (".webp",), rb"RIFF....WEBP"),
        Format("AVIF", "avif", (".avif",), rb".{4}ftyp(avi[fs]|m[is]f1(.{4}){1,6}avi[fs])"),
        Format("HEIC", "heic", (".heic", ".heif", ".hif"), rb".{4}ftyp(he[iv].|m[is]f1)", extra="heic"),
        Format("BMP", "bmp", (".bmp",), rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0"),
        Format("GIF", "gif", (".gif",), rb"GIF8[79]a"),
        Format("PNM", "pnm", (".pgm", ".ppm", ".pnm", ".pbm"), rb"P[1-6][\s#]"),
        Format("TIFF", "tiff", (".ome.tif", ".ome.tiff", ".tif", ".tiff", ".btf"), rb"II[*+]\0|MM\0[*+]"),
        Format("NumPy", "npy", (".npy",), rb"\x93NUMPY"),
        Format("NIfTI", "nifti", (".nii.gz", ".nii"), rb".{344}n[+i]1\0|.{4}n[+i]2\0"),
        Format("NRRD", "nrrd_file", (".nrrd", ".nhdr"), rb"NRRD000\d"),
        Format("MATLAB", "matlab", (".mat",), rb"MATLAB \d\.\d MAT", has_parts=True),
        Format("ENVI", "envi", _ENVI, rb"(\xef\xbb\xbf)?\s*ENVI\s"),
        Format("BART", "cfl", (".cfl",), rb"# Dimensions\s"),
        Format("Zarr", "zarr_store", (".zarr", ".ome.zarr"), rb"(?!)"),
        Format("FITS", "fits", _FITS, rb"SIMPLE  =", extra="fits", has_parts=True),
        Format("MRC", "mrc", _MRC, rb".{208}MAP[ \0][\x44\x11\0]"),
        Format("CZI", "czi", (".czi",), rb"ZISRAWFILE", ".ome.tif", "microscopy", has_parts=True),
        Format("ND2", "nd2_file", (".nd2",), rb"\xda\xce\xbe\x0a", ".ome.tif", "microscopy", has_parts=True),
        Format("LIF", "lif", (".lif",), rb"\x70\0\0\0.{4}\x2a.{4}<\0", ".ome.tif", "microscopy", has_parts=True),
        Format("HDF5", "hdf5", (".hspy",), rb"\x89HDF\r\n\x1a\n", ".tif", has_parts=True),
        Format("RAW", "camera_raw", tuple(_RAW.split()), _RAW_MAGIC, ".tif", "raw"),
        Format("imageio", "other", tuple(_OTHER.split()), _OTHER_MAGIC, ".tif", has_parts=True),
    )
}
OTHER = FORMATS["imageio"]
"""Whatever else can be read. Its extensions are those that a run over a folder takes."""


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


def head(path: Path, start: int = 0) -> bytes:
    """Enough of a file's start to recognise it."""
    with path.open("rb") as file:
        file.seek(start)
        return file.read(_HEAD_BYTES)


def by_content(start: bytes) -> Format | None:
    """The format that a file's first bytes show."""
    return next((entry for entry in FORMATS.values() if re.match(entry.magic, start, re.DOTALL)), None)
