"""A matrix from text, as programs and spreadsheets write it. What could be read in two ways is refused or reported."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import guard, limits
from fairpd_cli.io.text import read_text

_SAMPLED_LINES = 50
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_SPELLINGS = _FULL_WIDTH | str.maketrans("−–’\u00a0\u202f\u2009\u3000", "--'    ", "\u200b\ufeff")
_WORD_AND_NUMBER = re.compile(r"\D+[\s<>~=][-+]?[\d.,]*\d")
_NUMERIC = re.compile(r"[-+(]?[\d.,' ]*\d[\d.,' ]*(?:[eEdD][-+]?\d+)?[-)]?")
_MISSING = re.compile(r"[-+]?(nan|inf|infinity|n/?a|null|none|#[a-z/0]+[!?]?|-|\?)", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+(]?[1-9]\d{{0,2}}(?:[{mark}' ]\d{{3}})+\)?") for mark in ".,"}


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]


def read_table(path: Path, *, vector: bool = False) -> Array:
    """A 2-D array of doubles. With `vector`, lines such as "1,5" are one number each, not two."""
    return parse_table(path, read_text(path, max_bytes=limits.MAX_TEXT_BYTES), vector=vector)


def parse_table(path: Path, text: str, *, vector: bool = False) -> Array:
    """The same from the text of that file."""
    text = text if text.isascii() else text.translate(_SPELLINGS)
    lines = [
        (number, line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;|"`') and not (line.lstrip().startswith(("#", "%")) and not _MISSING.match(line.lstrip()))
    ]
    declared = re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0][1], re.IGNORECASE) if lines else None
    lines = lines[1:] if declared else lines
    if not lines:
        raise InputError(f"{path} holds no numbers.")
    separator = declared[1] if declared else _separator([line for _, line in lines[-_SAMPLED_LINES:]], vector)
    if (plain := _read_plain(lines, separator)) is not None:
        return plain
    above, rows = _body(path, [_Row(number, _split(line, separator)) for number, line in lines])
    columns = _columns(path, above, rows)
    rows = [_Row(row.line, [row.cells[column] for column in columns]) for row in rows]
    mark = _decimal_mark(path, rows, separator)
    return np.array([[_number(path, row, column, mark) for column in range(len(row.cells))] for row in rows])


def _separator(lines: list[str], vector: bool) -> str:
    """The separator of the last lines, which are data. A space stands for any run of blanks."""
    bare = [re.sub(r'"[^"]*"', "0.0", line).strip(" ") for line in lines]
    bare = [line for line in bare if re.search(r"\d", line) and not re.search(r"[^\W\deEdD_]{2}", line)] or bare
    for separator in ";\t|":
        if sum(separator in line.strip() for line in bare) > len(bare) / 2:
            return separator
    if not any("," in line for line in bare):
        return " "
    words = [word for line in bare for word in line.strip(";\t| ").split()]
    if all(re.fullmatch(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?", word) for word in words):
        # Perhaps decimal commas. As separators they would give ragged rows, cells with a space, or integers like 05.
        spaced, ragged = len(words) > len(bare), any("," not in word for word in words)
        if spaced or ragged or (vector and len(bare) > 1) or any(re.search(r",0\d", word) for word in words):
            return " " if spaced else ";"
    return ","


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    cells = (
        next(csv.reader([line], delimiter=separator, skipinitialspace=True)) if '"' in line else line.split(separator)
    )
    return [cell.strip().removeprefix("=").strip('"').lstrip("'").strip() for cell in cells]


def _read_plain(lines: list[tuple[int, str]], separator: str) -> Array | None:
    """NumPy's parser, for large files: bare numbers with the usual decimal mark, under one header at most."""
    first = _split(lines[0][1], separator)
    body = [line for _, line in lines[_is_heading(first) :]]
    if not body or not first[0] or _counts_up(first) or _WORD_AND_NUMBER.match(lines[0][1]):
        return None
    if separator == ";":
        if any("." in line for line in body):
            return None
        body = [line.replace(",", ".") for line in body]
    try:
        return np.loadtxt(body, delimiter=None if separator == " " else separator, comments=None, ndmin=2)
    except ValueError:
        return None


def _is_value(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell) or _MISSING.fullmatch(cell))


def _is_heading(cells: Sequence[str]) -> bool:
    """Words only. A cell that starts like a number may be a mistyped one, and must not vanish as a header."""
    return not any(_is_value(cell) or re.fullmatch(r"[-+]?[.,]?\d\S*", cell) for cell in cells)


def _counts_up(cells: list[str]) -> bool:
    """Whether these are the labels that pandas gives by default."""
    return len(cells) > 1 and cells == [str(index) for index in range(len(cells))]


def _has_integer(row: _Row) -> bool:
    return any(cell.lstrip("-").isdecimal() for cell in row.cells)


def _filled(row: _Row) -> int:
    return sum(map(bool, row.cells))


