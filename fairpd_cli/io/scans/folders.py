"""A scan as a folder with one picture for each frame."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import paths
from fairpd_cli.io.files import probe, read_image
from fairpd_cli.io.scans.scan import Frames, Scan

_FLAT = re.compile(r"flat|white|(?<![a-z])(ob|open(beam)?|ref(hst)?)(?![a-z])", re.IGNORECASE)
_DARK = re.compile(r"dark|(?<![a-z])(di|dc)(?![a-z])", re.IGNORECASE)


def read_scan(folder: Path) -> Scan:
    """The projections are the files that differ only in their numbers. Fields are known by their names."""
    series: dict[str, list[Path]] = {}
    for file in pictures(folder):
        series.setdefault(re.sub(r"\d+", "#", file.name), []).append(file)
    name = max(series, key=lambda key: len(series[key]))
    projections, common = series.pop(name), set(re.findall(r"[a-z]+", name.lower()))

    def field(pattern: re.Pattern[str]) -> list[Path]:
        # A sample called "white_oak" puts that word in every name.
        words = {key: set(re.findall(r"[a-z]+", key.lower())) - common for key in series}
        return [file for key in words if any(map(pattern.search, words[key])) for file in series.pop(key)]

    darks, flats = field(_DARK), field(_FLAT)
    if others := [key for key, files in series.items() if len(files) > 1]:
        raise InputError(
            f"{folder} holds the series {name} and {others[0]}, and only flats and darks go with one scan.\n"
            "Move one to another folder. To reconstruct each file by itself, give -o a folder."
        )
    return Scan(str(folder), frames(projections), frames(flats) if flats else None, frames(darks) if darks else None)


def pictures(folder: Path) -> list[Path]:
    """In the order of their numbers, so that 10 follows 9."""
    files = [file for file in folder.iterdir() if paths.is_image_file(file)]
    if not files:
        raise InputError(f"{folder} holds no pictures. Name a scan's file, or a folder of its projections.")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(20), file.name))


def frames(files: list[Path]) -> Frames:
    """One from each file."""
    shape = probe(files[0]).shape
    if len(shape) != 2:
        raise InputError(
            f"{files[0]} has the shape {shape}, and is not one grey frame of a scan.\n"
            "To reconstruct each file by itself, give -o a folder."
        )
    return Frames((len(files), *shape), partial(_read, files, shape))


def _read(files: list[Path], shape: tuple[int, ...], rows: slice) -> Array:
    parts = []
    for file in files:
        if (frame := read_image(file).data).shape != shape:
            raise InputError(f"{file} has the shape {frame.shape}, but {files[0].name} has {shape}. Move it away.")
        parts.append(frame[rows].copy())
    return np.stack(parts)
