"""The report page: one file that opens offline. Every piece of text is escaped by the template."""

import base64
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources

from fairpd_cli._version import __version__
from fairpd_cli.report import tables


@dataclass(frozen=True)
class Card:
    """One restored view, and its error map, as PNG."""

    title: str
    scores: str
    after: bytes
    error: bytes


@dataclass(frozen=True)
class Strip:
    """One view of the input and of every answer to it."""

    title: str
    aspect: float
    before: bytes
    reference: bytes | None
    error_range: float
    cards: Sequence[Card]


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


def render_page(page: Page) -> str:
    """The page as HTML."""
    import jinja2

    folder = resources.files(__package__) / "templates"
    template, script, style = ((folder / f"report.{kind}").read_text("utf-8") for kind in ("html", "js", "css"))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "png": lambda content: f"data:image/png;base64,{_base64(content)}",
        "line": tables.printable,
        "readable": tables.readable,
    }
    return environment.from_string(template).render(
        page=page,
        numeric={column for column in page.columns if tables.is_numeric(page.rows, column)},
        version=__version__,
        style=style,
        script=script,
        script_hash=_base64(hashlib.sha256(script.encode()).digest()),
    )


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()