def _body(path: Path, rows: list[_Row]) -> tuple[list[_Row], list[_Row]]:
    """The titles and headers, and the rows of numbers. Notes under the table are left out."""
    width = max(map(_filled, rows[-_SAMPLED_LINES:][len(rows) > 1 :]))

    def is_above(row: _Row) -> bool:
        words = [cell for cell in row.cells if cell not in ("", "-")]  # A dash is the unit of a pure number.
        if not words:
            return row is not rows[0] and width > 1
        return _is_heading(words) or (_is_heading(words[:1]) and _filled(row) != width)

    start = next((at for at, row in enumerate(rows) if not is_above(row)), len(rows))
    above, rows = rows[:start], rows[start:]
    while rows and _filled(rows[-1]) < width and _is_heading(rows[-1].cells):
        rows = rows[:-1]
    if not rows:
        raise InputError(f"{path} holds no numbers.")
    if width == 1 and above and _WORD_AND_NUMBER.fullmatch(title := " ".join(above[-1].cells).strip()):
        guard.warn(f"{path}: {title!r} on line {above[-1].line} was taken as a header, not as a value.")
    if len(rows) > 1 and not rows[0].cells[0] and all(row.cells[0] for row in rows[1:]):
        if _counts_up(rows[0].cells[1:]) or rows[0].cells[1:] == ["0"]:
            return rows[:1], rows[1:]
    elif len(rows) > 1 and _counts_up(rows[0].cells) and not any(_has_integer(row) for row in rows[1:]):
        guard.warn(f"{path}: line {rows[0].line} counts 0, 1 and so on, and was taken as a header.")
        return rows[:1], rows[1:]
    return above, rows


def _columns(path: Path, above: list[_Row], rows: list[_Row]) -> list[int]:
    """The columns of numbers: not the margins, the row labels or the remarks."""
    columns = list(zip_longest(*(row.cells for row in rows), fillvalue=""))
    names = above[-1].cells if above and len(above[-1].cells) == len(columns) else []
    used = [at for at, cells in enumerate(columns) if any(cells)]
    unnamed = bool(names) and not names[used[0]] and all(names[at] for at in used[1:])
    index = unnamed and all(map(str.isdecimal, columns[used[0]]))
    labels = all(columns[used[0]]) and _is_heading(columns[used[0]])
    used = used[len(used) > 1 and (index or labels) :]
    numeric = [at for at in used if not _is_heading(columns[at])] if len(rows) > 1 else used
    if not numeric:
        raise InputError(f"{path} holds no numbers.")
    for at in range(used[0], len(columns)):
        if at not in numeric and (at <= used[-1] or (names and names[at])):
            guard.warn(f"{path}: column {at + 1} has no numbers, and was left out.")
    for row in rows:
        if len(row.cells) <= numeric[-1]:
            longest = max(rows, key=_filled)
            raise InputError(
                f"{path}: line {row.line} has {_filled(row)} values, but line {longest.line} has {_filled(longest)}. "
                "Every row needs the same number."
            )
    return numeric


def _decimal_mark(path: Path, rows: list[_Row], separator: str) -> str:
    """The point or the comma, from the cells that can be read in one way only."""
    evidence: dict[str, tuple[int, str]] = {}
    unsure: dict[str, tuple[int, str]] = {}
    for row in rows:
        for cell in row.cells:
            mark = "," if cell.rfind(",") > cell.rfind(".") else "."
            if mark in cell and _NUMERIC.fullmatch(cell):
                if cell.count(mark) > 1:
                    if _GROUPED[mark].fullmatch(cell):
                        evidence.setdefault(".,".replace(mark, ""), (row.line, cell))
                else:
                    (unsure if _GROUPED[mark].fullmatch(cell) else evidence).setdefault(mark, (row.line, cell))
    if len(evidence) > 1:
        (line, cell), (other_line, other) = evidence.values()
        raise InputError(
            f"{path} mixes decimal marks: {cell!r} on line {line} and {other!r} on line {other_line}. Use one of them."
        )
    if evidence:
        return next(iter(evidence))
    usual = "," if separator == ";" and "," in unsure else "."
    if doubtful := unsure.get("." if separator == ";" else ","):
        raise InputError(
            f"{path}: {doubtful[1]!r} on line {doubtful[0]} could have a decimal mark or a thousands separator. "
            "Save the file with commas between the values, decimal points and no thousands separators."
        )
    return usual


def _number(path: Path, row: _Row, column: int, mark: str) -> float:
    cell, other = row.cells[column], ".,".replace(mark, "")
    text = cell
    if _NUMERIC.fullmatch(cell):
        text = re.sub(r"^\((.*)\)$|^(.*)-$", r"-\1\2", cell)  # An accountant's two ways to write a minus.
        whole, _, fraction = text.partition(mark)
        if _GROUPED[other].fullmatch(whole):
            whole = re.sub(r"[.,' ]", "", whole)
        text = "" if other in whole else (whole + "." * (mark in text) + fraction).lower().replace("d", "e")
    try:
        return float(text.replace("_", "?"))
    except ValueError:
        cause = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
        raise InputError(f"{path}: on line {row.line}, value {column + 1}, {cause}. Put a number there.") from None
