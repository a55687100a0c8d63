"""The files in which an ONNX model keeps its weights, found without the `onnx` package."""

import mmap
import os
import re
from pathlib import Path

_LOCATION = re.compile(rb"\x0a\x08location\x12([\x01-\x7f]|[\x80-\xff][\x01-\x7f])")
"""Protobuf for the entry of a tensor's `external_data` whose key is "location", up to the length of its value."""


def files_of(path: Path) -> list[Path]:
    """Those that are there."""
    names = set()
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as model:
        for end, varint in [(found.end(), found[1]) for found in _LOCATION.finditer(model)]:
            length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(varint))
            names.add(os.fsdecode(model[end : end + length]))
    return [path.parent / name for name in sorted(names) if os.path.isfile(path.parent / name)]
