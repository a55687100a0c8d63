"""`fairpd compare`."""

import warnings
from pathlib import Path
from typing import Any

import click

from fairpd_cli.cli.console import print_json, say
from fairpd_cli.cli.options import output_option, path_argument, quiet_option, threads_option
from fairpd_cli.config import load_config
from fairpd_cli.errors import FairpdWarning


@click.command()
@path_argument("config", "CONFIG.yaml")
@output_option("The folder to write.  [default: results/CONFIG-compare]", required=False, metavar="DIR")
@click.option("--methods", metavar="A,B,...", help="The methods to run.  [default: all nine]")
@click.option(
    "--sweep",
    "sweeps",
    multiple=True,
    metavar="KEY=A,B,...",
    help="Run at each of these values; use ; between values that hold commas. Several sweeps give every combination.",
)
@click.option("--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Override a key. May be repeated.")
@click.option(
    "--repeat",
    type=click.IntRange(0, 100),
    default=0,
    metavar="N",
    help="Run each N more times without a log, and give the best of those times.",
)
@click.option("--json", "as_json", is_flag=True, help="Print each row as one line of JSON, in place of the table.")
@quiet_option
@threads_option
@click.option("--strict", is_flag=True, help="Exit with status 3 if any run does not converge.")
def compare(config: str, output: str | None, **flags: Any) -> None:
    """Compare methods on one config.

    Every method gets the same input, noise and start. The folder gets the table as results.csv, .md and .tex, plots,
    report.html, and each run's log and restored image.

    \b
    Example:
      fairpd init inpaint > inpaint.yaml
      fairpd compare inpaint.yaml -o out --methods pdfp,fpdfp --sweep solver.delta=0.1,0.5
    """
    from fairpd_cli import compare as comparing
    from fairpd_cli.cli.progress import Progress
    from fairpd_cli.pipeline.threads import thread_limit
    from fairpd_cli.report.tables import to_text

    plan = comparing.make_plan(load_config(config, flags["assignments"]), flags["methods"], flags["sweeps"])
    folder = Path(output or Path("results", f"{Path(config).stem}-compare"))
    with thread_limit(flags["threads"]), Progress(flags["quiet"]) as progress:
        result = comparing.compare(plan, folder, repeat=flags["repeat"], follower=progress, keep=[config])
    if flags["as_json"]:
        for row in result.rows:
            print_json({name: row.get(name) for name in (*result.columns, "folder")})
    elif not flags["quiet"]:
        click.echo(to_text(result.rows, result.used_columns), nl=False)
    for note in result.notes:
        say(note)
    if not flags["quiet"]:
        say(f"Wrote {folder}; open {folder / 'report.html'}.")
    if short := sum(row["marked"] for row in result.rows):
        warnings.warn(f"{short} of {len(result.rows)} runs did not converge; stop_reason says why.", FairpdWarning, 1)
    click.get_current_context().exit(3 if short and flags["strict"] else 0)
