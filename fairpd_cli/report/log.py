"""The record of a run: one row per iteration, and the summary as strict JSON."""

import csv
import io
import json
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Step

Row = dict[str, Any]

_ALWAYS = ("iteration", "seconds", "objective", "change")
_IF_KNOWN = ("gap", "snr", "psnr", "ssim", "plane")


def recorder(
    history: list[Row], score: Callable[[Array], Mapping[str, float]] | None = None, **labels: int
) -> Callable[[Step], None]:
    """A `Callbacks.log` that appends a row to `history`, with the scores of the iterate if there is a reference."""

    def record(step: Step) -> None:
        row: Row = {name: getattr(step, name) for name in _ALWAYS}
        if step.gap is not None:
            row["gap"] = step.gap
        history.append({**row, **(score(step.x) if score else {}), **labels})

    return record


def log_text(history: Sequence[Row]) -> str:
    """The history as CSV. A column that no row has is left out."""
    columns = [*_ALWAYS, *(name for name in _IF_KNOWN if any(name in row for row in history))]
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows(history)
    return text.getvalue()


def strict(value: Any) -> Any:
    """Plain JSON values: NumPy's become Python's, and a number that is not finite becomes `None`."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(summary: Mapping[str, Any], indent: int | None = None) -> str:
    """The summary as JSON, on one line unless indented."""
    return json.dumps(strict(summary), indent=indent, allow_nan=False)
