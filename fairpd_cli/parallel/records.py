"""What has been finished: fingerprints of files and settings, and a journal that survives being killed."""

import hashlib
import json
import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fairpd_cli import io
from fairpd_cli.config import Config, with_values
from fairpd_cli.config.build import values_of
from fairpd_cli.config.files import named_files
from fairpd_cli.config.schema import KEYS
from fairpd_cli.errors import FairpdError, FairpdWarning
from fairpd_cli.io import atomic
from fairpd_cli.report.log import json_text

FORMAT_VERSION = 1
RECORD = ".fairpd.jsonl"
"""The journal of a run over many files, in its output folder."""

_HASHED_BYTES = 64 << 20
"""Up to this size, hashing takes a few hundredths of the time of restoring, and the content alone counts."""
_SAMPLED_BYTES = 1 << 20


def fingerprint(paths: Sequence[Path]) -> str:
    """A digest of the content of files and folders. Large ones count by size, time of change and first bytes."""
    members = [(file, os.path.relpath(file, path)) for path in paths for file in _files(path)]
    files = [file for file, _ in members]
    states = [file.stat() for file in files]
    small = sum(state.st_size for state in states) <= _HASHED_BYTES
    digest = hashlib.sha256(os.fsencode("/".join(name for _, name in members)))
    for index, (file, state) in enumerate(zip(files, states, strict=True)):
        digest.update(f"{state.st_size} {0 if small else state.st_mtime_ns};".encode())
        if small or index == 0:
            with file.open("rb") as stream:
                digest.update(stream.read(state.st_size if small else _SAMPLED_BYTES))
    return digest.hexdigest()[:32]


def _files(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    return [path] if path.is_file() else []


def job_keys(config: Config, series: Mapping[str, Iterable[str]], tile: int | None) -> tuple[str, str]:
    """A digest of all that decides a result, and the one that fairpd 0.1 gave the same command.

    Files count by what they hold, so a tree may be moved. Keys at their default are left out, so that a release which
    adds a key still knows the finished work.
    """
    files = set(named_files(config))
    settings: dict[str, Any] = {"tile": tile}
    for name, value in values_of(config).items():
        if KEYS[name].is_path and value in files:
            behind = [Path(file) for file in series.get(name, ())] or io.companions(value)
            settings[name] = [fingerprint(behind), io.split_variable(value)[1]]
        elif value != KEYS[name].default:
            settings[name] = repr(value)
    settings["simulating"] = config.simulate is not None
    settings["format_version"] = config.format_version
    first = {name: value for name, value in settings.items() if name != "format_version"}
    if first.get("model.noise_model") == repr("gaussian"):  # It was the default then.
        del first["model.noise_model"]
    return _digest(settings), _digest(first)


def _digest(settings: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:32]


def anchored(config: Config) -> Config:
    """The config with absolute paths, for workers that run in another folder."""
    files = set(named_files(config))

    def whole(value: Any) -> Any:
        if isinstance(value, list):
            return [whole(item) for item in value]
        return os.path.join(os.getcwd(), value) if value in files else value

    return with_values(config, {name: whole(value) for name, value in values_of(config).items() if KEYS[name].is_path})


class Journal:
    """Entries by name in a JSON Lines file. A later line overrides an earlier one, and a torn line is ignored."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines: dict[str, bytes] = {}
        self._newer: list[bytes] = []
        try:
            text = path.read_bytes() if path.exists() else b""
        except OSError as error:
            raise FairpdError(f"Cannot read {path}: {str(error.strerror).lower()}.") from error
        for line, entry in _entries(text):
            if entry["format_version"] == FORMAT_VERSION:
                self._lines[entry["name"]] = line
            else:
                self._newer.append(line)
        if self._newer:
            warnings.warn(f"{path} has entries from a later fairpd, whose work is done again.", FairpdWarning, 2)
        kept = [*self._newer, *self._lines.values()]
        if sum(map(len, kept)) != len(text):
            atomic.write_bytes(path, *kept)

    def get(self, name: str) -> dict[str, Any]:
        """The entry that was there at the start, or an empty one."""
        entry: dict[str, Any] = json.loads(self._lines.get(name, b"{}"))
        return entry

    def add(self, name: str, **fields: Any) -> None:
        """Append an entry."""
        line = json_text({"format_version": FORMAT_VERSION, "name": name, **fields})
        try:
            with self.path.open("ab") as file:
                file.write(line.encode() + b"\n")
        except OSError as error:
            raise FairpdError(f"Cannot write {self.path}: {str(error.strerror).lower()}.") from error


def entries_in(path: Path) -> list[dict[str, Any]]:
    """The entries of a journal, which is left as it is."""
    return [entry for _, entry in _entries(path.read_bytes()) if entry["format_version"] == FORMAT_VERSION]


def _entries(text: bytes) -> Iterator[tuple[bytes, dict[str, Any]]]:
    for line in text.splitlines(keepends=True):
        try:
            entry = json.loads(line)
        except ValueError:
            continue
        whole = line.endswith(b"\n") and isinstance(entry, dict) and "format_version" in entry
        if whole and (entry["format_version"] != FORMAT_VERSION or isinstance(entry.get("name"), str)):
            yield line, entry
