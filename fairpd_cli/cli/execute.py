"""Run a config as the flags ask, and turn its summary into output and an exit status."""

import math
from collections.abc import Mapping
from typing import Any

import click

from fairpd_cli.cli.batch import takes_over
from fairpd_cli.cli.console import print_json, say, summary_text
from fairpd_cli.config import Config
from fairpd_cli.errors import InputError

Flags = Mapping[str, Any]


def execute(config: Config, output: str, flags: Flags, config_file: str | None = None) -> None:
    """Restore to one file or, for a `config_file`, to a folder with the whole record."""
    from fairpd_cli import pipeline
    from fairpd_cli.cli.progress import Progress
    from fairpd_cli.pipeline.limits import thread_limit

    _check_thresholds(config, flags)
    if (status := takes_over(config, output, flags, config_file)) is not None:
        click.get_current_context().exit(status)
    with thread_limit(flags["threads"]), Progress(flags["quiet"]) as progress:
        if config_file is None:
            summary = pipeline.run_to_file(config, output, log=flags["log"], follower=progress)
        else:
            summary = pipeline.run_to_folder(
                config,
                output,
                log=flags["log"],
                report=flags.get("report", False),
                follower=progress,
                keep=[config_file],
            )
    if not flags["quiet"]:
        say(summary_text(summary))
    if flags["as_json"]:
        print_json(summary)
    click.get_current_context().exit(status_of(summary, flags))


def status_of(summary: Mapping[str, Any], flags: Flags) -> int:
    """1 below a threshold, which is reported; 3 if not converged under --strict; otherwise 0."""
    from fairpd_cli.pipeline.outcome import unfinished

    if faults := shortfalls(summary, flags):
        say(f"Error: {summary['input'] or 'the run'}: {' and '.join(faults)}.")
        return 1
    return 3 if flags.get("strict") and unfinished(summary) else 0


def shortfalls(summary: Mapping[str, Any], flags: Flags) -> list[str]:
    """The thresholds that a summary's scores miss."""
    faults = []
    for name in ("ssim", "snr"):
        if (least := flags[f"min_{name}"]) is not None:
            value = summary[name]
            if value is None:  # JSON has no infinity. PSNR is infinite only where there is no error at all.
                value = math.inf if summary["psnr"] is None else -math.inf
            if not value >= least:
                faults.append(f"the {name.upper()} of {value:.4f} is below --min-{name} {least:g}")
    return faults


def _check_thresholds(config: Config, flags: Flags) -> None:
    if flags["min_ssim"] is not None and config.problem == "lasso":
        raise InputError("--min-ssim has no meaning for lasso, whose answer is not an image. Use --min-snr.")
    scored = config.reference or config.simulate or config.generate
    if not scored and (flags["min_ssim"], flags["min_snr"]) != (None, None):
        raise InputError("--min-ssim and --min-snr need something to score against. Give a reference.")
