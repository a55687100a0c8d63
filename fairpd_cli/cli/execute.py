"""Run a config as the flags ask, and turn its summary into output and an exit status."""

from pathlib import Path

import click

from fairpd_cli.cli.batch import takes_over
from fairpd_cli.cli.console import print_json, say, summary_text
from fairpd_cli.cli.status import Flags, status_of
from fairpd_cli.config import Config
from fairpd_cli.errors import InputError


def execute(config: Config, output: str, flags: Flags, config_file: str | None = None) -> None:
    """Restore to one file or, for a `config_file`, to a folder with the whole record."""
    from fairpd_cli import pipeline
    from fairpd_cli.cli.progress import Progress
    from fairpd_cli.pipeline.threads import thread_limit

    _check_thresholds(config, flags)
    report = flags["report"] if config_file is None else flags["report"] and Path(output, "report.html")
    named = {"log": flags["log"], "removed": flags.get("removed"), "psf": flags.get("psf_out"), "report": report}
    named["uncertainty"] = flags.get("uncertainty")
    named["mask"] = flags.get("mask_out")
    extras = pipeline.Extras(**{name: Path(path) for name, path in named.items() if path})
    extras.check(config)
    if (status := takes_over(config, output, extras, flags, config_file)) is not None:
        click.get_current_context().exit(status)
    with thread_limit(flags["threads"]), Progress(flags["quiet"]) as progress:
        if config_file is None:
            summary = pipeline.run_to_file(config, output, extras=extras, follower=progress)
        else:
            summary = pipeline.run_to_folder(config, output, extras=extras, follower=progress, keep=[config_file])
    if not flags["quiet"]:
        say(summary_text(summary, extras.files.values()))
    if flags["as_json"]:
        print_json(summary)
    click.get_current_context().exit(status_of(summary, flags))


def _check_thresholds(config: Config, flags: Flags) -> None:
    if flags["min_ssim"] is not None and not config.is_image:
        raise InputError("--min-ssim has no meaning for lasso, whose answer is not an image. Use --min-snr.")
    scored = config.reference or config.simulate or config.generate
    if not scored and (flags["min_ssim"], flags["min_snr"]) != (None, None):
        raise InputError("--min-ssim and --min-snr need something to score against. Give a reference.")
