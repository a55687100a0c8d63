"""What the user sees: one-line errors and warnings, notes, and summaries. Only results go to stdout."""

import contextlib
import io
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import click

from fairpd_cli.cli.meter import cleared
from fairpd_cli.errors import FairpdError, FairpdWarning, InputError

_RULES = ("gap", "residual", "change")
_SCORES = {"snr": "SNR {:.2f} dB", "psnr": "PSNR {:.2f} dB", "ssim": "SSIM {:.4f}", "spectral_angle": "angle {:.2f}°"}


def say(text: str) -> None:
    """Print a message on stderr, clear of any progress bar."""
    with cleared(), contextlib.suppress(OSError):  # A full or closed stderr is no reason to lose the result.
        # A file's name may hold anything, including codes that a terminal would act on.
        click.echo("".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text), err=True)


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    """Show warnings as single lines, and end with the right status and no traceback after a foreseen error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # The help has Greek letters, and not every console does.
    with warnings.catch_warnings():
        warnings.simplefilter("default", FairpdWarning)
        warnings.showwarning = _show_warning
        try:
            yield
        except FairpdError as error:
            say(f"Error: {error}")
            sys.exit(error.exit_code)
        except OverflowError:
            say("Error: a number is too large to compute with. Check the options and the config.")
            sys.exit(InputError.exit_code)
        except MemoryError:
            say("Error: out of memory. Restore the image in pieces with --tile, or free some memory.")
            sys.exit(1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    from fairpd_cli.io.atomic import unhidden

    say(f"Warning: {unhidden(' '.join(str(message).splitlines()))}")


def print_json(summary: Mapping[str, Any]) -> None:
    """One summary on one line of stdout."""
    from fairpd_cli.report.log import json_text

    try:
        with cleared():
            click.echo(json_text(summary))
    except BrokenPipeError:
        raise  # The reader has had enough, and Click ends quietly.
    except OSError as error:
        raise FairpdError(f"Cannot write the summary to stdout: {str(error.strerror).lower()}.") from error


def scores_text(summary: Mapping[str, Any]) -> str:
    """The scores that a summary has."""
    return ", ".join(form.format(summary[name]) for name, form in _SCORES.items() if summary.get(name) is not None)


def summary_text(summary: Mapping[str, Any], also: Iterable[object] = ()) -> str:
    """What was done, in a line or two."""
    parts = [_model_text(summary), _noise_text(summary), _ending_text(summary)]
    text = f"Wrote {', '.join(map(str, [summary['output'], *also]))}: {'; '.join(filter(None, parts))}."
    if scores := scores_text(summary):
        before = summary.get("observed_psnr")
        text += f"\n{scores}" + ("." if before is None else f" (the input had PSNR {before:.2f} dB).")
    return text


def _model_text(summary: Mapping[str, Any]) -> str:
    parts = [f"{summary['prior']} prior"] if summary.get("prior") else []
    parts += [f"weight {summary['weight']:.3g}"] if summary.get("weight") is not None else []
    parts += [f"strength {summary['strength']:g}"] if summary.get("strength") not in (None, 1) else []
    return ", ".join(parts)


def _noise_text(summary: Mapping[str, Any]) -> str:
    """Least squares with no level is a data term, and says nothing about the noise."""
    from fairpd_cli.imaging.catalogue import NOISE_MODELS

    name, sigma = summary.get("noise_model"), summary.get("sigma")
    if name not in NOISE_MODELS or (sigma is None and NOISE_MODELS[name].squared):
        return ""
    return f"{name} noise" + ("" if sigma is None else f", sigma {sigma:.3g}")


def _ending_text(summary: Mapping[str, Any]) -> str:
    from fairpd_cli.pipeline.outcome import unfinished

    reason, count = summary["stop_reason"], summary["iterations"]
    after = f" after {count:,} iteration{'s' * (count != 1)}"
    if unfinished(summary):
        text = f"stopped ({reason}){after}"
    elif reason in _RULES:
        text = f"converged ({reason}){after}"
    else:
        text = "finished" + after * (count > 1 and "tiles" not in summary)
    text += f" over {len(summary['planes'])} planes" if "planes" in summary else ""
    if "tiles" in summary:
        text += f" over {summary['tiles']['count']:,} tile{'s' * (summary['tiles']['count'] != 1)}"
    method = "" if summary["method"] in (None, "auto") else f"{summary['method']} "
    return f"{method}{text} in {summary['total_seconds']:.2f} s" + ", with no certificate" * (summary["gap"] is None)
