"""Carry out a plan, by the same road as `fairpd run`."""

import contextlib
import time
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fairpd_cli import pipeline
from fairpd_cli.compare.plan import Plan, Setting
from fairpd_cli.config import Config, with_values
from fairpd_cli.errors import DivergenceError, InputError
from fairpd_cli.imaging.catalogue import PRIORS
from fairpd_cli.pipeline import Follower, Inputs, Outcome
from fairpd_cli.pipeline.outcome import timed
from fairpd_cli.pipeline.write.page import LARGEST_SIDE, MEASURES, Gallery, plane_notes, subject_of, table_row
from fairpd_cli.report.log import Row
from fairpd_cli.report.plots import first_plane

_READ_ON_LOADING = ("solver.precision", "solver.init", "model.noise_weights")
# The pictures of a page shrink so that together they have about this many pixels, and it stays near 20 MB.
_PAGE_PIXELS = 10_000_000
# The run that estimates min F asks for this tolerance, within this many times the iterations of the longest other run.
_REFERENCE_TOL = 1e-8
_REFERENCE_EFFORT = 2


@dataclass
class Heat:
    """The runs at one setting."""

    setting: Setting
    gallery: Gallery
    rows: list[Row] = field(default_factory=list)
    histories: dict[str, list[Row]] = field(default_factory=dict)
    """By method, the log of the first plane. A run that failed has none."""
    minimum: float | None = None
    """The least objective known for that plane, or `None` where the model is not one fixed objective."""


@dataclass
class Comparison:
    """What came of a plan."""

    plan: Plan
    heats: list[Heat] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def columns(self) -> list[str]:
        """The columns of the table."""
        return ["method", *self.plan.keys, *MEASURES]

    @property
    def used_columns(self) -> list[str]:
        """Those that are not empty throughout."""
        return [name for name in self.columns if any(row.get(name) is not None for row in self.rows)]

    @property
    def rows(self) -> list[Row]:
        """One row for each run. `marked` is set where it fell short of its stop rule."""
        return [row for heat in self.heats for row in heat.rows]


def run_plan(plan: Plan, folder: Path, repeat: int = 0, follower: Follower | None = None) -> Comparison:
    """Run everything, and write each run's own folder as it ends. `repeat` more runs without a log improve the time."""
    follower = follower or Follower()
    comparison = Comparison(plan)
    count = len(plan.settings) * len(plan.methods)
    side = min(LARGEST_SIDE, int((_PAGE_PIXELS / count) ** 0.5))
    for settings in _sharing(plan.settings, "solver.", "model."):
        inputs = pipeline.load_inputs(settings[0].config)
        follower.loaded()
        for alike in _sharing(settings, "solver."):
            race = _Race(comparison, inputs, folder, repeat, follower)
            heats = [
                race.heat(setting, Gallery(subject_of(inputs, setting.config_for("auto")), side)) for setting in alike
            ]
            race.find_minimum(heats)
    comparison.heats.sort(key=lambda heat: heat.setting.prefix)
    return comparison


def check_inputs(plan: Plan) -> None:
    """Load each input once ahead, so that a bad one late in a sweep is found before anything is written."""
    for settings in _sharing(plan.settings, "solver.", "model.")[1:]:
        pipeline.load_inputs(settings[0].config)


def _sharing(settings: Iterable[Setting], *sections: str) -> list[list[Setting]]:
    """The settings in groups that differ only within these sections, and not in what loading reads."""
    groups: dict[tuple[Any, ...], list[Setting]] = {}
    for setting in settings:
        values = setting.values.items()
        same = tuple(value for key, value in values if key in _READ_ON_LOADING or not key.startswith(sections))
        groups.setdefault(same, []).append(setting)
    return list(groups.values())


class _Race:
    """Runs that minimise one objective."""

    def __init__(self, comparison: Comparison, inputs: Inputs, folder: Path, repeat: int, follower: Follower) -> None:
        self._comparison, self._inputs, self._folder = comparison, inputs, folder
        self._repeat, self._follower = repeat, follower
        self._job: pipeline.Job | None = None

    def heat(self, setting: Setting, gallery: Gallery) -> Heat:
        heat, notes = Heat(setting, gallery), self._comparison.notes
        self._comparison.heats.append(heat)
        for method in self._comparison.plan.methods:
            name = setting.prefix + method
            try:
                row = self._run(heat, method)
            except (DivergenceError, InputError) as error:
                if isinstance(error, InputError) and not self._comparison.rows:
                    raise
                reason = "diverged" if isinstance(error, DivergenceError) else "refused"
                row = {"converged": False, "stop_reason": reason, "marked": True}
                notes.append(f"{name}: {error}")
            heat.rows.append({**row, **setting.values, "method": method})
            self._follower.note(f"{name}: {_ending(row)}")
        return heat

    def _run(self, heat: Heat, method: str) -> Row:
        config = heat.setting.config_for(method)
        if self._job is None:  # The model is chosen once, and for a named method if any is to solve it.
            named = max(self._comparison.plan.methods, key=lambda name: name != "auto")
            self._job = pipeline.make_job(self._inputs, heat.setting.config_for(named), self._follower)
        if not any(row["method"] == method for row in self._comparison.rows):
            with contextlib.suppress(DivergenceError):  # One iteration, so that no timed run pays for imports.
                self._solve(with_values(config, {"solver.max_iter": 1}))
        began = time.perf_counter()
        result = timed(self._solve(config, log=True), began)
        if self._repeat:
            seconds = min(self._solve(config).summary["seconds"] for _ in range(self._repeat))
            result = replace(result, summary={**result.summary, "seconds": seconds})
        place = heat.setting.folder(method)
        pipeline.write_folder(self._folder / place, self._job, result)
        heat.histories[method] = first_plane(result.history)
        heat.gallery.add(method, result.x[0], result.summary)
        self._comparison.notes += [note for note in plane_notes(result.summary) if note not in self._comparison.notes]
        return table_row(result.summary) | {"folder": place}

    def find_minimum(self, heats: list[Heat]) -> None:
        """Estimate min F from all the runs, and from one more that is asked for far more accuracy."""
        histories = [history for heat in heats for history in heat.histories.values() if history]
        priors = [PRIORS.get(choice["prior"]) for choice in self._job.choices] if self._job else []
        if not histories or not all(prior and prior.convex for prior in priors):
            return
        effort = _REFERENCE_EFFORT * max(100, *map(len, histories))
        changes = {"solver.init": None, "solver.stop": None, "solver.tol": _REFERENCE_TOL, "solver.max_iter": effort}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            summary = self._solve(with_values(heats[0].setting.config_for("auto"), changes)).summary
        best = summary.get("planes", [summary])[0]["objective"]
        for heat in heats:
            heat.minimum = min(best, *(history[-1]["objective"] for history in histories))

    def _solve(self, config: Config, log: bool = False) -> Outcome:
        assert self._job
        return pipeline.restore_job(replace(self._job, config=config), log=log, follower=_Unspoken(self._follower))


class _Unspoken(Follower):
    """Passes on the progress of a run but not its notes, which every method would repeat."""

    def __init__(self, follower: Follower) -> None:
        self._follower = follower

    def progress(self, iteration: int, measure: float | None) -> None:
        self._follower.progress(iteration, measure)


def _ending(row: Row) -> str:
    if "iterations" not in row:
        return f"{row['stop_reason']}."
    return f"{row['iterations']:,} iterations in {row['seconds']:.3g} s ({row['stop_reason']})."
