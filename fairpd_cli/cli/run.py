"""`fairpd run`."""

from pathlib import Path
from typing import Any

import click

from fairpd_cli.cli.batch import batch_options
from fairpd_cli.cli.execute import execute
from fairpd_cli.cli.layout import Command, option
from fairpd_cli.cli.options import by_product_options, output_option, path_argument, run_options
from fairpd_cli.config import load_config


@click.command(cls=Command, first=["-o", "--set", "--report", "--json", "--strict"])
@path_argument("config", "CONFIG.yaml")
@output_option("The folder to write.  [default: results/CONFIG]", required=False, metavar="DIR")
@option("--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Override a key. May be repeated.")
@option("--report", is_flag=True, help="Also write report.html, with the scores, curves and pictures.")
@by_product_options(removed=True, psf=True, uncertainty=True)
@run_options()
@batch_options
def run(config: str, output: str | None, assignments: tuple[str, ...], **flags: Any) -> None:
    """Run a YAML config, and keep a full record.

    The folder gets the restored image, log.csv, summary.json, curves.png, and a config.yaml that repeats the run.

    \b
    Example:
      fairpd init inpaint > inpaint.yaml
      fairpd run inpaint.yaml -o out --set solver.method=fpdfp
    """
    folder = output or str(Path("results", Path(config).stem))
    execute(load_config(config, assignments), folder, flags, config_file=config)
