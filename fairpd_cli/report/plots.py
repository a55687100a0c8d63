"""Line plots of runs. Matplotlib is imported on first use, and needs no display."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fairpd_cli.core.solvers.registry import METHODS
from fairpd_cli.io import atomic
from fairpd_cli.report.tables import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

History = Sequence[Mapping[str, Any]]
"""The rows of a log."""

LABELS = {
    "objective": "objective",
    "error": "relative objective error",
    "gap": "duality gap",
    "change": "relative change",
    "snr": "SNR (dB)",
    "psnr": "PSNR (dB)",
    "ssim": "SSIM",
}
_LOGARITHMIC = ("objective", "error", "gap", "change")
# From the Okabe-Ito palette, which colour-blind readers can tell apart.
_COLOURS = {"cv": "#0072b2", "pdfp": "#d55e00", "afba": "#009e73", "pd3o": "#cc79a7"}
# Three of the originals often coincide. Lines that get thinner as they are drawn leave each one visible.
_WIDTHS = {"cv": 1.5, "pdfp": 2.6, "afba": 1.8, "pd3o": 1.1}
_PANEL = (4.4, 3.3)
_WIDE_RANGE = 30
"""An axis of iterations or seconds is logarithmic when the longest run is this many times the shortest."""


@dataclass(frozen=True)
class Line:
    """A named set of rows, and Matplotlib's keywords for drawing it."""

    label: str
    rows: History
    style: Mapping[str, Any]


def method_style(name: str) -> dict[str, Any]:
    """An original method is dashed and its fair form solid, in the same colour; `auto` is black."""
    if name not in METHODS:
        return {"color": "black", "linestyle": "-", "linewidth": 1.5}
    method = METHODS[name]
    dashes = "-" if method.fair else "--"
    return {"color": _COLOURS[method.variant], "linestyle": dashes, "linewidth": _WIDTHS[method.variant]}


def ramp_styles(count: int) -> list[dict[str, Any]]:
    """The styles of several runs of the same method."""
    from matplotlib import colormaps

    return [{"color": colormaps["viridis"](place)} for place in np.linspace(0, 0.9, count)]


def first_plane(history: History) -> list[Any]:
    """The rows of a log that belong to its first plane, which for most images is all of them."""
    return [row for row in history if not row.get("plane")]


def history_figure(history: History) -> Figure:
    """Each measure in one run's log, against the iteration."""
    names = [name for name in ("objective", "gap", "change", "psnr", "ssim") if _known(history, name)]
    if "gap" in names and "change" in names:
        names.remove("change")
    names = names or ["objective"]
    figure, panels = new_figure(len(names), columns=2 if len(names) == 4 else len(names))
    for axes, name in zip(panels, names, strict=True):
        _curves(axes, [Line("", history, {"color": _COLOURS["cv"]})], "iteration", name)
    return figure


def write_curves(history: History, path: str | os.PathLike[str]) -> None:
    """Plot one run's log, in the format that the path's extension names."""
    content = render(history_figure(first_plane(history)), os.path.splitext(path)[1][1:])
    with atomic.replacing(path) as temporary:
        temporary.write_bytes(content)


def race_figure(lines: Sequence[Line], measure: str, title: str = "") -> Figure:
    """One measure of several runs, against iterations and against seconds."""
    figure, panels = new_figure(2, title=title)
    for axes, clock in zip(panels, ("iteration", "seconds"), strict=True):
        _curves(axes, lines, clock, measure)
    _legend(figure, panels[0], lines)
    return figure


def sweep_figure(lines: Sequence[Line], key: str, values: Sequence[Any], title: str = "") -> Figure:
    """Iterations and seconds against a swept value. A cross marks a run that did not converge."""
    numeric = all(isinstance(value, int | float) and not isinstance(value, bool) for value in values)
    places = np.array(values, float) if numeric else np.arange(len(values))
    order = np.argsort(places)
    figure, panels = new_figure(2, title=title)
    for axes, name in zip(panels, ("iterations", "seconds"), strict=True):
        for line in lines:
            axes.plot(places[order], _column(line.rows, name)[order], marker="o", markersize=3.5, **line.style)
        for line in lines:
            short = ~np.array([row["converged"] for row in line.rows], bool)
            axes.plot(places[short], _column(line.rows, name)[short], "x", markersize=8, color=line.style["color"])
        axes.set_xlabel(printable(key), parse_math=False)
        axes.set_ylabel(name)
        if _spans_decades(np.concatenate([_column(line.rows, name) for line in lines])):
            axes.set_yscale("log")
        else:
            axes.set_ylim(bottom=0)
        if not numeric:
            axes.set_xticks(places, [_short(str(value), 24) for value in values], parse_math=False)
        elif _spans_decades(places):
            axes.set_xscale("log")
    _legend(figure, panels[0], lines)
    return figure


def render(figure: Figure, kind: str) -> bytes:
    """The figure as the content of a `png` or `pdf` file."""
    from matplotlib import rc_context

    buffer = io.BytesIO()
    # Publishers refuse the Type 3 fonts that are Matplotlib's default.
    with rc_context({"pdf.fonttype": 42}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind, dpi=120)
    figure.set_layout_engine("none")  # The layout is half of the work, and serves the next format too.
    return buffer.getvalue()


def new_figure(count: int, columns: int = 2, title: str = "") -> tuple[Figure, list[Axes]]:
    """A figure with this many empty plots."""
    from matplotlib.figure import Figure

    rows = -(-count // columns)
    figure = Figure(figsize=(_PANEL[0] * columns, _PANEL[1] * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for axes in panels:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    if title:
        figure.suptitle(_short(title, 90), parse_math=False, usetex=False, fontsize="medium")
    return figure, panels


def _curves(axes: Axes, lines: Sequence[Line], clock: str, measure: str) -> None:
    series = [(_column(line.rows, clock), _column(line.rows, measure)) for line in lines]
    everything = np.concatenate([values for _, values in series])
    logarithmic = measure in _LOGARITHMIC and bool((everything > 0).any())
    if measure == "objective":
        logarithmic = _spans_decades(everything)
    for line, (times, values) in zip(lines, series, strict=True):
        if logarithmic:
            values = np.where(values > 0, values, np.nan)
        axes.plot(times, values, marker="o" if len(times) < 3 else None, **line.style)
    if logarithmic:
        axes.set_yscale("log")
    if _spans_decades(np.array([times[-1] for times, _ in series if len(times)])):
        axes.set_xscale("log")
    elif clock == "iteration":
        axes.locator_params(axis="x", integer=True, nbins=6)
    axes.set(xlabel=clock, ylabel=LABELS[measure])


def _legend(figure: Figure, axes: Axes, lines: Sequence[Line]) -> None:
    labels = [_short(line.label, 40) for line in lines]
    legend = figure.legend(axes.lines[: len(lines)], labels, loc="outside right center", frameon=False, handlelength=3)
    for text in legend.get_texts():
        text.set(parse_math=False, usetex=False)


def _column(history: History, name: str) -> Any:
    """A column as floats, with NaN for whatever cannot be drawn."""
    values = np.array([row.get(name) for row in history], float)
    return np.where(np.abs(values) < 1e200, values, np.nan)


def _known(history: History, name: str) -> bool:
    return bool(np.isfinite(_column(history, name)).any())


def _spans_decades(values: Any) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and values.min() > 0 and values.max() > _WIDE_RANGE * values.min())


def _short(text: str, limit: int) -> str:
    text = printable(text)
    return text if len(text) <= limit else "…" + text[1 - limit :]
