"""What a run gives back, and who follows it meanwhile."""

import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from fairpd_cli._types import Array
from fairpd_cli._version import __version__
from fairpd_cli.config import KEYS, Config, with_values
from fairpd_cli.core.solvers.settings import PLANNED, Callbacks, Settings, Solution, Step
from fairpd_cli.errors import FairpdWarning
from fairpd_cli.report.log import Row

SUMMARY_VERSION = 1

_OPTIONAL = ("primal_step", "dual_step", "lipschitz", "stop", "tol", "max_iter", "precision")
"""The settings where a config's "auto" is `None`."""


class Follower:
    """Hears how a run is going. This one says nothing."""

    def note(self, text: str) -> None:
        """Something that the user may want to check."""

    def reading(self, text: str) -> None:
        """A note on how the input was read, which for a tile is not worth passing on."""
        self.note(text)

    def loaded(self) -> None:
        """The inputs have passed their checks, and the numerical work starts."""

    def decided(self) -> None:
        """What was left automatic has been estimated, and the solve starts."""

    def plane(self, index: int, count: int) -> None:
        """Work starts on one of several planes."""

    def progress(self, iteration: int, measure: float | None) -> None:
        """The iteration and the stop rule's latest measure."""

    def stage(self, label: str, done: int, total: int) -> None:
        """So much is done of some work whose length is known."""

    def writing(self) -> None:
        """The numerical work is over."""

    def callbacks(self, log: Callable[[Step], None] | None = None) -> Callbacks:
        """This follower, as the solvers take one."""
        return Callbacks(log, self.progress, self.stage, self.note)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The answer to a config."""

    x: Array
    """Planes on the working scale, or the Lasso's vector."""
    summary: dict[str, Any]
    history: list[Row]
    """Empty unless the run was logged."""
    config: Config
    """With the automatic choices filled in, so that it repeats the run."""
    error: Sequence[Array] = ()
    """The expected RMS error of each plane of `x`, if one is claimed."""


def settings_of(config: Config, start: Array | None = None, **changes: Any) -> Settings:
    """The config's solver section. `start` holds what its `init` names, if that is a file."""
    values = {name: None if name in _OPTIONAL and value == "auto" else value for name, value in config.solver}
    return Settings(**{**values, **({} if start is None else {"init": start}), **changes})


def solver_choices(solution: Solution) -> dict[str, Any]:
    """The settings that a solver ran with, by dotted key."""
    names = [
        field.name for field in fields(Settings) if field.name != "init" or isinstance(solution.settings.init, str)
    ]
    return {f"solver.{name}": getattr(solution.settings, name) for name in names}


def filled(config: Config, choices: Sequence[Mapping[str, Any]]) -> Config:
    """The config with each choice that all planes share. The others stay automatic, and come out the same again.

    A weight that is filled in has the strength in it already.
    """
    shared = {
        name: value
        for name, value in choices[0].items()
        if value is not None
        and config.problem in KEYS[name].problems
        and all(other.get(name) == value for other in choices)
    }
    spent = "model.weight" in shared and not config.finds_mask
    return with_values(config, shared | ({"model.strength": None} if spent else {}))


def describe(solution: Solution, **model: Any) -> dict[str, Any]:
    """The part of a summary that belongs to one solve."""
    settings, gap = solution.settings, solution.gap
    return {
        "method": settings.method,
        "algorithm": solution.details.get("algorithm"),
        "iterations": solution.iterations,
        "converged": solution.converged,
        "stop_reason": solution.stop_reason,
        "stop": settings.stop,
        "tol": settings.tol,
        "objective": solution.objective,
        "gap": gap,
        "relative_gap": relative_gap(gap, solution.objective),
        **model,
        "estimated_error": None,
        "seconds": solution.seconds,
        "applications": solution.applications,
        "precision": settings.precision,
        "details": dict(solution.details),
    }


def joint_error(parts: Sequence[Mapping[str, Any]]) -> float | None:
    """The `estimated_error` of planes or tiles of about one size, if they all claim one."""
    errors = [part["estimated_error"] for part in parts if part.get("estimated_error") is not None]
    return math.hypot(*errors) / math.sqrt(len(errors)) if errors and len(errors) == len(parts) else None


def relative_gap(gap: float | None, objective: float) -> float | None:
    """The gap as a share of the objective, where that is defined."""
    if gap is None or gap == 0:
        return gap
    return gap / abs(objective) if objective else None


def headed(problem: str, name: str | None, body: Mapping[str, Any]) -> dict[str, Any]:
    """A whole summary. Whoever writes the answer fills in `output`."""
    return {
        "format_version": SUMMARY_VERSION,
        "fairpd": __version__,
        "problem": problem,
        "input": name,
        "output": None,
        **body,
    }


def timed(result: Outcome, began: float) -> Outcome:
    """The outcome with the whole time since this `time.perf_counter`: loading, estimating and compiling too."""
    return replace(result, summary={**result.summary, "total_seconds": time.perf_counter() - began})


def unfinished(summary: Mapping[str, Any]) -> bool:
    """Whether a run ended short of its stop rule. A plan, and tiles that each converged, did not."""
    return not summary["converged"] and summary["stop_reason"] not in (*PLANNED, "tiles")


def warn_if_unfinished(summary: Mapping[str, Any]) -> None:
    """Say that a run did not converge, unless `tol: 0` asked for just that."""
    if not unfinished(summary) or summary["tol"] == 0:
        return
    within = "" if summary["relative_gap"] is None else f", with a relative gap of {summary['relative_gap']:.2g}"
    fix = "Raise max_iter or tol." if summary["stop_reason"] == "max_iter" else "Raise tol."
    warnings.warn(
        f"{summary['input'] or 'The run'} has not converged: it stopped ({summary['stop_reason']}) after "
        f"{summary['iterations']:,} iterations{within}. {fix}",
        FairpdWarning,
        2,
    )
