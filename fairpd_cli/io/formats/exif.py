"""EXIF. A block is changed where it lies, because makers' notes point to places within it."""

import contextlib
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import PIL.Image

from fairpd_cli.io.formats import orientation
from fairpd_cli.io.grid import Grid

MARK = b"Exif\0\0"
DETAILS, GPS = 34665, 34853
"""The tags that point to the directories of camera settings and of position."""
DESCRIPTION = 270
TEXT_TAGS = (269, DESCRIPTION, 271, 272, 306, 315, 33432)
"""Document name, description, make, model, date, artist and copyright."""
_WIDTH, _HEIGHT, _INTEROPERABILITY, _MAKER_NOTE = 40962, 40963, 40965, 37500
_X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT, _THUMBNAIL, _THUMBNAIL_BYTES = 282, 283, 296, 513, 514
_SHORT, _LONG, _RATIONAL, _ENTRY_BYTES = 3, 4, 5, 12
_MOVABLE_NOTES = (b"Apple iOS", b"Nikon\0\2", b"FUJIFILM", b"OLYMPUS\0", b"OM SYSTEM", b"PENTAX \0", b"HDRP")
"""These count their offsets from their own start."""
_DENSITIES = {_X_RESOLUTION: "X", _Y_RESOLUTION: "Y", 41486: "X", 41487: "Y"}
"""Pixels for each unit of length, on paper and in the focal plane."""
_SUBJECTS = (37396, 41492)
"""The subject's area and its place: a column and a row, and then a diameter, or a width and a height."""


class _Block:
    """The directories of an EXIF block, to be edited in place."""

    def __init__(self, raw: bytes) -> None:
        self.data = bytearray(raw.removeprefix(MARK))
        self.order = {b"II": "<", b"MM": ">"}[bytes(self.data[:2])]
        self.first = self.number(4)

    def number(self, at: int, kind: str = "I") -> int:
        return int(struct.unpack_from(self.order + kind, self.data, at)[0])

    def entries(self, directory: int) -> dict[int, int]:
        """Where each tag's entry lies."""
        starts = range(directory + 2, self.link(directory), _ENTRY_BYTES)
        return {self.number(at, "H"): at for at in starts}

    def link(self, directory: int) -> int:
        """Where the offset of the next directory lies."""
        return directory + 2 + _ENTRY_BYTES * self.number(directory, "H")

    def value(self, entry: int) -> int:
        return self.number(entry + 8, "H" if self.number(entry + 2, "H") == _SHORT else "I")

    def set(self, entry: int, value: int) -> None:
        kind, layout = (_SHORT, "HIH2x") if value < 2**16 else (_LONG, "HII")
        struct.pack_into(self.order + layout, self.data, entry + 2, kind, 1, value)

    def set_fraction(self, entry: int, value: float) -> None:
        below = 1000 if value < 2**32 / 1000 else 1
        struct.pack_into(self.order + "II", self.data, self.value(entry), round(value * below), below)


def upright(raw: bytes | None) -> tuple[int, bytes | None]:
    """The orientation, and the block without it and without the thumbnail, which shows the unrestored picture."""
    try:
        block, turn = _Block(raw or b""), 1
        entries = block.entries(block.first)
        if orientation.TAG in entries and (value := block.value(entries[orientation.TAG])) in range(2, 9):
            turn = value
            block.set(entries[orientation.TAG], 1)
    except (KeyError, struct.error):  # Broken EXIF data is common, and no reason to refuse the pixels.
        return 1, None
    with contextlib.suppress(KeyError, struct.error):
        if second := block.number(link := block.link(block.first)):
            block.data[link : link + 4] = bytes(4)
            thumbnail = block.entries(second)
            start, length = (block.value(thumbnail[tag]) for tag in (_THUMBNAIL, _THUMBNAIL_BYTES))
            if block.data[start : start + 2] == b"\xff\xd8":
                block.data[start : start + length] = bytes(length if any(block.data[start + length :]) else 0)
    return turn, MARK + block.data if entries else None


def resized(raw: bytes, width: int, height: int, grid: Grid, dpi: tuple[float, float] | None = None) -> bytes:
    """The block with this size, on this grid, and with this resolution if one is given."""
    block = _Block(raw)
    with contextlib.suppress(struct.error):
        entries = block.entries(block.first)
        details = block.entries(block.value(entries[DETAILS])) if DETAILS in entries else {}
        for table, tags in ((details, (_WIDTH, _HEIGHT)), (entries, (256, 257))):
            for tag, size in zip(tags, (width, height), strict=True):
                if tag in table:
                    block.set(table[tag], size)
        if grid:
            _refine(block, entries | details, grid)
        if grid and dpi:
            for tag, dots in zip((_X_RESOLUTION, _Y_RESOLUTION), dpi, strict=True):
                if tag in entries and block.number(entries[tag] + 2, "H") == _RATIONAL:
                    block.set_fraction(entries[tag], dots)
            if _RESOLUTION_UNIT in entries:
                block.set(entries[_RESOLUTION_UNIT], 2)
    return MARK + block.data


