"""A still PNG's bare chunks, packed in strips on every thread. The file does not depend on how many there are."""

import struct
import zlib
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import each, strips

LEVEL, STRATEGY = 1, zlib.Z_RLE
"""On photographs, run lengths after PNG's filters pack about as well as the default, several times as fast."""
_SIGNATURE, _ZLIB_HEADER, _EMPTY_LAST_BLOCK = b"\x89PNG\r\n\x1a\n", b"\x78\x01", b"\x03\x00"
_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
_PAETH, _ADLER_BASE = 4, 65521


def chunk(kind: bytes, body: bytes) -> bytes:
    """With its length and its checksum."""
    return struct.pack(">I4s", len(body), kind) + body + zlib.crc32(body, zlib.crc32(kind)).to_bytes(4)


def encode(pixels: Array) -> tuple[bytes, list[bytes]]:
    """The start of a file of 8- or 16-bit (row, column, sample), and the rest. Other chunks may go between them."""
    rows, columns, samples = pixels.shape
    header = struct.pack(">IIBB3x", columns, rows, 8 * pixels.itemsize, _COLOUR_TYPES[samples])
    packed = each(partial(_packed, pixels), strips(rows, columns * samples * pixels.itemsize))
    low, high = 1, 0  # The halves of the Adler-32 checksum.
    for _, checksum, length in packed:
        high = (high + (checksum >> 16) + length * (low - 1)) % _ADLER_BASE
        low = (low + (checksum & 0xFFFF) - 1) % _ADLER_BASE
    end = chunk(b"IDAT", _EMPTY_LAST_BLOCK + struct.pack(">HH", high, low)) + chunk(b"IEND", b"")
    return _SIGNATURE + chunk(b"IHDR", header), [*(part for part, _, _ in packed), end]


def _packed(pixels: Array, rows: slice) -> tuple[bytes, int, int]:
    """A strip's chunk, which ends on a whole byte of the stream, and the checksum and the length of what it packs."""
    strip = np.ascontiguousarray(pixels[max(rows.start - 1, 0) : rows.stop], pixels.dtype.newbyteorder(">"))
    step = strip.shape[2] * strip.itemsize
    wide = np.zeros((rows.stop - rows.start + 1, step * (strip.shape[1] + 1)), np.int16)
    wide[-len(strip) :, step:] = strip.reshape(len(strip), -1).view(np.uint8)
    left, above, corner = wide[1:, :-step], wide[:-1, step:], wide[:-1, :-step]
    # Paeth's predictor is whichever of the three is nearest to left + above − corner.
    down, across = left - corner, above - corner
    from_left, from_above, from_corner = np.abs(across), np.abs(down), np.abs(down + across)
    predicted = corner + across * (from_above <= from_corner)
    predicted += (left - predicted) * (from_left <= np.minimum(from_above, from_corner))
    lines = np.full((len(left), 1 + left.shape[1]), _PAETH, np.uint8)
    np.subtract(wide[1:, step:], predicted, out=lines[:, 1:], casting="unsafe")
    packer = zlib.compressobj(LEVEL, wbits=-zlib.MAX_WBITS, memLevel=9, strategy=STRATEGY)
    body = _ZLIB_HEADER * (rows.start == 0) + packer.compress(lines.data) + packer.flush(zlib.Z_SYNC_FLUSH)
    return chunk(b"IDAT", body), zlib.adler32(lines.data), lines.size
