"""The steps of a tiled run. Each is done by workers, and noted in a journal so that it is not done twice."""

import os
import time
import warnings
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fairpd_cli import io
from fairpd_cli.config import KEYS, Config, build_config
from fairpd_cli.config.build import values_of
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.io import windows
from fairpd_cli.io.windows.writers import PARTIAL, open_array
from fairpd_cli.parallel.job_spec import JobSpec
from fairpd_cli.parallel.notes import kind_of
from fairpd_cli.parallel.options import Observer, Options, Summary
from fairpd_cli.parallel.records import Journal
from fairpd_cli.parallel.replies import Reply
from fairpd_cli.parallel.shares import PROCESS_BYTES
from fairpd_cli.parallel.tiles import room
from fairpd_cli.parallel.tiles.choices import Terms, choose, tile_sides, window_shape
from fairpd_cli.parallel.tiles.extras import write_page, write_removed, write_uncertainty
from fairpd_cli.parallel.tiles.geometry import Grid
from fairpd_cli.parallel.tiles.resizing import Resizing, resize_tile
from fairpd_cli.parallel.tiles.sanity import check_samples
from fairpd_cli.parallel.tiles.scene import Scene, open_scene
from fairpd_cli.parallel.tiles.scores import tiled_scores
from fairpd_cli.parallel.tiles.slabs import run_slabs
from fairpd_cli.parallel.tiles.solving import Tiling, fade_tile, solve_tile
from fairpd_cli.parallel.tiles.summary import combined
from fairpd_cli.parallel.tiles.survey import surveyed, write_mask
from fairpd_cli.parallel.tiles.workspace import InputChangeCheck, clear, workspace
from fairpd_cli.parallel.workers import Workers
from fairpd_cli.pipeline import Outcome
from fairpd_cli.pipeline.decide.job import written
from fairpd_cli.pipeline.load import memory
from fairpd_cli.pipeline.load.loaders import loader_of
from fairpd_cli.pipeline.load.scans import ScanLoader
from fairpd_cli.pipeline.outcome import warn_if_unfinished
from fairpd_cli.pipeline.tasks import choice_of
from fairpd_cli.pipeline.write.extras import check_claimed, check_floats, removed_like
from fairpd_cli.pipeline.write.kernels import Kernels, is_estimated, kernels_of
from fairpd_cli.pipeline.write.masks import mask_like
from fairpd_cli.pipeline.write.outputs import check_outputs
from fairpd_cli.pipeline.write.provenance import with_provenance
from fairpd_cli.report.log import strict

_JOURNAL = "journal.jsonl"
_FADING_BYTES = 4
"""For each value that waits to be faded: at least a float of single precision."""


class Tiled(NamedTuple):
    """What a tiled run gives back."""

    summary: Summary
    config: Config
    """It repeats the run."""
    estimated: Kernels | None
    """The blur, if that was found from the picture."""


def run_tiled(spec: JobSpec, workers: Workers, options: Options, observer: Observer) -> Tiled:
    """Restore in tiles, carrying on from where an interrupted run of it stopped."""
    began, config = time.perf_counter(), spec.config
    if isinstance(loader_of(config), ScanLoader) and not config.simulate:
        return Tiled(*run_slabs(spec, workers, options, observer), None)
    if config.simulate:
        raise InputError("simulate does not work in tiles. Make the input with `fairpd degrade`, and give a reference.")
    if config.solver.init not in ("auto", "zeros", "observed"):
        raise InputError("solver.init takes auto, zeros or observed in tiles, and not a file.")
    check_outputs(config, [spec.output, *spec.extras.files.values()])
    with workspace(spec.output) as scratch:
        unchanged = InputChangeCheck(spec, scratch)
        try:
            tiled = _Run(spec, scratch, workers, options, observer, unchanged).finish()
        except InputError:
            unchanged.check()  # A file that is being rewritten reads as damaged.
            raise
    tiled.summary["total_seconds"] = time.perf_counter() - began
    warn_if_unfinished(tiled.summary)
    return tiled


