"""Restore many files: skip what is finished, go on past what fails, and keep a table of both."""

import os
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from fairpd_cli import pipeline
from fairpd_cli.config import Config
from fairpd_cli.errors import FairpdError, FairpdWarning
from fairpd_cli.parallel.claims import claiming
from fairpd_cli.parallel.job_spec import JobSpec
from fairpd_cli.parallel.notes import Digest
from fairpd_cli.parallel.options import Observer, Options, Summary
from fairpd_cli.parallel.plans import RESULTS, Item
from fairpd_cli.parallel.records import RECORD, Journal
from fairpd_cli.parallel.replies import Relay, Reply
from fairpd_cli.parallel.table import Table
from fairpd_cli.parallel.workers import Workers, WorkersError
from fairpd_cli.pipeline import Extras
from fairpd_cli.pipeline.outcome import headed, unfinished

Judge = Callable[[Summary], list[str]]
"""The thresholds that a summary misses, in words."""

_UNKNOWN = ("method", "iterations", "stop_reason", "objective", "gap", "weight", "seconds", "total_seconds")


@dataclass(frozen=True)
class _Visit:
    """What a worker made of a file: with neither `written` nor `summary`, it is left for a turn with more memory."""

    key: str
    written: str | None = None
    summary: Summary | None = None
    needs: int | None = None
    extras: dict[str, str] = field(default_factory=dict)
    """A digest of each, by its kind."""


def _visit(
    config: Config, folder: Path, places: Extras, tile: int | None, room: int, work: tuple[Item, _Visit | None]
) -> _Visit:
    item, old = work
    spec = item.spec(config, folder, places)
    key, _ = keys = spec.keys(tile)
    if old and old.key in keys and (spec.written(), spec.extras_written()) == (old.written, old.extras):
        return _Visit(key, old.written)
    needs, fits = spec.needs(tile, room)
    if not fits:
        return _Visit(key, needs=needs)
    summary = pipeline.run_to_file(spec.config, spec.output, extras=spec.extras, follower=Relay(), given=spec.given())
    return _written(key, summary, spec)


def _written(key: str, summary: Summary, spec: JobSpec) -> _Visit:
    return _Visit(key, spec.written(), summary, extras=spec.extras_written())


