"""Run many files, tiles or a cluster as the flags ask, and show how it goes."""

import os
import sys
import time
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from fairpd_cli.cli.console import print_json, say, summary_text
from fairpd_cli.cli.status import Flags, shortfalls, status_of
from fairpd_cli.config import Config
from fairpd_cli.errors import InputError
from fairpd_cli.parallel.options import Observer, Options, Summary
from fairpd_cli.parallel.records import anchored
from fairpd_cli.parallel.workers import Local, Workers


class _Console(Observer):
    """One bar, for files or else for tiles, and only on a terminal."""

    def __init__(self, flags: Flags) -> None:
        self._quiet, self._as_json = flags["quiet"], flags["as_json"]
        self._bar: Any = None

    def note(self, text: str) -> None:
        if not self._quiet:
            say(text)

    def files(self, done: int, total: int) -> None:
        self._show("file", done, total)

    def tiles(self, done: int, total: int) -> None:
        self._show("tile", done, total)

    def failed(self, message: str) -> None:
        say(f"Error: {message}")

    def summary(self, summary: Summary) -> None:
        if self._as_json:
            print_json(summary)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _show(self, unit: str, done: int, total: int) -> None:
        if self._quiet or not sys.stderr.isatty():
            return
        if self._bar is None:
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # Its thread could hold a lock at the moment that a worker is forked.
            self._bar = tqdm(total=total, initial=done, unit=unit, leave=False, miniters=0, smoothing=0)
        self._bar.set_postfix_str("" if unit == self._bar.unit else f"{unit} {done} of {total}", refresh=False)
        self._bar.update(done - self._bar.n if unit == self._bar.unit else 0)


def execute(config: Config, output: str, flags: Flags, config_file: str | None, many: bool) -> int:
    """Do the run, and return the exit status."""
    options = Options(**{field.name: flags[field.name] for field in fields(Options)})
    if options.scheduler is not None and not options.scheduler.strip():
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    if flags["log"] or flags.get("report"):
        flag = "--log" if flags["log"] else "--report"
        raise InputError(f"{flag} follows one solve on this machine, and not many files, tiles or a cluster.")
    if options.scheduler:
        config, output = anchored(config), os.path.join(os.getcwd(), output)
    console = _Console(flags)
    try:
        if many:
            return _many(config, Path(output), flags, options, console)
        from fairpd_cli.parallel.single import run_single

        with _workers(options, console) as workers:
            spared = None if config_file is None else [Path(config_file).absolute()]
            summary = run_single(config, Path(output), spared, workers, options, console)
    finally:
        console.close()
    console.note(summary_text(summary))
    console.summary(summary)
    return status_of(summary, flags)


def _many(config: Config, folder: Path, flags: Flags, options: Options, console: _Console) -> int:
    from fairpd_cli.parallel.folders import FolderRun
    from fairpd_cli.parallel.plans import RESULTS, plan

    start = time.monotonic()
    items, read = plan(config, folder, options.suffix)
    run = FolderRun(config, folder, items, options, console, partial(shortfalls, flags=flags))
    with _workers(options, console) as workers:
        workers.check_paths(read, folder)
        run.run(workers)
    console.close()
    counts = ", ".join(f"{run.counts[name]:,} {name}" for name in ("done", "skipped", "failed") if run.counts[name])
    console.note(f"{counts} in {time.monotonic() - start:.1f} s; see {folder / RESULTS}.")
    return 1 if run.counts["failed"] else 3 if flags["strict"] and run.counts["unconverged"] else 0


def _workers(options: Options, observer: Observer) -> Workers:
    if not (options.scheduler or options.dashboard):
        return Local(options)
    from fairpd_cli.parallel.cluster import Cluster

    return Cluster(options, observer)
