"""Restore many files: skip what is finished, go on past what fails, and keep a table of both."""

import contextlib
import os
import re
import shutil
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fairpd_cli import io, pipeline
from fairpd_cli.config import Config
from fairpd_cli.errors import FairpdError, FairpdWarning
from fairpd_cli.io import atomic
from fairpd_cli.parallel.options import Observer, Options, Summary
from fairpd_cli.parallel.orders import Order
from fairpd_cli.parallel.plans import RECORD, RESULTS, Item
from fairpd_cli.parallel.records import Journal
from fairpd_cli.parallel.replies import Reply
from fairpd_cli.parallel.workers import Workers, WorkersError
from fairpd_cli.pipeline.outcome import headed, unfinished
from fairpd_cli.report.tables import to_csv

Judge = Callable[[Summary], list[str]]
"""The thresholds that a summary misses, in words."""

_MEASURES = ("snr", "psnr", "ssim", "weight", "iterations", "converged", "seconds")
COLUMNS = ("input", "output", "status", *_MEASURES, "error")
_UNKNOWN = ("method", "iterations", "stop_reason", "objective", "gap", "weight", "seconds")


@dataclass(frozen=True)
class _Visit:
    """What a worker made of a file: with neither `written` nor `summary`, it is left for a turn with more memory."""

    key: str
    written: str | None = None
    summary: Summary | None = None
    needs: int | None = None


def _visit(config: Config, folder: Path, tile: int | None, room: int, work: tuple[Item, Any, Any]) -> _Visit:
    item, old_key, old_written = work
    order = item.order(config, folder)
    key, _ = keys = order.keys(tile)
    if old_key in keys and order.written() == old_written:
        return _Visit(key, old_written)
    needs, fits = order.needs(tile, room)
    if not fits:
        return _Visit(key, needs=needs)
    summary = pipeline.run_to_file(order.config, order.output, given=order.given())
    return _Visit(key, order.written(), summary)


class FolderRun:
    """One run over the items of a plan."""

    def __init__(
        self, config: Config, folder: Path, items: Sequence[Item], options: Options, observer: Observer, judge: Judge
    ) -> None:
        self._config = config.model_copy(update={"input": None})  # A list of thousands would go with every task.
        self._folder, self._items, self._options = folder, items, options
        self._observer, self._judge = observer, judge
        self._rows: list[tuple[Any, ...] | None] = [None] * len(items)
        self._unshown: dict[int, Summary] = {}
        self._shown = 0
        self._left: dict[int, _Visit] = {}
        self.counts: Counter[str] = Counter()
        """Files by status, and how many of them are "unconverged"."""

    def run(self, workers: Workers) -> None:
        """Restore every item. However that ends, results.csv says how far it came."""
        self._folder.mkdir(parents=True, exist_ok=True)
        self._journal = Journal(self._folder / RECORD)
        self._observer.files(0, len(self._items))
        try:
            for index, item in enumerate(self._items):
                if item.fault:
                    self._fail(index, item.fault)
            self._whole(workers, [index for index, item in enumerate(self._items) if not item.fault], workers.room())
            room = workers.room(alone=True)
            fitting = {index: one.needs for index, one in self._left.items() if one.needs and one.needs <= room}
            self._whole(workers, sorted(fitting), room, max(fitting.values(), default=0))
            for index in sorted(self._left):
                self._tiled(workers, index)
        finally:
            workers.close()
            self._sweep()
            atomic.write_bytes(self._folder / RESULTS, to_csv(self._table(), COLUMNS).encode())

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
                self._finish(index, reply.value)

        def work(item: Item) -> tuple[Item, Any, Any]:
            old = {} if self._options.overwrite else self._journal.get(item.output)
            return item, old.get("key") if isinstance(old.get("summary"), dict) else None, old.get("written")

        task = partial(_visit, self._config, self._folder, self._options.tile, room)
        workers.run(task, [work(self._items[index]) for index in indices], receive, needs)

    def _tiled(self, workers: Workers, index: int) -> None:
        from fairpd_cli.parallel.tiles.run import run_tiled

        order = self._items[index].order(self._config, self._folder)
        try:
            summary = run_tiled(order, workers, self._options, self._observer)[0]
            visit = _Visit(self._left[index].key, workers.call(Order.written, order), summary)
        except WorkersError:
            raise
        except FairpdError as error:
            self._fail(index, str(error))
        else:
            self._finish(index, visit)

    def _finish(self, index: int, visit: _Visit) -> None:
        item = self._items[index]
        if visit.summary:
            self._journal.add(item.output, key=visit.key, written=visit.written, summary=visit.summary)
        summary = visit.summary or self._journal.get(item.output)["summary"]
        summary = {**summary, "input": item.image.name, "output": os.fspath(self._folder / item.output)}
        self.counts["unconverged"] += unfinished(summary)
        if faults := self._judge(summary):
            self._fail(index, f"{' and '.join(faults)}.", summary)
        else:
            self._report(index, {**summary, "status": "done" if visit.summary else "skipped", "error": None})

    def _fail(self, index: int, message: str, summary: Summary | None = None) -> None:
        name = self._items[index].image.name
        summary = summary or headed(self._config.problem, name, {"converged": False, **dict.fromkeys(_UNKNOWN)})
        self._observer.failed(self._named(index, message))
        self._report(index, {**summary, "status": "failed", "error": message})

    def _named(self, index: int, message: str) -> str:
        name = self._items[index].image.name
        return message if name in message else f"{name}: {message}"

    def _report(self, index: int, summary: Summary) -> None:
        self._rows[index] = tuple(map(summary.get, COLUMNS))
        self.counts[summary["status"]] += 1
        self._unshown[index] = summary
        while self._shown in self._unshown:
            self._observer.summary(self._unshown.pop(self._shown))
            self._shown += 1
        self._observer.files(self._shown + len(self._unshown), len(self._items))

    def _table(self) -> Iterable[dict[str, Any]]:
        for item, row in zip(self._items, self._rows, strict=True):
            yield dict(zip(COLUMNS, row, strict=True)) if row else {"input": item.image.name, "status": "pending"}

    def _sweep(self) -> None:
        """Remove the unfinished files that a killed worker left for these outputs, and for no others."""
        names: dict[Path, set[str]] = defaultdict(set)
        for output in (RESULTS, RECORD, *(item.output for item in self._items)):
            for file in io.output_files(self._folder / output):
                names[file.parent].add(file.name)
        for folder, own in names.items():
            for path in filter(atomic.is_temporary, folder.iterdir() if folder.is_dir() else ()):
                tail = re.sub(r"^\.fairpd-[0-9a-f]+-", "", path.name)
                if tail in own or (len(os.fsencode(tail)) > 190 and any(name.endswith(tail) for name in own)):
                    with contextlib.suppress(OSError):
                        shutil.rmtree(path) if path.is_dir() else path.unlink()
