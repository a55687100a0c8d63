"""One table as CSV, Markdown, LaTeX or aligned text. Whatever a cell holds stays text in each of them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

Row = Mapping[str, Any]

# How a column is rounded for reading. CSV keeps every digit.
_FORMATS = {"objective": ".7g", "gap": ".1e", "snr": ".2f", "psnr": ".2f", "ssim": ".4f"}
_FORMATS |= dict.fromkeys(("seconds", "total_seconds", "estimated_error"), ".3g")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # At the start of a row these would be read as arguments of \\.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def printable(text: str) -> str:
    """One line of valid Unicode: control characters and the undecodable bytes of a file name become escapes."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def csv_cell(value: Any) -> str:
    """A value for a CSV writer. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if _absent(value):
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    text = str(value).encode(errors="backslashreplace").decode()
    formula = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(tuple("=+-@＝＋－＠"))
    return f"'{text}" if formula and not _NUMBER.fullmatch(text) else text


def readable(value: Any, column: str = "") -> str:
    """A value rounded for people, on one line, not yet escaped for any markup."""
    if _absent(value):
        return ""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format(value, _FORMATS.get(column, "g"))
    return printable(str(value))


def is_numeric(rows: Iterable[Row], column: str) -> bool:
    """Whether a column holds numbers only, and so is set flush right."""
    return all(isinstance(row.get(column), int | float | None) for row in rows)


def to_csv(rows: Iterable[Row], columns: Sequence[str]) -> str:
    """CSV with a header line and CRLF line ends; write it with `newline=""`."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(csv_cell, columns))
    writer.writerows([csv_cell(row.get(column)) for column in columns] for row in rows)
    return buffer.getvalue()


def to_text(rows: Sequence[Row], columns: Sequence[str]) -> str:
    """Aligned columns for a terminal."""
    return "".join("  ".join(line).rstrip() + "\n" for line in _aligned(_cells(rows, columns), rows, columns))


def to_markdown(rows: Sequence[Row], columns: Sequence[str]) -> str:
    """A pipe table."""
    markup = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")
    cells = [[markup.sub(r"\\\g<0>", cell) for cell in line] for line in _cells(rows, columns)]
    head, *body = _aligned(cells, rows, columns)
    rule = [
        "-" * max(len(title) - 1, 1) + (":" if is_numeric(rows, column) else "-")
        for title, column in zip(head, columns, strict=True)
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in (head, rule, *body))


def to_latex(rows: Sequence[Row], columns: Sequence[str]) -> str:
    """A `tabular` that needs no package."""
    escapes = str.maketrans(_LATEX)
    head, *body = (" & ".join(cell.translate(escapes) for cell in line) + r" \\" for line in _cells(rows, columns))
    layout = "".join("r" if is_numeric(rows, column) else "l" for column in columns)
    lines = [rf"\begin{{tabular}}{{{layout}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
    return "\n".join(lines) + "\n"


def _absent(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def _cells(rows: Sequence[Row], columns: Sequence[str]) -> list[list[str]]:
    return [list(map(printable, columns)), *([readable(row.get(name), name) for name in columns] for row in rows)]


def _aligned(cells: list[list[str]], rows: Sequence[Row], columns: Sequence[str]) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    pads = [str.rjust if is_numeric(rows, column) else str.ljust for column in columns]
    return [[pad(cell, width) for cell, pad, width in zip(line, pads, widths, strict=True)] for line in cells]
