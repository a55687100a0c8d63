"""What a path stands for: a sample, a variable in a file, a pair of files, or a DICOM series."""

import contextlib
import os
import re
from pathlib import Path

from fairpd_cli.errors import InputError
from fairpd_cli.io import external_data, guard, registry, samples
from fairpd_cli.io.registry import FORMATS, Format

PathLike = str | os.PathLike[str]

_DATA_SUFFIXES = (*FORMATS["ENVI"].suffixes[1:], "", ".bin", ".hyspex", ".cube", ".envi")
_NOT_READ = {
    rb"%PDF": "a PDF document. Export its picture as PNG or TIFF",
    rb"%!PS|\xc5\xd0\xd3\xc6": "a PostScript program. Export its picture as PNG or TIFF",
    rb".{0,200}<OME\b": "only the metadata of an OME data set. Name one of its .ome.tif files",
    rb"CDF[\1\2\5]": "a classic netCDF file, which is not read. Convert it to netCDF-4 with nccopy",
    rb"\x0e\x03\x13\x01": "an HDF4 file, which is not read. Convert it to HDF5 or GeoTIFF",
    rb"PK\x03\x04|\x1f\x8b": "an archive. Unpack it first",
    rb"version https://git-lfs": "a Git LFS pointer, not the image. Run `git lfs pull`",
    rb"(?i)\s*<(!doctype html|html)": "a web page, not an image. Download it again",
}
_HDF5_STARTS = (512, 1024, 2048, 4096)
"""HDF5 may begin after a block of another program's own."""
_AMBIGUOUS = (".map", ".rec", ".st", ".ali", ".fit")
"""Other kinds of file have these extensions too."""


def split_variable(path: PathLike) -> tuple[Path, str | None]:
    """Part `FILE:NAME` into the file and the name of a variable, HDU, series or scene in it."""
    pattern = r"(.+\.(?:mat|npz|czi|nd2|lif|fz|(?:fits?|fts)(?:\.gz)?)):([^/\\:]+)"
    nested = r"(.+\.(?:h5|hdf5?|he5|hspy|nxs|nc4?|emd|ims)):([^\\]+)"
    match = re.fullmatch(pattern, os.fspath(path), re.IGNORECASE) or re.fullmatch(
        nested, os.fspath(path), re.IGNORECASE
    )
    return (Path(match[1]), match[2]) if match and not os.path.exists(path) else (Path(path), None)


def require(path: Path) -> None:
    """Raise InputError unless `path` is a folder or an ordinary file with something in it."""
    if not path.exists():
        import difflib

        names = os.listdir(path.parent) if path.parent.is_dir() else []
        nearest = difflib.get_close_matches(path.name, names, n=1, cutoff=0.8)
        hint = f"Did you mean {path.with_name(nearest[0])}?" if nearest else "Check the name and the folder."
        raise InputError(f"{path} does not exist. {hint}")
    if not (path.is_dir() or path.is_file()):
        raise InputError(f"{path} is a pipe or a device. Save the data to a file first.")
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path} is an empty file. Copy or export it again.")


def identify(path: Path) -> Format:
    """The format of an input. Its content counts for more than its name."""
    require(path)
    named = registry.by_suffix(path)
    if path.is_dir():
        return FORMATS["Zarr" if registry.is_zarr(path) or named is FORMATS["Zarr"] else "DICOM"]
    if named is FORMATS["BART"] or (named is FORMATS["ENVI"] and bart_files(path)):
        return FORMATS["BART"]
    if named in (None, FORMATS["ENVI"]) and (header := header_file(path)):  # Raw data may begin with any bytes.
        start = registry.head(header)
        if registry.by_content(start) is registry.OTHER:  # Radiance's pictures are .hdr too.
            return registry.OTHER
        analyze = start[:4] in (b"\x5c\x01\0\0", b"\0\0\x01\x5c") or registry.by_content(start) is FORMATS["NIfTI"]
        return FORMATS["NIfTI" if analyze else "ENVI"]
    start = registry.head(path)
    if found := registry.by_content(start):
        if found is FORMATS["TIFF"] and named is FORMATS["RAW"]:
            return named
        return named if named is FORMATS["ND2"] and found is registry.OTHER else found  # Old ones are JPEG 2000.
    if named and named.name in ("NIfTI", "FITS", "MRC") and start.startswith(b"\x1f\x8b"):
        return named
    if path.suffix.lower() == ".npz":
        return registry.OTHER
    if named is FORMATS["ENVI"]:
        raise InputError(f"{path} has no ENVI header. Put {path.with_suffix('.hdr').name} beside it.")
    for pattern, advice in _NOT_READ.items():
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{path} is {advice}.")
    if any(registry.head(path, at).startswith(b"\x89HDF") for at in _HDF5_STARTS) and named is not FORMATS["MATLAB"]:
        return FORMATS["HDF5"]
    if named and named.name in ("DICOM", "MATLAB", "MRC", "RAW", "imageio"):  # Not all their versions have a mark.
        return named
    if named:
        raise InputError(f"{path} is not a {named.name} file, whatever its name says. Copy or export it again.")
    if registry.OTHER.module.is_known(path):
        return registry.OTHER
    names = ", ".join(name for name in FORMATS if name != "imageio")
    raise InputError(f"{path} is not in a known image format. These are read: {names}, and those of imageio.")


