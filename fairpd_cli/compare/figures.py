"""The plots of a comparison."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from fairpd_cli.compare.runs import Comparison, Heat
from fairpd_cli.report import plots
from fairpd_cli.report.plots import Line
from fairpd_cli.report.tables import readable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Past this many settings, only the first get curves and sweep plots of their own. Each figure takes half a second.
MOST_PLOTTED = 24


@dataclass(frozen=True)
class Plot:
    """A figure in both formats."""

    name: str
    description: str
    png: bytes
    pdf: bytes


def describe(values: Mapping[str, Any]) -> str:
    """Swept values as a title."""
    return ", ".join(f"{key} = {readable(value)}" for key, value in values.items())


def heat_plots(heat: Heat) -> Iterator[Plot]:
    """Objective error, SNR and SSIM of the methods at one setting."""
    lines = [Line(method, _with_error(heat, method), plots.method_style(method)) for method in heat.histories]
    yield from _races(lines, heat.setting.prefix, describe(heat.setting.values))


def overlaid_plots(heats: Sequence[Heat], method: str) -> Iterator[Plot]:
    """The same for a single method, with a line for each setting."""
    lines = [
        Line(", ".join(map(readable, heat.setting.values.values())), _with_error(heat, method), style)
        for heat, style in zip(heats, plots.ramp_styles(len(heats)), strict=True)
        if method in heat.histories
    ]
    yield from _races(lines, "", f"{method}, by {', '.join(heats[0].setting.values)}")


def sweep_plots(comparison: Comparison) -> Iterator[Plot]:
    """Iterations and seconds against each swept key, once for each combination of the other keys."""
    for key in comparison.plan.keys:
        groups: dict[str, list[Heat]] = {}
        for heat in comparison.heats:
            others = {name: value for name, value in heat.setting.values.items() if name != key}
            groups.setdefault(describe(others), []).append(heat)
        for title, heats in list(groups.items())[:MOST_PLOTTED]:
            if len(heats) > 1:
                lines = [
                    Line(method, [heat.rows[index] for heat in heats], plots.method_style(method))
                    for index, method in enumerate(comparison.plan.methods)
                ]
                figure = plots.sweep_figure(lines, key, [heat.setting.values[key] for heat in heats], title)
                prefix = heats[0].setting.prefix if len(groups) > 1 else ""
                yield _rendered(figure, f"{prefix}sweep-{key.replace('.', '-')}", f"the cost against {key}")


def _races(lines: list[Line], prefix: str, title: str) -> Iterator[Plot]:
    known = {name for line in lines for row in line.rows[:1] for name in row}
    measures = {"objective": "error" if "error" in known else "objective", "snr": "snr", "ssim": "ssim"}
    for name, measure in measures.items():
        if measure in known:
            description = f"{plots.LABELS[measure]} against iterations and seconds"
            yield _rendered(plots.race_figure(lines, measure, title), prefix + name, description)


def _with_error(heat: Heat, method: str) -> plots.History:
    history, least = heat.histories[method], heat.minimum
    return [{**row, "error": (row["objective"] - least) / abs(least)} for row in history] if least else history


def _rendered(figure: Figure, name: str, description: str) -> Plot:
    return Plot(name, description, plots.render(figure, "png"), plots.render(figure, "pdf"))
