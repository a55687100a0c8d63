"""What the user sees: one-line errors and warnings, notes, and summaries. Only results go to stdout."""

import contextlib
import io
import sys
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import click

from fairpd_cli.errors import FairpdError, FairpdWarning

_SCORES = {"snr": "SNR {:.2f} dB", "psnr": "PSNR {:.2f} dB", "ssim": "SSIM {:.4f}", "spectral_angle": "angle {:.2f}°"}


def say(text: str) -> None:
    """Print a message on stderr, clear of any progress bar."""
    bars = sys.modules.get("tqdm")
    with bars.tqdm.external_write_mode(sys.stderr) if bars else contextlib.nullcontext():
        # A file's name may hold anything, including codes that a terminal would act on.
        click.echo("".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text), err=True)


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Show warnings as single lines, and end with the right status and no traceback after a foreseen error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # The help has Greek letters, and not every console does.
    with warnings.catch_warnings():
        warnings.simplefilter("default", FairpdWarning)
        warnings.showwarning = lambda message, *_, **__: say(f"Warning: {' '.join(str(message).splitlines())}")
        try:
            yield
        except FairpdError as error:
            say(f"Error: {error}")
            sys.exit(error.exit_code)
        except MemoryError:
            say("Error: out of memory. Restore the image in pieces with --tile, or free some memory.")
            sys.exit(1)


def print_json(summary: Mapping[str, Any]) -> None:
    """One summary on one line of stdout."""
    from fairpd_cli.report.log import json_text

    click.echo(json_text(summary))


def scores_text(summary: Mapping[str, Any]) -> str:
    """The scores that a summary has."""
    return ", ".join(form.format(summary[name]) for name, form in _SCORES.items() if summary.get(name) is not None)


def summary_text(summary: Mapping[str, Any]) -> str:
    """What was done, in a line or two."""
    model = [summary["prior"]] if summary.get("prior") else []
    model += [f"{name} {summary[name]:.3g}" for name in ("weight", "sigma") if summary.get(name) is not None]
    reason, count = summary["stop_reason"], summary["iterations"]
    ending = (
        "finished"
        if reason in ("rounds", "tiles")
        else f"{'converged' if summary['converged'] else 'stopped'} ({reason})"
    )
    planes = f" over {len(summary['planes'])} planes" if "planes" in summary else ""
    planes += f" over {summary['tiles']['count']:,} tiles" if "tiles" in summary else ""
    text = (
        f"Wrote {summary['output']}: {', '.join(model)}; {summary['method']} {ending} after "
        f"{count:,} iteration{'s' * (count != 1)}{planes} in {summary['seconds']:.2f} s."
    )
    if scores := scores_text(summary):
        before = summary.get("observed_psnr")
        text += f"\n{scores}" + ("." if before is None else f" (the input had PSNR {before:.2f} dB).")
    return text
