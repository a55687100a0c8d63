"""The container that HEIC and AVIF share: a row of boxes, each with its length and a name of four letters."""

import struct

_DESCRIBING = (b"ftyp", b"meta", b"moov")
_TELLING = {
    b"clli": "content light level",
    b"mdcv": "mastering display",
    b"cclv": "content colour volume",
    b"amve": "viewing environment",
    b"reve": "reference viewing environment",
    b"ndwt": "diffuse white level",
    b"pasp": "pixels' aspect ratio",
    b"udes": "description",
    b"altt": "alternative text",
    b"cmin": "camera calibration",
    b"cmex": "camera calibration",
}


def describing(raw: bytes) -> bytes:
    """The boxes that describe the pictures. A cut file is refused: decoders may only miss its metadata, unsaid."""
    at, found = 0, b""
    while at + 8 <= len(raw):
        length, kind = struct.unpack_from(">I4s", raw, at)
        length = int.from_bytes(raw[at + 8 : at + 16]) if length == 1 else length or len(raw) - at
        if at + length > len(raw) and kind in (*_DESCRIBING, b"mdat"):
            raise ValueError("it ends inside a box")
        found += raw[at : at + length] if kind in _DESCRIBING else b""
        at += max(length, 8)
    return found


def properties(raw: bytes, kind: bytes = b"") -> list[slice]:
    """Where the boxes that begin so lie, among those that describe the pictures."""
    at, found = raw.find(b"ipco") + 4, []
    end = at - 8 + int.from_bytes(raw[at - 8 : at - 4]) if at >= 8 else 0
    while at < min(end, len(raw)):
        box = slice(at, at := at + max(int.from_bytes(raw[at : at + 4]), 8))
        found += [box] * raw.startswith(kind, box.start + 4)
    return found


def unread_properties(described: bytes) -> dict[str, bytes]:
    """The boxes that say how to show the picture, each under its meaning in words. Square pixels say nothing."""
    found = [described[box] for box in properties(described)]
    return {_TELLING[box[4:8]]: box for box in found if box[4:8] in _TELLING and not _is_square(box)}


def _is_square(box: bytes) -> bool:
    return box[4:8] == b"pasp" and box[8:12] == box[12:16]
