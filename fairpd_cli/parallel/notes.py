"""The notes of many files or tiles, without a line for each."""

import re
from collections import defaultdict
from collections.abc import Callable

_IN_FULL = 3
"""Files whose notes of one kind are each shown as they come."""


def kind_of(note: str, name: str = "") -> str:
    """A note without its file and its numbers."""
    return re.sub(r"\d[\d.,]*(e[+-]?\d+)?", "#", note.replace(name, ""))


class Digest:
    """Passes on the first few notes of each kind, and counts the rest."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell = tell
        self._counts: dict[str, int] = defaultdict(int)
        self._held: dict[str, str] = {}

    def add(self, note: str, name: str) -> None:
        """A note that names its file."""
        self._counts[kind := kind_of(note, name)] += 1
        if self._counts[kind] <= _IN_FULL:
            self._tell(note)
        else:
            self._held.setdefault(kind, note)

    def close(self) -> None:
        """Say what was held back."""
        for kind, note in self._held.items():
            more = self._counts[kind] - _IN_FULL - 1
            self._tell(note + f" Likewise {more:,} more file{'s' * (more > 1)}." * (more > 0))
