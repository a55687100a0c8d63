"""The report page: one file that opens offline. Every piece of text is escaped by the template."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any

from fairpd_cli._version import __version__
from fairpd_cli.report import tables


@dataclass(frozen=True)
class Card:
    """One restored view, and its error map, as PNG."""

    title: str
    scores: str
    after: bytes
    error: bytes | None


@dataclass(frozen=True)
class Strip:
    """One view of the input and of every answer to it."""

    title: str
    aspect: float
    before: bytes
    reference: bytes | None
    error_range: float
    cards: Sequence[Card]
    removed: tuple[bytes, float] | None = None
    """The input minus the only answer, and the value that is white in it."""
    uncertainty: tuple[bytes, float] | None = None
    """The expected error of the only answer, and the value that is yellow in it."""


@dataclass(frozen=True)
class Blur:
    """One view of a PSF, as PNG."""

    title: str
    picture: bytes


@dataclass(frozen=True)
class Section:
    """The plots, as a description and a PNG each, and the pictures of one setting."""

    title: str
    plots: Sequence[tuple[str, bytes]]
    strips: Sequence[Strip] = ()


@dataclass(frozen=True)
class Page:
    """A whole report. A row that has `marked` set is highlighted."""

    title: str
    rows: Sequence[tables.Row]
    columns: Sequence[str]
    sections: Sequence[Section]
    config: str
    notes: Sequence[str] = ()
    alone: bool = False
    """Whether it shows a single run, whose pictures come first and large."""
    blurs: Sequence[Blur] = ()
    thumbnail: bytes | None = None
    """A JPEG for a contact sheet."""
    opening: str = ""
    """What was found and done, in plain sentences."""
    whole: tuple[bytes, bytes] | None = None
    """The input and the answer with every pixel, where the strips show them reduced."""


def render_page(page: Page) -> str:
    """The page as HTML."""
    script = _source("report.js")
    return render(
        "report.html",
        page=page,
        numeric={column for column in page.columns if tables.is_numeric(page.rows, column)},
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
    )


def render(template: str, **values: Any) -> str:
    """One of the templates, filled in."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "picture": _address,
        "line": tables.printable,
        "readable": tables.readable,
    }
    return environment.from_string(_source(template)).render(version=__version__, style=_source("report.css"), **values)


def _source(name: str) -> str:
    return (resources.files(__package__) / "templates" / name).read_text("utf-8")


def _address(picture: bytes) -> str:
    return f"data:image/{'png' if picture[1:4] == b'PNG' else 'jpeg'};base64,{_base64(picture)}"


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
