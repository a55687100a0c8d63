"""The contact sheet of a folder: a small before-and-after of each file, which links to its page."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from fairpd_cli.report.html import render

_THUMBNAIL = re.compile(rb'<meta name="thumbnail" content="(data:image/jpeg;base64,[\w+/=]+)">')
_HEAD_BYTES = 1 << 18
"""A page has its thumbnail within these."""


@dataclass(frozen=True)
class Entry:
    """One input. It has no page if it failed before anything was written."""

    name: str
    status: str
    remarks: Sequence[str]
    page: Path | None


def render_sheet(title: str, entries: Sequence[Entry], path: Path) -> str:
    """The sheet that is to be saved at `path`. Its links are relative, so that it can move with the pages."""
    folder = os.path.realpath(path.parent)

    def link(page: Path) -> str:
        return "./" + quote(os.fsencode(Path(os.path.relpath(os.path.realpath(page), folder)).as_posix()))

    shown = [(entry, entry.page and link(entry.page), entry.page and _thumbnail(entry.page)) for entry in entries]
    return render("sheet.html", title=title, entries=shown)


def _thumbnail(page: Path) -> str | None:
    try:
        with page.open("rb") as file:
            found = _THUMBNAIL.search(file.read(_HEAD_BYTES))
    except OSError:
        return None
    return found[1].decode() if found else None
