"""A scan in slabs of slices. Workers do each step, and a journal notes it so that it is not done twice."""

import os
import time
import warnings
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fairpd_cli import io, pipeline
from fairpd_cli.config import Config
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.forward.tomography import tuned_rows
from fairpd_cli.imaging.tomography.calibration import Calibration
from fairpd_cli.io import windows
from fairpd_cli.io.windows.writers import PARTIAL
from fairpd_cli.parallel.job_spec import JobSpec
from fairpd_cli.parallel.options import Observer, Options, Summary
from fairpd_cli.parallel.records import Journal
from fairpd_cli.parallel.replies import Reply
from fairpd_cli.parallel.tiles import room
from fairpd_cli.parallel.tiles.workspace import InputChangeCheck, clear, workspace
from fairpd_cli.parallel.workers import Workers
from fairpd_cli.pipeline.decide.job import Job, written
from fairpd_cli.pipeline.load import memory
from fairpd_cli.pipeline.load.images import as_floats
from fairpd_cli.pipeline.load.scans import ScanLoader
from fairpd_cli.pipeline.outcome import unfinished, warn_if_unfinished
from fairpd_cli.pipeline.write.outputs import check_outputs

_JOURNAL = "journal.jsonl"
_OVERLAP = 4
"""Slices on each side that a coupled slab solves and drops."""
_THICKEST = 64
"""A thicker slab saves little overlap, and more is lost when a run is interrupted."""


@dataclass(frozen=True)
class _Plan:
    """All that the slabs share, as plain values."""

    calibration: dict[str, Any]
    choice: dict[str, Any]
    thickness: int
    overlap: int
    needs: int


def run_slabs(spec: JobSpec, workers: Workers, options: Options, observer: Observer) -> tuple[Summary, Config]:
    """Reconstruct, carrying on from where an interrupted run stopped. It gives the config that repeats it too."""
    began, config = time.perf_counter(), spec.config
    if spec.extras.files or config.reference or config.solver.init not in ("auto", "zeros", "observed"):
        raise InputError("A scan in slabs takes no report, reference or starting file. Score it with `fairpd score`.")
    check_outputs(config, [spec.output])
    with workspace(spec.output) as scratch:
        unchanged, journal = InputChangeCheck(spec, scratch), Journal(scratch / _JOURNAL)
        observer.step("Reading")
        key, _ = workers.call(partial(JobSpec.keys, tile=options.tile), spec)
        target: io.Image = workers.call(_header, spec).blank()
        fresh = options.overwrite or journal.get("plan").get("key") != key or not (scratch / PARTIAL).exists()
        if fresh:
            clear(scratch)
            journal = Journal(scratch / _JOURNAL)
            room.require_disk(spec.output, scratch, room.output_bytes(spec.output, target, 1)[0])
            observer.step("Choosing the model")
            plan, notes = workers.call(partial(_planned, options.tile, workers.room()), config)
            for note in notes:
                observer.note(note)
        else:
            plan = _Plan(**journal.get("plan")["plan"])
        if not options.scheduler:
            memory.require(plan.needs, f"One slab of {config.input}", "Lower --tile, or give --slices independent.")
        if options.memory and plan.needs > options.memory:
            size = f"{plan.needs / 1e6:,.0f} MB"
            warnings.warn(f"One slab of {config.input} needs {size}, which is more than --memory.", FairpdWarning, 2)
        output = workers.call(partial(_open, scratch, plan.thickness, fresh), spec)
        if fresh:
            journal.add("plan", key=key, plan=asdict(plan))
        firsts = range(0, target.size("Z"), plan.thickness)
        waiting = [first for first in firsts if not journal.get(f"slab {first}")]
        parts = {first: journal.get(f"slab {first}")["value"] for first in firsts if first not in waiting}

        def receive(position: int, reply: Reply) -> None:
            unchanged.glance()
            parts[waiting[position]] = workers.value(reply)
            journal.add(f"slab {waiting[position]}", value=parts[waiting[position]])
            observer.tiles(len(parts), len(firsts))

        if parts:
            observer.note(f"Carrying on with {spec.output}: {len(parts)} of {len(firsts)} slabs are done.")
        observer.tiles(len(parts), len(firsts))
        workers.run(partial(_reconstruct, config, plan, output), waiting, receive, plan.needs)
        observer.step("Writing")
        unchanged.check()
        workers.call(partial(_finish, scratch, output), spec)
    summary = _combined([parts[first] for first in firsts], plan, target)
    summary |= {"output": os.fspath(spec.output), "total_seconds": time.perf_counter() - began}
    warn_if_unfinished(summary)
    return summary, written(config, [plan.choice])


