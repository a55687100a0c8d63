"""Commands whose help puts a few options first and the rest in groups, and options that a shell can complete."""

from collections.abc import Sequence
from typing import Any

import click

GROUPS = {
    "damage": "Damage",
    "scan": "The scan",
    "model": "Model",
    "files": "Reading and writing",
    "results": "More results",
    "scores": "Scores",
    "scale": "Folders, large images and clusters",
    "solver": "Solver",
    "general": "General",
}
"""The headings, in the order of the help."""


class Option(click.Option):
    """An option that knows its group."""

    def __init__(self, *args: Any, group: str = "general", **named: Any) -> None:
        super().__init__(*args, **named)
        self.group = group

    def get_help_extra(self, ctx: click.Context) -> Any:
        """Without the range of a number, which is there only to catch slips."""
        return {name: text for name, text in super().get_help_extra(ctx).items() if name != "range"}


def option(*flags: str, **named: Any) -> Any:
    """As `click.option`, with a `group`."""
    return click.option(*flags, cls=Option, **named)


class Command(click.Command):
    """`first` has the flags that most people need."""

    def __init__(self, *args: Any, first: Sequence[str] = (), **named: Any) -> None:
        super().__init__(*args, **named)
        self.first = first

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [one for one in self.get_params(ctx) if isinstance(one, click.Option)]
        shown = {one: row for one in options if (row := one.get_help_record(ctx))}
        main = [one for flag in self.first for one in shown if flag in one.opts]
        sections = {"Options": [shown.pop(one) for one in main], **{title: [] for title in GROUPS.values()}}
        for one, row in shown.items():
            sections[GROUPS[getattr(one, "group", "general")]].append(row)
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl([(f"{flags:<22}", text) for flags, text in rows])


def complete_path(ctx: click.Context, parameter: click.Parameter, start: str) -> list[Any]:
    """Leave it to the shell's own completion of file names."""
    from click.shell_completion import CompletionItem

    return [CompletionItem(start, type="file")]
