"""Where a comma parts the values of two axes, one who writes decimals with a comma gets something else."""

import re
import warnings
from typing import Any

from fairpd_cli.errors import FairpdWarning

_PAIRS = {
    "factor": (r"(\d+),(\d{1,2})", "Write {0}.{1} for one factor, or [{0},{1}] for two."),
    "psf": (r"gaussian\s*:\s*(\d+),(\d{1,2})", "Write {0}.{1} for one σ, or {0}.0,{1}.0 for two."),
}


def warn_of_decimal_comma(name: str, value: Any) -> None:
    """Warn if what was typed for a key could be one decimal number, and is read as two different ones."""
    if name in _PAIRS and isinstance(value, str):
        pattern, fix = _PAIRS[name]
        if (match := re.fullmatch(pattern, value.strip(), re.IGNORECASE)) and match[1] != match[2]:
            text = "{name} {value} is read as {0} along one axis and {1} along the next, not as {0}.{1}. " + fix
            warnings.warn(text.format(*match.groups(), name=name, value=value.strip()), FairpdWarning, 2)
