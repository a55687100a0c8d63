"""One line on stderr that says how a run is going. A thread keeps its clock moving through long silent steps."""

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Self

_PATIENCE, _REFRESH = 1.0, 0.25
"""Seconds before a terminal gets the line, so that a quick run does not flicker, and between its redrawings."""
_FIRST_LOGGED, _LONGEST_SILENCE = 120.0, 900.0
"""A file or a pipe gets a whole line after so many seconds, and then at intervals that double up to the second."""
_CELLS = 20

_writing = threading.RLock()
_drawn = 0
"""The characters of the line that the terminal shows."""

if hasattr(os, "register_at_fork"):  # A worker that is forked during a write would find stderr locked for ever.
    os.register_at_fork(before=_writing.acquire, after_in_parent=_writing.release, after_in_child=_writing.release)


@contextlib.contextmanager
def cleared() -> Iterator[None]:
    """Take the line off the terminal while something else is printed."""
    with _writing:
        _draw("")
        yield


class Count:
    """How much is done of some work, and from that the time left."""

    def __init__(self, label: str, done: int, total: int) -> None:
        self.label, self.total = label, total
        self._first = self._latest = (done, time.monotonic())

    @property
    def done(self) -> int:
        """As last told."""
        return self._latest[0]

    @property
    def left(self) -> float | None:
        """Seconds, at the pace so far. Work that was done before this count began does not set the pace."""
        (start, began), (done, then) = self._first, self._latest
        if done == start:
            return None
        return max((self.total - done) * (then - began) / (done - start) - (time.monotonic() - then), 0.0)

    def text(self, bar: bool) -> str:
        """The label, the share and the time left."""
        share, left = min(self.done / max(self.total, 1), 1.0), self.left
        cells = f" [{'#' * int(share * _CELLS):-<{_CELLS}}]" * bar
        return f"{self.label} {int(100 * share)}%{cells}" + ("" if left is None else f" {clock(left)} left")


def advanced(count: Count | None, label: str, done: int, total: int) -> Count:
    """The count moved on to `done`, or a new one if this is other work."""
    if count is None or count.label != label or done < count.done:
        return Count(label, done, total)
    count.total = total
    if done > count.done:
        count._latest = (done, time.monotonic())
    return count


def clock(seconds: float) -> str:
    """As 3:07 or 1:03:07."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}" if minutes >= 60 else f"{minutes}:{second:02}"


class Meter:
    """Within a `with` block, shows what `describe` gives. Its argument says whether there is room for a bar."""

    def __init__(self, describe: Callable[[bool], str], quiet: bool) -> None:
        self._describe, self._quiet = describe, quiet or sys.stderr is None
        self._ended, self._start = threading.Event(), time.monotonic()

    def __enter__(self) -> Self:
        if not self._quiet:
            threading.Thread(target=self._redraw if sys.stderr.isatty() else self._log, daemon=True).start()
        return self

    def __exit__(self, *error: object) -> None:
        with cleared():
            self._ended.set()

    def _line(self, bar: bool) -> str:
        return f"[{clock(time.monotonic() - self._start)}] {self._describe(bar)}"

    def _redraw(self) -> None:
        pause = _PATIENCE
        while not self._ended.wait(pause):
            with _writing:
                if not self._ended.is_set():
                    line, width = self._line(True), _columns() - 1
                    _draw(line if len(line) <= width else self._line(False)[:width])
            pause = _REFRESH

    def _log(self) -> None:
        pause = _FIRST_LOGGED
        while not self._ended.wait(pause):
            with _writing:
                if not self._ended.is_set():
                    _write(self._line(False) + "\n")
            pause = min(2 * pause, _LONGEST_SILENCE)


def _columns() -> int:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except (OSError, ValueError):
        return 80


def _draw(line: str) -> None:
    global _drawn
    if line or _drawn:
        _write(f"\r{line:<{_drawn}}" + "\r" * (not line))
    _drawn = len(line)


def _write(text: str) -> None:
    with contextlib.suppress(OSError, ValueError):  # A terminal that has gone is no reason to lose the result.
        sys.stderr.write(text)
        sys.stderr.flush()
