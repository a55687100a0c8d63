"""What the quality benchmarks of the non-local prior and of `hsi` share: the command line, a clock and a table."""

import argparse
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

Part = Callable[[Path | None], Iterator[Sequence[Any]]]
"""Given the data folder, yields a table's heading and then its rows."""


def timed(function: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    """A call's result and its wall-clock seconds."""
    start = time.perf_counter()
    return function(*args, **options), time.perf_counter() - start


def main(description: str | None, parts: Sequence[Part]) -> None:
    """Print each part as a Markdown table, a row as soon as it is measured."""
    names = [part.__name__ for part in parts]
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=Path, help="the folder of public images; without it, bundled ones are used")
    parser.add_argument("--only", nargs="+", choices=names, default=names, help="the tables to measure")
    arguments = parser.parse_args()
    if arguments.data and not arguments.data.is_dir():
        parser.error(f"{arguments.data} is not a folder")
    for part in parts:
        if part.__name__ in arguments.only:
            print(f"\n{part.__doc__}\n")
            for index, row in enumerate(part(arguments.data)):
                cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
                print("|", " | ".join(cells), "|", flush=True)
                if index == 0:
                    print("|---" * len(row) + "|")