def _refine(block: _Block, entries: Mapping[int, int], grid: Grid) -> None:
    for tag, entry in entries.items():
        kind, count = block.number(entry + 2, "H"), block.number(entry + 4)
        if tag in _DENSITIES and kind == _RATIONAL and (below := block.number(block.value(entry) + 4)):
            block.set_fraction(entry, grid.count(_DENSITIES[tag], block.number(block.value(entry)) / below))
        elif tag in _SUBJECTS and kind == _SHORT:
            start = entry + 8 if count <= 2 else block.number(entry + 8)
            for at, axis in zip(range(start, start + 2 * count, 2), "XYXY", strict=False):
                moved = min(round(grid.count(axis, block.number(at, "H"))), 2**16 - 1)
                struct.pack_into(block.order + "H", block.data, at, moved)


def holds(raw: bytes | None) -> dict[str, str]:
    """A maker's note that only survives in a block that is written as it stands."""
    note = directories(raw).get(DETAILS, {}).get(_MAKER_NOTE) if raw else None
    return {"_maker_note": "camera maker's notes"} if note and not _is_movable(note) else {}


def _is_movable(note: Any) -> bool:
    return isinstance(note, bytes) and note.startswith(_MOVABLE_NOTES)


def directories(raw: bytes) -> dict[int, dict[int, Any]]:
    """The tags of the first directory, under 0, and of those that it points to."""
    found = PIL.Image.Exif()
    try:
        found.load(raw)
        return {0: dict(found)} | {tag: dict(found.get_ifd(tag)) for tag in (DETAILS, GPS) if tag in found}
    except Exception:  # As above; Pillow raises many kinds.
        return {}


def _movable(tags: Mapping[int, Any]) -> dict[int, Any]:
    stuck = (_INTEROPERABILITY, *[_MAKER_NOTE] * (not _is_movable(tags.get(_MAKER_NOTE))))
    return {tag: value for tag, value in tags.items() if tag not in stuck}


def from_tiff(path: Path, page: Any) -> tuple[bytes | None, dict[str, str]]:
    """A TIFF page's EXIF data as a block, and what could not go into it."""
    source, block = PIL.Image.Exif(), PIL.Image.Exif()
    source.endian, source.bigtiff = page.parent.byteorder, page.parent.is_bigtiff
    try:
        with path.open("rb") as file:
            source.load_from_fp(file, page.offset)
            inner = {tag: source.get_ifd(tag) for tag in (DETAILS, GPS) if tag in source}
            block.update({tag: source[tag] for tag in TEXT_TAGS if tag in source and tag != DESCRIPTION})
        block.update({tag: _movable(tags) for tag, tags in inner.items() if _movable(tags)})
        stuck = _MAKER_NOTE in inner.get(DETAILS, ()) and _MAKER_NOTE not in _movable(inner[DETAILS])
        return block.tobytes() if len(block) else None, {"maker note": "camera maker's notes"} if stuck else {}
    except Exception:
        return None, {"damaged exif": "EXIF data, which is damaged"}


def placeholders(raw: bytes) -> dict[int, tuple[int, Any]]:
    """Tags for tifffile, which writes no pointers: the text, and a stand-in for each, one below its own code."""
    found = directories(raw)
    texts = {tag: found[0][tag] for tag in TEXT_TAGS if isinstance(found.get(0, {}).get(tag), str)}
    tags: dict[int, tuple[int, Any]] = {tag: (2, text.encode("latin-1", "replace")) for tag, text in texts.items()}
    return tags | {tag - 1: (_LONG, (0,)) for tag in (DETAILS, GPS) if _movable(found.get(tag, {}))}


def append_to_tiff(path: Path, raw: bytes) -> None:
    """Add the directories to a little-endian TIFF, and turn its `placeholders` into pointers to them."""
    import tifffile
    from PIL.TiffImagePlugin import ImageFileDirectory_v2

    with tifffile.TiffFile(path) as tiff:
        big, entries = tiff.is_bigtiff, {tag.code + 1: tag.offset for tag in tiff.pages.first.tags}
    with path.open("r+b") as file:
        head = file.read(16 if big else 8)
        for tag, tags in directories(raw).items():
            if tag in (DETAILS, GPS) and tag in entries:
                directory = ImageFileDirectory_v2(head, group=tag)
                directory.update(_movable(tags))
                file.write(bytes(file.seek(0, 2) % 2))
                start = file.tell()
                file.write(directory.tobytes(start))
                file.seek(entries[tag])
                file.write(
                    struct.pack("<HHQQ", tag, 16, 1, start) if big else struct.pack("<HHII", tag, _LONG, 1, start)
                )
