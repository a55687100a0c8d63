"""The container that HEIC and AVIF share: a row of boxes, each with its length and a name of four letters."""

import struct

_DESCRIBING = (b"ftyp", b"meta", b"moov")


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