def _target(spec: JobSpec) -> io.Image:
    loader = ScanLoader(spec.config)
    target = loader.target(loader.scan.projections.shape[1])
    target = target if spec.config.dtype == "auto" else as_floats(target, spec.config)
    io.check_output(spec.output, target)
    return target


def _header(spec: JobSpec) -> io.Header:
    return _target(spec).header


def _planned(tile: int | None, at_most: int, config: Config) -> tuple[_Plan, tuple[str, ...]]:
    loader = ScanLoader(config)
    found = loader.calibrated()
    job = pipeline.make_job(loader.slab(found, tuned_rows(found.focus, found.rows)), config)
    prior = job.task().model.prior
    overlap = _OVERLAP if config.slices == "coupled" and prior and prior.weighs_data else 0
    grid = found.geometry.grid(loader.size)

    def needs(thickness: int) -> int:
        return loader.bytes_for(min(thickness + 2 * overlap, found.rows), grid)

    thickness = tile or next((count for count in range(_THICKEST, 0, -1) if needs(count) <= at_most), 1)
    return _Plan(asdict(found), job.choices[0], thickness, overlap, needs(thickness)), loader.findings(found)


def _open(scratch: Path, thickness: int, fresh: bool, spec: JobSpec) -> windows.Windowed:
    target = _target(spec)
    sides = {"Z": thickness, "Y": target.size("Y"), "X": target.size("X")}
    return windows.open_output(scratch, spec.output, target, sides, fresh).slim()


def _finish(scratch: Path, output: windows.Windowed, spec: JobSpec) -> None:
    windows.finish_output(scratch, spec.output, output, _target(spec))


def _reconstruct(config: Config, plan: _Plan, output: windows.Windowed, first: int) -> Summary:
    found = Calibration(**plan.calibration)
    last = min(first + plan.thickness, found.rows)
    rows = slice(max(first - plan.overlap, 0), min(last + plan.overlap, found.rows))
    result = pipeline.restore_job(Job(config, ScanLoader(config).slab(found, rows), [plan.choice]))
    kept = result.x[0, 0, first - rows.start : last - rows.start].astype(output.sketch.data.dtype)
    box = (slice(first, last), *(slice(0, size) for size in kept.shape[1:]))
    output.write(box[-len(output.shape) :], kept if found.rows > 1 else kept[0], None)
    return result.summary


def _combined(parts: list[Summary], plan: _Plan, target: io.Image) -> Summary:
    """Slabs that overlap each solve a problem of their own, so the whole has no objective and claims no convergence."""
    short = [part for part in parts if unfinished(part)]
    summary = {name: value for name, value in (short or parts)[0].items() if name != "missing"}
    for name in ("iterations", "seconds", "applications", "objective"):
        summary[name] = sum(part[name] for part in parts)
    if len(parts) > 1:
        summary |= {"gap": None, "relative_gap": None}
    if plan.overlap and len(parts) > 1:
        summary |= {"converged": False, "objective": None, "stop_reason": summary["stop_reason"] if short else "tiles"}
    rank, size = target.data.ndim, target.size("X")
    tiles = {
        "count": len(parts),
        "shape": [min(plan.thickness, target.size("Z")), size, size][-rank:],
        "overlap": [plan.overlap, 0, 0][-rank:],
        "unconverged": len(short),
        "largest_relative_gap": None,
    }
    return summary | {"shape": list(target.data.shape), "axes": target.axes, "details": {}, "tiles": tiles}