def bart_files(path: Path) -> list[Path]:
    """The data and the header of a BART pair, given either, or their stem as BART's commands take it."""
    if path.suffix.lower() == ".cfl":
        return [path, path.with_suffix(".hdr")]
    stem = os.fspath(path).removesuffix(".hdr")
    paired = os.path.isfile(f"{stem}.cfl") and (path.suffix == ".hdr" or not os.path.exists(path))
    return [Path(f"{stem}.cfl"), Path(f"{stem}.hdr")] if paired else []


def header_file(path: Path) -> Path | None:
    """The .hdr file of an ENVI or Analyze pair, given either half."""
    if path.suffix.lower() == ".hdr":
        return path
    stems = [path.name, path.stem] if path.suffix.lower() in _DATA_SUFFIXES else [path.name]
    candidates = (path.with_name(stem + suffix) for stem in stems for suffix in (".hdr", ".HDR"))
    return next(filter(Path.is_file, candidates), None)


def data_files(path: Path) -> list[Path]:
    """The files that may be the other half of a .hdr file, the likeliest first. A data file gives itself."""
    if path.suffix.lower() != ".hdr":
        return [path]
    suffixes = dict.fromkeys(_DATA_SUFFIXES + tuple(map(str.upper, _DATA_SUFFIXES)))
    return [file for suffix in suffixes if (file := path.with_name(path.stem + suffix)).is_file()]


def world_files(path: Path) -> list[Path]:
    """The names that a picture's world file may have, the usual one first."""
    suffix = path.suffix.lower()
    return [path.with_suffix(end) for end in (f"{suffix[:2]}{suffix[-1]}w", f"{suffix}w", ".wld")] if suffix else []


def map_files(path: Path) -> list[Path]:
    """The files beside a raster in which GIS programs keep its position, RPCs and mask."""
    names = [f"{path.name}.aux.xml", f"{path.name}.msk", f"{path.stem}.rpb", f"{path.stem}_rpc.txt", f"{path.stem}.prj"]
    names += [file.name for file in world_files(path)]
    spellings = (spelt for name in names for spelt in (name, path.stem + name[len(path.stem) :].upper()))
    return [path.with_name(name) for name in spellings if os.path.isfile(path.with_name(name))]


def is_dicom(path: PathLike) -> bool:
    """Whether this is a DICOM file, by its mark or else by its extension."""
    try:
        file = Path(path)
        return (
            file.is_file()
            and (registry.by_content(registry.head(file)) or registry.by_suffix(file)) is FORMATS["DICOM"]
        )
    except OSError:
        return False


def is_image_file(path: PathLike) -> bool:
    """Whether a run over a folder takes this file. Hidden files and the data half of a pair are left out."""
    file = Path(path)
    if file.name.startswith(".") or file.name.upper() == "DICOMDIR" or not file.is_file():
        return False
    if file.suffix.lower() in _AMBIGUOUS:
        return not os.access(file, os.R_OK) or b"\0" in (start := registry.head(file)) or start.startswith(b"SIMPLE")
    if registry.by_suffix(file) not in (None, FORMATS["ENVI"]):
        return True
    if file.suffix.lower() == ".hdr":  # ENVI also puts a header beside a TIFF that it has opened.
        return bool(data_files(file)) or not (file.with_suffix(".tif").exists() or bart_files(file))
    return is_dicom(file)


