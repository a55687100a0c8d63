"""Run many files, tiles or a cluster as the flags ask, and show how it goes."""

import os
import time
from dataclasses import fields
from functools import partial
from pathlib import Path

from fairpd_cli.cli.console import print_json, say, summary_text
from fairpd_cli.cli.meter import Count, Meter, advanced
from fairpd_cli.cli.status import Flags, shortfalls, status_of
from fairpd_cli.config import Config
from fairpd_cli.errors import InputError
from fairpd_cli.parallel.options import Observer, Options, Summary
from fairpd_cli.parallel.records import anchored
from fairpd_cli.parallel.workers import Local, Workers
from fairpd_cli.pipeline import Extras


class _Console(Observer):
    """Notes, summaries, and one line of progress for files and for the tiles of the current one."""

    def __init__(self, flags: Flags) -> None:
        self._quiet, self._as_json = flags["quiet"], flags["as_json"]
        self._files: Count | None = None
        self._tiles: Count | None = None
        self._skipped, self._step = 0, "Working"

    def note(self, text: str) -> None:
        if not self._quiet:
            say(text)

    def files(self, done: int, total: int, skipped: int = 0) -> None:
        # A file that needed no work says nothing of the pace, so it is taken off the total instead.
        self._files = advanced(self._files, "Files", done - skipped, total - skipped)
        self._skipped, self._tiles, self._step = skipped, None, ""

    def tiles(self, done: int, total: int) -> None:
        self._tiles = advanced(self._tiles, "Tiles", done, total)

    def step(self, label: str) -> None:
        self._tiles, self._step = None, label

    def failed(self, message: str) -> None:
        say(f"Error: {message}")

    def summary(self, summary: Summary) -> None:
        if self._as_json:
            print_json(summary)

    def describe(self, bar: bool) -> str:
        """The state of the run in one line."""
        files, tiles, skipped = self._files, self._tiles, self._skipped
        within = f"{tiles.text(bar)}, {tiles.done:,} of {tiles.total:,}" if tiles else self._step
        if files is None:
            return within
        count = f"{files.done + skipped:,} of {files.total + skipped:,}"
        return f"Files {count}: {within}" if within else f"{files.text(bar)}, {count}"


def execute(config: Config, output: str, extras: Extras, flags: Flags, config_file: str | None, many: bool) -> int:
    """Do the run, and return the exit status."""
    scheduler = flags["scheduler"]
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler is empty. Give an address such as tcp://HOST:8786.")
    if extras.log:
        raise InputError("--log follows one solve on this machine, and not many files, tiles or a cluster.")
    if scheduler:
        config, output, extras = anchored(config), os.path.join(os.getcwd(), output), extras.anchored()
    options = Options(
        **{field.name: flags[field.name] for field in fields(Options) if field.name != "extras"}, extras=extras
    )
    console = _Console(flags)
    with Meter(console.describe, flags["quiet"]):
        if many:
            return _many(config, Path(output), flags, options, console)
        from fairpd_cli.parallel.single import run_single

        with _workers(options, console) as workers:
            spared = None if config_file is None else [Path(config_file).absolute()]
            summary = run_single(config, Path(output), spared, workers, options, console)
    console.note(summary_text(summary, extras.files.values()))
    console.summary(summary)
    return status_of(summary, flags)


def _many(config: Config, folder: Path, flags: Flags, options: Options, console: _Console) -> int:
    from fairpd_cli.parallel.folders import FolderRun
    from fairpd_cli.parallel.plans import RESULTS, plan

    start, extras = time.monotonic(), options.extras
    items, read = plan(config, folder, options.suffix, extras)
    run = FolderRun(config, folder, items, options, console, partial(shortfalls, flags=flags))
    with _workers(options, console) as workers:
        workers.check_paths(
            read,
            folder,
            *filter(None, (*extras.floats.values(), extras.psf, extras.mask, extras.report and extras.report.parent)),
        )
        run.run(workers)
    counts = ", ".join(f"{run.counts[name]:,} {name}" for name in ("done", "skipped", "failed") if run.counts[name])
    sheet = f" and {extras.report}" if extras.report else ""
    console.note(f"{counts} in {time.monotonic() - start:.1f} s; see {folder / RESULTS}{sheet}.")
    return 1 if run.counts["failed"] else 3 if flags["strict"] and run.counts["unconverged"] else 0


def _workers(options: Options, observer: Observer) -> Workers:
    if not (options.scheduler or options.dashboard):
        return Local(options, observer)
    from fairpd_cli.parallel.cluster import Cluster

    return Cluster(options, observer)
