"""The images behind a list of files, folders and globs that belong together."""

import glob
import os
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from fairpd_cli.errors import InputError
from fairpd_cli.io import paths, registry, samples


def images_in(given: str | list[str]) -> list[str]:
    """One name for each image, in the order given. Within a folder or a glob, frame9 comes before frame10.

    A DICOM series goes by its first slice. A folder that holds no image is searched one level down, where series lie.
    """
    names, found = [given] if isinstance(given, str) else given, []
    for name in names:
        if samples.is_sample(name) or os.path.lexists(paths.split_variable(name)[0]) or not re.search(r"[*?[]", name):
            members = (
                _in_folder(name, deeper=True)
                if _is_folder(name)
                else [name] * (len(names) == 1 or not _is_sidecar(name))
            )
        else:
            members = [one for match in _in_order(glob.glob(name, recursive=True)) for one in _taken(match)]
            if not members:
                raise InputError(f"{name} matches no image. Check the name.")
        if not members and _is_folder(name):
            raise InputError(f"{name} holds no image. Check the name.")
        found += members
    return found


def with_slices(names: list[str]) -> dict[str, str | list[Path]]:
    """Each name with what reads it. The first slice named of a DICOM series stands for it all, and the others go."""
    in_folder = cache(paths.dicom_series)
    found: dict[str, str | list[Path]] = {}
    for name in names:
        series = in_folder(Path(name).parent) if os.path.isfile(name) and paths.is_dicom(name) else []
        files = next((files for files in series if Path(name) in files), None)
        if files is None or all(files is not earlier for earlier in found.values()):
            found[name] = files or name
    return found


def _is_folder(name: str) -> bool:
    return os.path.isdir(name) and not registry.is_zarr(Path(name))


def _is_sidecar(name: str) -> bool:
    """Whether it is what a shell's * brings along."""
    is_known = paths.is_image_file(name) or registry.by_suffix(Path(name))
    return os.path.isfile(name) and not is_known and not registry.by_content(registry.head(Path(name)))


def _taken(name: str) -> list[str]:
    return _in_folder(name) if _is_folder(name) else [name] * (paths.is_image_file(name) or os.path.isdir(name))


def _in_folder(folder: str, deeper: bool = False) -> list[str]:
    try:
        members = _in_order(os.path.join(folder, name) for name in os.listdir(folder) if not name.startswith("."))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {str(error.strerror).lower()}.") from error
    series = {str(file): files for files in paths.dicom_series(folder) for file in files}
    files = [name for name in members if not _is_folder(name) and _taken(name)]
    found = [name for name in files if (own := str(Path(name))) not in series or own == str(series[own][0])]
    return found or [name for member in members if deeper and _is_folder(member) for name in _in_folder(member)]


def _in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: (re.sub(r"\d+", lambda digits: digits[0].zfill(30), name.lower()), name))
