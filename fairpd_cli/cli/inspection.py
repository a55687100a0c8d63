"""`fairpd inspect`."""

from typing import Any

import click

from fairpd_cli.cli.console import print_json, say
from fairpd_cli.cli.layout import Command
from fairpd_cli.cli.meter import Meter
from fairpd_cli.cli.options import config_from_flags, json_option, key_options, path_argument, path_option
from fairpd_cli.errors import InputError

_READING = ("variable", "channel_axis", "axes", "nodata")


@click.command(cls=Command, first=["--json", "--report"])
@path_argument("files", "FILE...", nargs=-1, required=True)
@json_option
@path_option(
    "--report", metavar="FILE.html", help="Write a page that plots the noise against brightness and frequency."
)
@key_options(_READING)
def inspect(files: tuple[str, ...], as_json: bool, report: str | None, **flags: Any) -> None:
    """Say what a file is, what noise it has, and what `denoise` would do.

    It takes files, folders and globs. With --json there is one line for each image.

    \b
    Example:
      fairpd inspect photo.jpg
    """
    from fairpd_cli.pipeline.inspection import inspect_file
    from fairpd_cli.pipeline.load.noisy import HINTS
    from fairpd_cli.pipeline.write.outputs import check_outputs, write_text
    from fairpd_cli.report import noise, tables

    configs = [config_from_flags({"problem": "denoise", "input": name}, _READING, flags) for name in _images(files)]
    if report is not None and not report.lower().endswith((".html", ".htm")):
        raise InputError(f"--report writes a web page, so its name must end in .html, unlike {report}.")
    summaries = []
    for config in configs:
        check_outputs(config, [report] if report else [])
    for config in configs:
        try:
            with Meter(lambda bar: "Inspecting", quiet=False):
                summaries.append(summary := inspect_file(config))
        except InputError as error:
            if len(configs) == 1:
                raise
            say(f"Error: {error}")
            continue
        if as_json:
            print_json(summary)
        else:
            first, *rest = map(tables.printable, noise.lines(summary))
            rest += [f"It {HINTS[sign]}" for sign in summary["seems"]]
            click.echo("\n  ".join([f"{tables.printable(summary['input'])}: {first}", *rest]))
    if report and summaries:
        write_text(report, noise.render_inspection(summaries))
        say(f"Wrote {report}.")
    click.get_current_context().exit(int(len(summaries) < len(configs)))


def _images(given: tuple[str, ...]) -> list[str]:
    """Each file as it was named, and the images in each folder or glob."""
    from fairpd_cli.parallel import discovery

    names = []
    for name in given:
        if not (discovery.is_folder(name) or discovery.is_pattern(name)):
            names.append(name)
            continue
        found = discovery.find([name])
        if not found:
            raise InputError(f"{name} holds no image.")
        is_series = len(found) == 1 and found[0].series and discovery.is_folder(name)
        names += [name] if is_series else [one.name for one in found]
    return names
