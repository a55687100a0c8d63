"""What a run over many files leaves behind, however it ends: results.csv, a contact sheet, and no litter."""

import contextlib
import os
import re
import shutil
import time
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fairpd_cli import io
from fairpd_cli.io import atomic
from fairpd_cli.parallel.options import Summary
from fairpd_cli.parallel.plans import RESULTS, Item
from fairpd_cli.parallel.records import RECORD
from fairpd_cli.pipeline import Extras
from fairpd_cli.pipeline.write.outputs import write_text
from fairpd_cli.report.tables import readable, to_csv

_MEASURES = ("snr", "psnr", "ssim", "weight", "iterations", "converged", "seconds")
COLUMNS = ("input", "output", "status", *_MEASURES, "error")
_SURELY_LEFT = 60
"""Seconds after which an unfinished table or journal cannot be that of another run into the same folder."""


class Table:
    """A row for each item of a plan."""

    def __init__(self, folder: Path, items: Sequence[Item], places: Extras) -> None:
        self._folder, self._items, self._places = folder, items, places
        self._rows: list[tuple[Any, ...] | None] = [None] * len(items)
        self._remarks: dict[int, list[str]] = {}

    def add(self, index: int, summary: Summary, notes: Sequence[str]) -> None:
        """Keep what is shown of an item's summary."""
        self._rows[index] = tuple(map(summary.get, COLUMNS))
        if self._places.report:
            facts = [
                f"{name} {readable(summary[name], name)}" for name in ("prior", "psnr", "ssim") if summary.get(name)
            ]
            self._remarks[index] = list(filter(None, [", ".join(facts), summary["error"], *notes]))

    def write(self, problem: str) -> None:
        """Write results.csv, and the contact sheet if one is asked for."""
        rows = [
            dict(zip(COLUMNS, row, strict=True)) if row else {"input": item.image.name, "status": "pending"}
            for item, row in zip(self._items, self._rows, strict=True)
        ]
        atomic.write_bytes(self._folder / RESULTS, to_csv(rows, COLUMNS).encode())
        if sheet := self._places.report:
            from fairpd_cli.report.sheet import Entry, render_sheet

            pages = [item.extras(self._places).report for item in self._items]
            entries = [
                Entry(row["input"], row["status"], self._remarks.get(index, ()), page if row.get("output") else None)
                for index, (row, page) in enumerate(zip(rows, pages, strict=True))
            ]
            title = f"{problem}: {len(rows):,} file{'s' * (len(rows) != 1)} to {self._folder}"
            write_text(sheet, render_sheet(title, entries, sheet))

    def sweep(self) -> None:
        """Remove the unfinished files that a killed worker left for these outputs, and for no others."""
        names: dict[Path, set[str]] = defaultdict(set, {self._folder: set()})
        for item in self._items:
            for output in (self._folder / item.output, *item.extras(self._places).files.values()):
                for file in io.output_files(output):
                    names[file.parent].add(file.name)
        for folder, own in names.items():
            for path in filter(atomic.is_temporary, folder.iterdir() if folder.is_dir() else ()):
                tail = re.sub(r"^\.fairpd-[0-9a-f]+-", "", path.name)
                with contextlib.suppress(OSError):
                    cut = len(os.fsencode(tail)) > 190 and any(name.endswith(tail) for name in own)
                    old = tail in (RESULTS, RECORD) and time.time() - path.stat().st_mtime > _SURELY_LEFT
                    if tail in own or cut or old:
                        shutil.rmtree(path) if path.is_dir() else path.unlink()