class _Run:
    def __init__(
        self,
        spec: JobSpec,
        scratch: Path,
        workers: Workers,
        options: Options,
        observer: Observer,
        unchanged: InputChangeCheck,
    ) -> None:
        self._spec, self._scratch, self._workers, self._observer = spec, scratch, workers, observer
        self._unchanged = unchanged
        observer.step("Reading")
        key, first_key = workers.call(partial(JobSpec.keys, tile=options.tile), spec)
        self._journal = Journal(scratch / _JOURNAL)
        plan = self._journal.get("plan")
        inherited = plan.get("key") == f"0.1.0 {first_key}"
        fresh = options.overwrite or not (inherited or plan.get("key") == key) or not (scratch / PARTIAL).exists()
        if inherited and not fresh:  # The other tiles must match those that are done.
            stated = {name: value for name, value in values_of(spec.config).items() if value != KEYS[name].default}
            self._spec = spec = replace(spec, config=build_config(stated | {"format_version": 1}))
        self.config = spec.config
        if fresh:
            clear(scratch)
            self._journal = Journal(scratch / _JOURNAL)
        self._whole: Scene = workers.call(partial(_checked_scene, scratch), spec)
        scene = replace(self._whole, source=self._whole.source.slim())
        planes, at_most = scene.layout.planes_shape[0], workers.room()
        # A limit that the program alone passes can only be meant for the arrays.
        scene = replace(scene, counts_networks=at_most > PROCESS_BYTES // 2)
        if fresh:
            self._require_disk(fading=False)
            observer.step("Choosing the model")
            self.choices = workers.gather(partial(choose, scene, at_most), range(planes))
        else:
            self.choices = [Terms(**choice) for choice in plan["choices"]]
        overlap = [max(margins) for margins in zip(*(choice.overlap for choice in self.choices), strict=True)]
        sides = tile_sides(scene, overlap, options.tile, at_most) if fresh else tuple(plan["sides"])
        self._needs = scene.needs(window_shape(scene.shape, sides, overlap))
        if not options.scheduler:
            fix = f"Its tiles overlap by {max(overlap)} pixels. Lower --tile, or the weight."
            memory.require(self._needs, f"One tile of {scene.name}", fix)
        if options.memory and self._needs > options.memory:
            size = f"{self._needs / 1e6:,.0f} MB"
            warnings.warn(f"One tile of {scene.name} needs {size}, which is more than --memory.", FairpdWarning, 2)
        tasks = [scene.outline(terms.model, plane) for plane, terms in enumerate(self.choices)]
        check_claimed(tasks if spec.extras.uncertainty else ())
        grid = Grid(planes, scene.shape, sides)
        fading = grid.per_plane > 1 and not all(task.model.prior and task.model.prior.is_local(task) for task in tasks)
        self._require_disk(fading, warn=True)
        self._kernels = kernels_of(tasks, scene.layout, scene.target)
        if self._kernels and spec.extras.psf:
            self._kernels.check(spec.extras.psf)
        fine = {axis: side * times for axis, side, times in zip("ZYX", sides, scene.factor, strict=True)}
        self._output = workers.call(
            partial(_open_output, scratch, spec.output, fine, fresh, self._decided), self._whole
        )
        if fresh:
            self._journal.add("plan", key=key, sides=sides, choices=list(map(asdict, self.choices)))
        self.choices = [replace(terms, model=choice_of(task)) for terms, task in zip(self.choices, tasks, strict=True)]
        fades = scratch / "tiles" if fading else None
        self._tiling = Tiling(scene, grid, self._output, max(at_most, self._needs), fades)

    @property
    def _decided(self) -> Config:
        return written(self.config, [terms.model for terms in self.choices])

    def _require_disk(self, fading: bool, warn: bool = False) -> None:
        spec, target, scratch = self._spec, self._whole.target, self._scratch
        packed = room.on_disk(io.companions(self._whole.name)) / room.bytes_of(self._whole.source.image)
        sizes = [room.output_bytes(spec.output, target, packed)]
        for removed in spec.extras.floats.values():
            folder = next(parent for parent in removed.absolute().parents if parent.exists())
            own = room.output_bytes(removed, removed_like(target), 1)
            room.require_disk(removed, folder, own[0])
            sizes += [own] * (folder.stat().st_dev == scratch.stat().st_dev)
        waiting = _FADING_BYTES * target.data.size * fading - room.on_disk([scratch / PARTIAL, scratch / "tiles"])
        least, most = (sum(ends) + waiting for ends in zip(*sizes, strict=True))
        room.require_disk(spec.output, scratch, least, most * warn)

    def finish(self) -> Tiled:
        tiling, config = self._tiling, self._spec.config
        entries = self._each_tile("tile", solve_tile, shown=True)
        self._observer.step("Joining the tiles")
        if tiling.fades:
            self._each_tile("fade", fade_tile, shown=False)
        parts = [entry["value"] for entry in entries]
        # What holds for some tiles only, such as that an empty one is unchanged, says nothing of the image.
        solved = [entry.get("notes", ()) for entry in entries if "method" in entry["value"]]
        for note in solved[0] if solved else ():
            if all(kind_of(note) in map(kind_of, notes) for notes in solved):
                self._observer.note(note)
        summary = combined(tiling, self.choices, parts)
        if summary.get("missing"):
            self._observer.note(f"{100 * summary['missing']:.3g} % of the pixels of {config.input} are missing.")
        elif config.mask:
            warnings.warn(f"The mask marks no pixel of {config.input}.", FairpdWarning, 2)
        else:
            loader_of(config).check_marked(False)
        if config.nodata is not None and not summary.get("missing"):
            warnings.warn(f"--nodata {config.nodata:g} matches no pixel of {config.input}.", FairpdWarning, 2)
        if config.reference:
            summary |= tiled_scores(tiling, self._workers, self._needs)
        summary = strict({**summary, "output": os.fspath(self._spec.output)})
        models = [terms.model for terms in self.choices]
        repeating = self._decided
        self._observer.step("Writing")
        self._unchanged.check()
        self._write_extras(Outcome(np.zeros(0), summary, [], repeating))
        folder, output = (self._scratch, self._output) if self._whole.resized is None else self._resize()
        summary["shape"] = list(output.shape)
        self._workers.call(partial(_finish_output, folder, self._spec.output, output, repeating), self._whole)
        return Tiled(summary, repeating, self._kernels if is_estimated(models) else None)

    def _resize(self) -> tuple[Path, windows.Windowed]:
        """Make the output of a fractional factor, and give its folder."""
        folder, sides = self._scratch / "resized", self._tiling.grid.sides
        folder.mkdir(exist_ok=True)
        clear(folder)
        output = self._workers.call(
            partial(_open_resized, folder, self._spec.output, sides, self._decided), self._whole
        )
        layout = replace(self._whole.layout, shape=output.shape)
        grid = Grid(self._tiling.grid.planes, layout.planes_shape[2:], sides)
        resizing = Resizing(self._output, output, layout, grid, self.config.has_classes)
        self._workers.gather(partial(resize_tile, resizing), range(len(grid)), self._needs)
        return folder, output

    def _write_extras(self, result: Outcome) -> None:
        extras = self._spec.extras
        if extras.removed:
            with workspace(extras.removed) as folder:  # Its own, since it may be bound for another disk.
                clear(folder)
                write_removed(extras.removed, folder, self._tiling, self._whole, self._workers, self._needs)
        if extras.uncertainty:
            with workspace(extras.uncertainty) as folder:
                clear(folder)
                write_uncertainty(
                    extras.uncertainty, folder, self._tiling, self.choices, self._whole, self._workers, self._needs
                )
        if extras.mask:
            with workspace(extras.mask) as folder:
                clear(folder)
                self._workers.call(partial(write_mask, extras.mask, folder, self._tiling.grid), self._tiling.scene)
        if extras.psf and self._kernels:
            self._kernels.write(extras.psf)
        if extras.report:
            self._workers.call(partial(write_page, extras.report, result, self._kernels), self._tiling)

    def _each_tile(self, step: str, task: Callable[..., Any], shown: bool) -> list[dict[str, Any]]:
        """An entry with the task's value for every tile, from the journal where it is there."""
        grid = self._tiling.grid
        entries = [self._journal.get(f"{step} {tile}") for tile in range(len(grid))]
        waiting = [tile for tile, entry in enumerate(entries) if not entry]
        done = len(grid) - len(waiting)

        def receive(position: int, reply: Reply) -> None:
            nonlocal done
            self._unchanged.glance()
            notes, reply.notes = reply.notes, []
            entries[waiting[position]] = {"value": self._workers.value(reply)} | ({"notes": notes} if notes else {})
            self._journal.add(f"{step} {waiting[position]}", **entries[waiting[position]])
            done += 1
            if shown:
                self._observer.tiles(done, len(grid))

        if shown:
            if done:
                self._observer.note(f"Carrying on with {self._spec.output}: {done} of {len(grid)} tiles are done.")
            self._observer.tiles(done, len(grid))
        work = [(tile, self.choices[grid.plane(tile)]) for tile in waiting]
        self._workers.run(partial(task, self._tiling), work, receive, self._needs)
        return entries


def _checked_scene(scratch: Path, spec: JobSpec) -> Scene:
    scene = open_scene(spec, scratch)
    io.check_output(spec.output, scene.resized or scene.target)
    for kind, path in spec.extras.floats.items():
        check_floats(kind, path, scene.target)
    source = scene.source.sketch
    marks = (scene.mask, source.alpha, source.nodata, spec.config.nodata)
    loader_of(spec.config).check_marked(source.data.dtype.kind == "f" or any(mark is not None for mark in marks))
    if spec.extras.mask:
        io.check_output(spec.extras.mask, mask_like(scene.layout))
    check_samples(scene)
    return surveyed(scene, spec.output, scratch)


def _open_output(
    scratch: Path, name: Path, tile: dict[str, int], fresh: bool, config: Config, scene: Scene
) -> windows.Windowed:
    if scene.resized:
        return open_array(scratch / PARTIAL, name, scene.target, fresh).slim()
    return windows.open_output(scratch, name, with_provenance(scene.target, config), tile, fresh).slim()


def _open_resized(folder: Path, name: Path, sides: tuple[int, ...], config: Config, scene: Scene) -> windows.Windowed:
    assert scene.resized
    tile = dict(zip("ZYX", sides, strict=True))
    return windows.open_output(folder, name, with_provenance(scene.resized, config), tile, True).slim()


def _finish_output(folder: Path, name: Path, output: windows.Windowed, config: Config, scene: Scene) -> None:
    windows.finish_output(folder, name, output, with_provenance(scene.resized or scene.target, config))
