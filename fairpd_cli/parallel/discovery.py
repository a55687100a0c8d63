"""Which images the inputs stand for, and where each result goes."""

import glob
import os
import sys
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from fairpd_cli import io
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.io import paths, registry, samples

_RAW = (".h5", ".hdf", ".hdf5", ".nx", ".nxs", ".mrd", ".cfl")
_CLUTTER = ("__MACOSX", "@eaDir")
"""Folders of thumbnails and resource forks that archivers and network drives leave among pictures."""


@dataclass(frozen=True, slots=True)
class Found:
    """One image."""

    name: str
    """What reads it; for a DICOM series, the first slice."""
    stem: str
    """Its place in the mirrored tree, without an extension."""
    series: tuple[str, ...] = ()
    """The slices of a DICOM series."""

    @property
    def files(self) -> list[Path]:
        """Everything that it is read from."""
        return [Path(file) for file in self.series] or io.companions(self.name)


def is_pattern(name: str) -> bool:
    """Whether this is a glob. A file that really has such a name is itself."""
    return any(sign in name for sign in "*?[") and not os.path.lexists(io.split_variable(name)[0])


def is_folder(name: str | Path) -> bool:
    """Whether this is a folder to look into, as a Zarr store is not."""
    return os.path.isdir(name) and not (registry.is_zarr(Path(name)) or Path(name).suffix.lower() == ".zarr")


def root_of(name: str) -> str:
    """The folder in which the search for an input starts."""
    return _fixed_part(name) if is_pattern(name) else name if is_folder(name) else os.path.dirname(name)


def find(inputs: Sequence[str], left_out: Collection[str | Path] = (), raw: bool = False) -> list[Found]:
    """The images behind files, folders and globs, placed relative to the folder that they all lie in.

    A search passes over whatever is `left_out`, and over hidden files and sidecars. With `raw` it also takes the
    files that hold a scanner's measurements.
    """
    skipped = {os.path.realpath(path) for path in left_out}
    roots, names, found = [], [], []
    for given in inputs:
        if samples.is_sample(given):
            found.append(Found(given, io.output_stem(given)))
            continue
        roots.append(os.path.abspath(root_of(given)))
        names += _expanded(given, skipped, searching=len(inputs) > 1, raw=raw)
    if not roots:
        return found
    top = os.path.commonpath(roots)
    by_folder: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        whole = os.path.abspath(name)
        if whole.lower().endswith(registry.FORMATS["ENVI"].suffixes) and (header := paths.header_file(Path(whole))):
            whole = str(header)  # A shell's * names both halves of a pair.
        whole = whole[: -len(".cfl")] + ".hdr" if whole.endswith(".cfl") else whole
        by_folder[os.path.dirname(whole)].setdefault(whole, name)
    for folder, members in by_folder.items():
        found += _in_folder(list(members.values()), Path(folder), Path(folder).relative_to(top))
    return found


def _expanded(given: str, skipped: set[str], searching: bool, raw: bool) -> list[str]:
    if is_folder(given):
        names = list(_walk(given, skipped, set(), raw))
    elif is_pattern(given):
        fixed = Path(os.path.realpath(_fixed_part(given)))
        below = {path for path in skipped if not fixed.is_relative_to(path)}
        matches = [match for match in sorted(glob.glob(given, recursive=True)) if not _within(match, below)]
        taken = {name for match in matches for name in _taken(match.rstrip(os.sep), skipped, set(), raw)}
        # ** follows links, even round in circles. The shortest way to a file is kept.
        ways = sorted(taken, key=lambda name: (len(name), name), reverse=True)
        names = sorted({(os.path.realpath(os.path.dirname(way)), os.path.basename(way)): way for way in ways}.values())
    else:
        sidecar = os.path.isfile(given) and not (io.is_image_file(given) or registry.by_suffix(Path(given)))
        if (
            searching
            and sidecar
            and not (raw and _is_raw(given))
            and not registry.by_content(registry.head(Path(given)))
        ):
            return []  # What a shell's * brings along.
        return [given]
    if not names and not searching:
        raise InputError(f"{given} {'matches' if is_pattern(given) else 'holds'} no image. Check the name.")
    if not names and is_pattern(given):
        warnings.warn(f"{given} matches no image.", FairpdWarning, 2)
    return names