class FolderRun:
    """One run over the items of a plan."""

    def __init__(
        self, config: Config, folder: Path, items: Sequence[Item], options: Options, observer: Observer, judge: Judge
    ) -> None:
        self._config = config.model_copy(update={"input": None})  # A list of thousands would go with every task.
        self._folder, self._items, self._options, self._places = folder, items, options, options.extras
        self._observer, self._judge, self._digest = observer, judge, Digest(observer.note)
        self._table = Table(folder, items, self._places)
        self._unshown: dict[int, Summary] = {}
        self._shown = 0
        self._left: dict[int, _Visit] = {}
        self.counts: Counter[str] = Counter()
        """Files by status, and how many of them are "unconverged"."""

    def run(self, workers: Workers) -> None:
        """Restore every item. However that ends, results.csv and the contact sheet say how far it came."""
        self._folder.mkdir(parents=True, exist_ok=True)
        with claiming(self._folder, [item.output for item in self._items]) as shared:
            if shared:
                self._observer.note(
                    f"Another run is writing other files in {self._folder}. The later to end keeps {RESULTS}."
                )
            self._journal = Journal(self._folder / RECORD)
            self._observer.files(0, len(self._items))
            try:
                self._restore(workers)
            finally:
                workers.close()
                self._table.sweep()
                self._table.write(self._config.problem)
        self._digest.close()

    def _restore(self, workers: Workers) -> None:
        for index, item in enumerate(self._items):
            if item.fault:
                self._fail(index, item.fault)
        self._whole(workers, [index for index, item in enumerate(self._items) if not item.fault], workers.room())
        room = workers.room(alone=True)
        fitting = {index: one.needs for index, one in self._left.items() if one.needs and one.needs <= room}
        self._whole(workers, sorted(fitting), room, max(fitting.values(), default=0))
        for index in sorted(self._left):
            self._tiled(workers, index)

    def _whole(self, workers: Workers, indices: list[int], room: int, needs: int = 0) -> None:
        def receive(position: int, reply: Reply) -> None:
            index = indices[position]
            self._left.pop(index, None)
            for message in reply.warnings:
                warnings.warn(self._named(index, message), FairpdWarning, 2)
            if reply.error:
                self._fail(index, str(reply.error))
            elif reply.value.written is None:
                self._left[index] = reply.value
            else:
                for note in reply.notes:
                    self._digest.add(self._named(index, note), self._items[index].image.name)
                self._finish(index, reply.value, reply.notes)

        task = partial(_visit, self._config, self._folder, self._places, self._options.tile, room)
        workers.run(task, [(self._items[index], self._earlier(index)) for index in indices], receive, needs)

    def _earlier(self, index: int) -> _Visit | None:
        """What the journal has of an item, and of the extras that are now asked for."""
        old = {} if self._options.overwrite else self._journal.get(self._items[index].output)
        if not isinstance(old.get("summary"), dict):
            return None
        extras = {kind: old.get("extras", {}).get(name) for kind, name in self._extra_names(index).items()}
        return _Visit(old.get("key", ""), old.get("written"), extras=extras)

    def _extra_names(self, index: int) -> dict[str, str]:
        """As the journal has them: from the output folder, so that they can move together."""
        folder, files = os.path.abspath(self._folder), self._items[index].extras(self._places).files
        alike = {kind: Path(folder).drive == path.absolute().drive for kind, path in files.items()}
        return {kind: os.path.relpath(path, folder) if alike[kind] else str(path) for kind, path in files.items()}

    def _tiled(self, workers: Workers, index: int) -> None:
        from fairpd_cli.parallel.tiles.run import run_tiled

        spec = self._items[index].spec(self._config, self._folder, self._places)
        try:
            summary = run_tiled(spec, workers, self._options, self._observer).summary
            visit = workers.call(partial(_written, self._left[index].key, summary), spec)
        except WorkersError:
            raise
        except FairpdError as error:
            self._fail(index, str(error))
        else:
            self._finish(index, visit)

    def _finish(self, index: int, visit: _Visit, notes: Sequence[str] = ()) -> None:
        item = self._items[index]
        if summary := visit.summary:
            extras = {name: visit.extras[kind] for kind, name in self._extra_names(index).items()}
            more = {name: value for name, value in {"extras": extras, "notes": notes}.items() if value}
            self._journal.add(item.output, key=visit.key, written=visit.written, summary=summary, **more)
        else:
            entry = self._journal.get(item.output)
            summary, notes = entry["summary"], entry.get("notes", ())
        summary = {**summary, "input": item.image.name, "output": os.fspath(self._folder / item.output)}
        self.counts["unconverged"] += unfinished(summary)
        if faults := self._judge(summary):
            self._fail(index, f"{' and '.join(faults)}.", summary)
        else:
            self._report(index, {**summary, "status": "done" if visit.summary else "skipped", "error": None}, notes)

    def _fail(self, index: int, message: str, summary: Summary | None = None) -> None:
        name = self._items[index].image.name
        summary = summary or headed(self._config.problem, name, {"converged": False, **dict.fromkeys(_UNKNOWN)})
        self._observer.failed(self._named(index, message))
        self._report(index, {**summary, "status": "failed", "error": message})

    def _named(self, index: int, message: str) -> str:
        name = self._items[index].image.name
        return message if name in message else f"{name}: {message}"

    def _report(self, index: int, summary: Summary, notes: Sequence[str] = ()) -> None:
        self._table.add(index, summary, notes)
        self.counts[summary["status"]] += 1
        self._unshown[index] = summary
        while self._shown in self._unshown:
            self._observer.summary(self._unshown.pop(self._shown))
            self._shown += 1
        self._observer.files(self._shown + len(self._unshown), len(self._items), self.counts["skipped"])
