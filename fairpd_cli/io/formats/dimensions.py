"""The names that Zarr, netCDF and HDF5 files give to an array's dimensions."""

import re
from collections.abc import Sequence

_NAMES = {
    "T": r"t|times?|time_.*|.*_time|frames?|dates?|timepoints?",
    "C": r"c|ch|channels?",
    "Z": r"z|depth|slices?",
    "Y": r"y|rows?|height|lat|latitude",
    "X": r"x|col(umn)?s?|width|lon|longitude",
    "S": r"s|rgb",
    "B": r"bands?|wavelengths?|energy( loss)?",
}
USUAL = {"T": "t", "C": "c", "Z": "z", "Y": "y", "X": "x", "S": "s", "B": "band"}
"""The name that is written for each axis."""


def letter(name: object) -> str:
    """The axis of this name, or nothing."""
    return next((axis for axis, names in _NAMES.items() if re.fullmatch(names, str(name).strip().lower())), "")


def letters(names: Sequence[object]) -> str | None:
    """The axes, if every name is known, none comes twice, and rows and columns are among them."""
    axes = "".join(map(letter, names))
    return axes if len(set(axes)) == len(names) and set("YX") <= set(axes) else None