def dicom_series(folder: PathLike) -> list[list[Path]]:
    """The DICOM images directly in a folder, as one list of files per volume. An unreadable file stands alone."""
    files = [file for file in sorted(Path(folder).iterdir()) if is_image_file(file) and is_dicom(file)]
    return FORMATS["DICOM"].module.group(files) if files else []


def companions(path: PathLike) -> list[Path]:
    """Every file behind an input, itself included."""
    if samples.is_sample(path):
        return []
    file = split_variable(path)[0]
    if file.is_dir() and not registry.is_zarr(file):
        members = sorted(file.iterdir())  # A DICOM series, or else the frames of a scan.
        return list(filter(is_dicom, members)) or list(filter(is_image_file, members))
    if pair := bart_files(file):
        return pair
    if registry.by_suffix(file) in (None, FORMATS["ENVI"]) and (header := header_file(file)):
        placing = header.with_suffix(".mat")  # SPM keeps an Analyze volume's position there.
        is_placed = placing.is_file() and header.is_file() and b"ENVI" not in registry.head(header)
        return [header, *data_files(file), *[placing] * is_placed]
    return [file, *_named_within(file), *map_files(file)] if file.is_file() else [file]


def _named_within(file: Path) -> list[Path]:
    """The files that this one names for its pixels, metadata or weights. If it is unreadable, reading it says why."""
    name = file.name.lower()
    with contextlib.suppress(InputError), guard.reading(file, "image"):
        if name.endswith((".nhdr", ".nrrd")):
            return list(FORMATS["NRRD"].module.data_files(file))
        if name.endswith((".ome.tif", ".ome.tiff", ".ome.btf")):
            return list(FORMATS["TIFF"].module.metadata_files(file))
        if name.endswith((".nxs", ".nx", ".h5", ".hdf", ".hdf5")):
            return list(FORMATS["HDF5"].module.linked_files(file))
        if name.endswith(".onnx") or (registry.by_suffix(file) is None and registry.head(file).startswith(b"\x08")):
            return external_data.files_of(file)
    return []


def output_files(path: PathLike) -> list[Path]:
    """Every file that writing an image to `path` makes. For ENVI these are the data and then the header."""
    file = split_variable(path)[0]
    if registry.by_suffix(file) is not FORMATS["ENVI"]:
        return bart_files(file) or [file]
    if file.suffix.lower() != ".hdr":
        return [file, header_file(file) or file.with_suffix(".hdr")]
    bare = file.with_suffix("")
    return [bare if bare.suffix.lower() in FORMATS["ENVI"].suffixes[1:] else file.with_suffix(".img"), file]


def output_suffix(path: PathLike) -> str:
    """The natural extension for the restored form of an input: its own, where that can be written."""
    if samples.is_sample(path):
        return ".npy" if os.fspath(path).lower() == samples.CUBE else ".png"
    file = split_variable(path)[0]
    named = registry.by_suffix(file)
    try:
        found = identify(file)
        if found is FORMATS["DICOM"] and file.is_file():
            with guard.reading(file, found.name):
                if "S" in found.module.probe([file]).axes:  # Few programs show colour in NIfTI.
                    return ".tif"
    except (InputError, OSError):  # Reading it will say why.
        found = named or FORMATS["TIFF"]
    if found.written_as:
        if file.suffix.lower() == ".npz":
            return ".npy"
        return found.written_as
    if file.suffix.lower() == ".nhdr":
        return ".nrrd"
    if found is not named or file.suffix.lower() == ".pbm":  # A restored bitmap has greys.
        return ".tif" if found is FORMATS["TIFF"] else found.suffixes[0]
    return registry.suffix_of(file)


def output_stem(path: PathLike) -> str:
    """The name of an input without its extension."""
    if samples.is_sample(path):
        return os.fspath(path).partition(":")[2]
    file = split_variable(os.path.abspath(path))[0]
    return file.name.removesuffix(registry.suffix_of(file))
