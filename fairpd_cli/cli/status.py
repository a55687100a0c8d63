"""The exit status that a summary earns."""

import math
from collections.abc import Mapping
from typing import Any

from fairpd_cli.cli.console import say

Flags = Mapping[str, Any]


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
