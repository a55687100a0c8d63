"""The angles of a scan's views, from an option, a list in a file, or numbers that the scan holds."""

import re
from pathlib import Path

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import limits, matrices, paths, tables
from fairpd_cli.io.text import read_text

_DEGREE_MARK = re.compile(r"(?<=[\d.])[^\S\n\t]*(?:[°º˚]|deg(?:rees?)?\b)", re.IGNORECASE)
_RADIANS, _DEGREES = (
    re.compile(r"(?<![a-z])rad(ians?|s)?(?![a-z])|Rad(?![a-hj-z])"),
    re.compile(r"deg|°", re.IGNORECASE),
)
NAMED = re.compile(r"angle|theta|omega|tilt|rotation|^phi|θ", re.IGNORECASE)
"""What a variable or a column of angles is called."""
# A scan that turned by no more than this many degrees shows nothing. In radians it is two turns.
LEAST_SPAN = 4 * np.pi + 0.1


def listed(angles: str | Array) -> Array:
    """The degrees in a file or an array."""
    if isinstance(angles, str):
        return read_angles(angles)
    degrees = checked("angles", np.asarray(angles, float).ravel())
    if len(degrees) > 2 and np.ptp(degrees) <= LEAST_SPAN:
        raise InputError(f"angles spans only {np.ptp(degrees):.3g}, so it seems to hold radians. Give degrees.")
    return degrees


def read_angles(path: str) -> Array:
    """The degrees in a list: one row or one column, or the column of a table that its heading names."""
    file = paths.split_variable(path)[0]
    if not file.exists() and re.fullmatch(r"[-+\d\s.,;:°]+", path):
        raise InputError(f"angles takes START,END in degrees, such as 0,180, or a file, not {path[:40]!r}.")
    paths.require(file)
    if file.suffix.lower() in (".npy", ".npz", ".mat"):
        values, words = matrices.read_vector(path), paths.split_variable(path)[1] or ""
    else:
        values, words = _from_text(file)
    degrees = checked(path, np.degrees(values) if _says_radians(words) else np.asarray(values, float))
    if len(degrees) > 2 and np.ptp(degrees) <= LEAST_SPAN and not _DEGREES.search(words):
        raise InputError(
            f"{path} spans only {np.ptp(degrees):.3g}, so it seems to hold radians.\n"
            "Convert them to degrees, or put `radians` on a line above them."
        )
    return degrees


def in_degrees(values: Array, words: str) -> Array:
    """A scan's own angles. `words` are their unit or their name. Without a unit there, their span tells."""
    values = np.asarray(values, float).ravel()
    narrow = len(values) > 2 and np.ptp(values) <= LEAST_SPAN
    return np.degrees(values) if _says_radians(words) or (narrow and not _DEGREES.search(words)) else values


def checked(name: object, degrees: Array) -> Array:
    """The angles, if they are those of a rotation."""
    if len(degrees) < 2:
        raise InputError(f"{name} lists fewer than two angles. Give one for each view.")
    if not np.isfinite(degrees).all():
        raise InputError(
            f"{name}: angle {np.argmin(np.isfinite(degrees)) + 1} is not a number. Give one for each view."
        )
    if not np.ptp(degrees):
        raise InputError(f"{name}: every angle is {degrees[0]:g}, so the sample did not turn. Check --angles.")
    return degrees


def _says_radians(words: str) -> bool:
    return bool(_RADIANS.search(words) or _RADIANS.search(words.lower())) and not _DEGREES.search(words)


def _from_text(path: Path) -> tuple[Array, str]:
    """The numbers, and the words that may name their unit."""
    text = read_text(path, max_bytes=limits.MAX_HEADER_BYTES)
    bare = re.sub(r"^\s*(?:\w+\s*=\s*)?(?:(?:np\.)?array\()?\[([^\]]*)\]\)?;?\s*$", _listed, _DEGREE_MARK.sub("", text))
    lines = [line for line in text.split("\n") if re.search(r"[^\W\deE_]{2}|[°θ]", line)]
    # "1,15" is one number, unless a heading names two columns, or the lines count up in both halves.
    pairs = np.array(re.findall(r"^ *(\d{1,9}),(0|[1-9]\d{0,8}) *$", bare, re.MULTILINE), int).reshape(-1, 2)
    counting = len(pairs) > 10 and (np.diff(pairs[:, 0]) == 1).all() and (np.diff(pairs[:, 1]) > 0).all()
    headed = any(re.fullmatch(r"[^,;\t]+,\S[^,;\t]*", line) and NAMED.search(line) for line in lines)
    table = tables.parse_table(path, bare, vector=not (counting or headed))
    if min(table.shape) == 1:
        return table.ravel(), " ".join(lines[:8])
    headings = [cells for line in lines if len(cells := _cells(line)) == table.shape[1]]
    named = [
        at for at, cell in enumerate(headings[0] if headings else ()) if NAMED.search(cell) or _DEGREES.search(cell)
    ]
    if len(named) == 1:
        return table[:, named[0]], headings[0][named[0]]
    counters = (np.diff(table, axis=0) == 1).all(axis=0) & np.isin(table[0], (0, 1))
    if table.shape[1] == 2 and counters[0]:
        return table[:, 1], " ".join(lines[:8])
    raise InputError(
        f"{path} has {table.shape[1]} columns, and none is plainly the angles.\n"
        "Head one of them `angle`, or keep one number on each line."
    )


def _listed(found: re.Match[str]) -> str:
    """A list as Python, NumPy, JSON or MATLAB prints it, with one value on each line."""
    return "\n".join(re.split(r"[\s,;]+", found[1].strip()))


def _cells(line: str) -> list[str]:
    line = line.strip("#% ")
    separator = next((mark for mark in ";\t|," if mark in line), r"\s+(?![(\[])")
    return [cell for cell in re.split(separator.replace("|", r"\|"), line) if cell.strip(' "')]
