"""A comparison's folder: its tables, plots and page."""

import os
from collections.abc import Iterable
from pathlib import Path

from fairpd_cli.compare import figures
from fairpd_cli.compare.plan import Plan
from fairpd_cli.compare.runs import Comparison, check_inputs, run_plan
from fairpd_cli.config import config_text
from fairpd_cli.config.files import named_files
from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic
from fairpd_cli.pipeline import Follower
from fairpd_cli.pipeline.write.outputs import PathLike, protect
from fairpd_cli.report import tables
from fairpd_cli.report.html import Page, Section, Strip, render_page

_TOP_FILES = ("results.csv", "results.md", "results.tex", "report.html")


def compare(
    plan: Plan, folder: PathLike, *, repeat: int = 0, follower: Follower | None = None, keep: Iterable[PathLike] = ()
) -> Comparison:
    """Run the plan and write everything to the folder. Neither an input nor a file of `keep` is replaced."""
    _check_folder(plan, Path(folder), list(keep))
    check_inputs(plan)
    comparison = run_plan(plan, Path(folder), repeat, follower)
    contents = _contents(comparison)
    with atomic.replacing_all(*(Path(folder, name) for name in contents)) as temporaries:
        for temporary, content in zip(temporaries, contents.values(), strict=True):
            temporary.write_bytes(content)
    return comparison


def _check_folder(plan: Plan, folder: Path, keep: list[PathLike]) -> None:
    if os.path.exists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is a file, and compare writes a folder of results. Name a folder.")
    places = [folder / "plots", *(folder / each.folder(method) for each in plan.settings for method in plan.methods)]
    outputs = [folder / name for name in _TOP_FILES]
    for path in (*outputs, *(place / "log.csv" for place in places)):
        atomic.check_writable(path)
    read = {file for setting in plan.settings for file in named_files(setting.config)}
    protect(plan.config, outputs, [*keep, *read])
    written = set(map(os.path.realpath, places))
    for file in (*keep, *read):
        if {os.path.dirname(os.path.realpath(file)), os.path.realpath(os.path.dirname(file))} & written:
            raise InputError(f"{file} is an input, in a folder that compare would write to. Choose another output.")


def _contents(comparison: Comparison) -> dict[str, bytes]:
    plan, heats, rows, columns = comparison.plan, comparison.heats, comparison.rows, comparison.columns
    overview = list(figures.sweep_plots(comparison))
    overlaid = len(plan.methods) == 1 and len(heats) > 1
    if overlaid:
        overview += figures.overlaid_plots(heats[: figures.MOST_PLOTTED], plan.methods[0])
    drawn = [
        [] if overlaid or index >= figures.MOST_PLOTTED else list(figures.heat_plots(heat))
        for index, heat in enumerate(heats)
    ]
    notes = list(comparison.notes)
    if any(row["marked"] for row in rows):
        notes.insert(0, "A shaded row did not meet its stop rule. In a plot against a swept value it is a cross.")
    if len(heats) > figures.MOST_PLOTTED:
        notes.append(f"Only the first {figures.MOST_PLOTTED} settings have curves. Every run's log is in its folder.")

    parts: list[tuple[str, list[figures.Plot], list[Strip]]] = [("Across the sweep", overview, [])]
    parts += [
        (figures.describe(heat.setting.values) or "Results", own, heat.gallery.strips())
        for heat, own in zip(heats, drawn, strict=True)
    ]
    sections = [
        Section(title, [(plot.description, plot.png) for plot in own], strips)
        for title, own, strips in parts
        if own or strips
    ]
    source = plan.config.input or "generated data"
    source = "several inputs" if "input" in plan.keys or isinstance(source, list) else source
    page = Page(
        f"{plan.config.problem}: {source}", rows, comparison.used_columns, sections, config_text(plan.config), notes
    )
    texts = (
        tables.to_csv(rows, [*columns, "folder"]),
        tables.to_markdown(rows, columns),
        tables.to_latex(rows, columns),
        render_page(page),
    )
    contents = {name: text.encode(errors="backslashreplace") for name, text in zip(_TOP_FILES, texts, strict=True)}
    for _, own, _ in parts:
        for plot in own:
            contents |= {f"plots/{plot.name}.png": plot.png, f"plots/{plot.name}.pdf": plot.pdf}
    return contents