def _fixed_part(pattern: str) -> str:
    while any(sign in pattern for sign in "*?[") and not os.path.isdir(pattern):
        pattern = os.path.dirname(pattern)
    return pattern


def _within(match: str, skipped: set[str]) -> bool:
    """Whether a match lies in a folder that is left out, or is one of the files of a Zarr store."""
    folders = Path(os.path.realpath(match)).parents
    return any(str(up) in skipped or up.name in _CLUTTER or registry.is_zarr(up) for up in folders)


def _is_raw(path: str) -> bool:
    return path.lower().endswith(_RAW)


def _walk(folder: str, skipped: set[str], above: set[str], raw: bool) -> Iterator[str]:
    real = os.path.realpath(folder)
    if real in above:  # A link back up the tree.
        return
    try:
        names = sorted(os.listdir(folder))
    except OSError as error:
        raise InputError(f"Cannot look into {folder}: {str(error.strerror).lower()}.") from error
    for name in names:
        yield from _taken(os.path.join(folder, name), skipped, above | {real}, raw)


def _taken(path: str, skipped: set[str], above: set[str], raw: bool) -> Iterator[str]:
    name = os.path.basename(path)
    if name.startswith(".") or name in _CLUTTER or (skipped and os.path.realpath(path) in skipped):
        return
    if is_folder(path):
        yield from _walk(path, skipped, above, raw)
    elif os.path.isdir(path) or io.is_image_file(path) or (raw and _is_raw(path)):
        yield path
    elif not os.path.exists(path) and registry.by_suffix(Path(path)):
        yield path  # A broken link is reported, not passed over.


def _in_folder(names: list[str], folder: Path, place: Path) -> Iterator[Found]:
    """A series is named after its folder if it is the only one there, and otherwise after its first slice."""
    slices = {name for name in names if io.is_dicom(name)}
    groups = registry.FORMATS["DICOM"].module.group(sorted(map(Path, slices))) if slices else []
    for name in names:
        if name not in slices:
            yield Found(name, str(place / (Path(name).stem if _is_raw(name) else io.output_stem(name))))
    for files in groups:
        stem = place / io.output_stem(files[0])
        if len(groups) == 1 and len(files) > 1:
            stem = place if place.name else Path(folder.name)
        yield Found(str(files[0]), str(stem), tuple(map(str, files)) if len(files) > 1 else ())


def check_clashes(outputs: Sequence[tuple[str, Path]], inputs: Sequence[Path]) -> None:
    """Refuse outputs, each with the name of what it comes from, that would replace each other or any input."""
    read = {identity for path in inputs if (identity := _identity(path))}
    if any(output.suffix.lower() == ".zarr" for _, output in outputs):  # A store is replaced with all that it holds.
        above = {up for path in inputs for up in Path(os.path.realpath(path)).parents}
        read |= {identity for up in above if (identity := _identity(up))}
    claimed: dict[str, str] = {}
    for name, output in outputs:
        for file in io.output_files(output):
            if _identity(file) in read:
                raise InputError(f"{file} is an input, and an input is never overwritten. Choose another folder.")
            key = os.path.realpath(file)
            key = key.casefold() if sys.platform in ("darwin", "win32") else key
            if key in claimed:
                raise InputError(f"{claimed[key]} and {name} would both be written to {file}. Rename one of them.")
            claimed[key] = name


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


class Companions:
    """The masks or references in a folder, matched to images by name."""

    def __init__(self, key: str, folder: str, left_out: Collection[str | Path]) -> None:
        self.key, self.folder = key, folder
        self.found = find([folder], left_out)
        self._by_stem: dict[str, list[Found]] = defaultdict(list)
        for one in self.found:
            self._by_stem[one.stem].append(one)

    def match(self, image: Found) -> Found:
        """The one at the same place in its tree, or else at the top; the extension decides only between several."""
        if len(self.found) == 1 and self.found[0].series:
            return self.found[0]
        matches = self._by_stem.get(image.stem) or self._by_stem.get(os.path.basename(image.stem), [])
        if len(matches) > 1:
            matches = [one for one in matches if Path(one.name).name == Path(image.name).name] or matches
        if not matches:
            raise InputError(f"{self.folder} has no {self.key} named {image.stem}, for {image.name}.")
        if len(matches) > 1:
            raise InputError(f"{matches[0].name} and {matches[1].name} could both be the {self.key} of {image.name}.")
        return matches[0]
