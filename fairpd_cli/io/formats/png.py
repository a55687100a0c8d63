"""PNG and APNG: Pillow for 8 bits, and libpng for 16, which Pillow would cut to 8 in colour."""

import os
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from fairpd_cli.io import atomic, limits
from fairpd_cli.io.formats import display, pillow
from fairpd_cli.io.image import Header, Image, with_alpha

_COPIED = (b"gAMA", b"cHRM", b"sRGB", b"cICP", b"tEXt", b"zTXt", b"iTXt")
_XMP = b"XML:com.adobe.xmp\0"
_SIGNATURE_BYTES, _AFTER_IHDR, _CHUNK_FRAME = 8, 33, 12
_LEVEL, _STRATEGY = 1, zlib.Z_RLE
"""On photographs, run lengths after PNG's filters pack about as well as the default, several times as fast."""


def probe(path: Path) -> Header:
    with PngImageFile(path) as picture:
        header, info, _ = _survey(path, picture)
    return pillow.probe(header, info)


def read(path: Path) -> Image:
    with PngImageFile(path) as picture:
        header, info, chunks = _survey(path, picture)
        timing: dict[str, Any] = {}
        # Pillow compares a transparent grey with 2- and 4-bit samples only after it has scaled them.
        if header.dtype == np.uint16 or (picture.mode == "L" and "transparency" in info and "T" not in header.axes):
            import imagecodecs

            pixels = imagecodecs.png_decode(path.read_bytes())
        else:
            pixels, timing = pillow.decode(picture, header)
    return pillow.assemble(pixels, header, info, _png=[chunk for chunk in chunks if chunk[0] in _COPIED], **timing)


def check(path: Path, image: Image) -> None:
    display.check(path, image, frames="durations" in image.meta or path.suffix.lower() == ".apng")


def write(path: Path, image: Image) -> None:
    image = display.fit(path, image, deep=image.size("T") == 1)
    options = pillow.options(image)
    if image.data.dtype == np.uint8:
        encoded = pillow.encode(pillow.pictures(image), path, compress_level=_LEVEL, compress_type=_STRATEGY, **options)
    else:
        import imagecodecs

        pixels = np.ascontiguousarray(with_alpha(image)[0])
        encoded = bytes(imagecodecs.png_encode(pixels, level=_LEVEL, strategy=_STRATEGY))
    extra = [(kind, body) for kind, body in image.meta.get("_png", ()) if not body.startswith(_XMP)]
    if "xmp" in options:
        extra.append((b"iTXt", _XMP + bytes(4) + options["xmp"]))
    if image.data.dtype == np.uint16:
        extra += _standard_chunks(options)
    framed = (struct.pack(">I4s", len(body), kind) + body + zlib.crc32(kind + body).to_bytes(4) for kind, body in extra)
    atomic.write_bytes(path, encoded[:_AFTER_IHDR], *framed, memoryview(encoded)[_AFTER_IHDR:])


def _survey(path: Path, picture: PngImageFile) -> tuple[Header, dict[Any, Any], list[tuple[bytes, bytes]]]:
    """The header, the metadata and the small chunks, with those after the pixels, which Pillow finds by decoding."""
    frames = picture.n_frames - bool(picture.default_image and picture.n_frames > 2)
    pillow.describe(path, picture, frames=frames)
    chunks, kind = [], b""
    with path.open("rb") as file:
        file.seek(_SIGNATURE_BYTES)
        while kind != b"IEND":
            limits.check_length(path, file.tell() + _CHUNK_FRAME)
            length, kind = struct.unpack(">I4s", file.read(8))
            if kind in (b"IHDR", b"eXIf", *_COPIED):
                limits.check_length(path, file.tell() + length)
                chunks.append((kind, file.read(length)))
                length = 0
            file.seek(length + 4, os.SEEK_CUR)
    found = dict(chunks)
    depth, colour_type = found[b"IHDR"][8:10]
    grey = True if colour_type in (0, 4) else None
    header = pillow.describe(path, picture, frames=frames, deep=depth == 16 and frames == 1, grey=grey)
    limits.check_length(path, picture.width * picture.height * depth // 8 // limits.MAX_DEFLATE_RATIO)
    return header, {**picture.info, "exif": found.get(b"eXIf")}, chunks


def _standard_chunks(options: dict[str, Any]) -> list[tuple[bytes, bytes]]:
    """The chunks that Pillow makes from these options."""
    chunks = []
    if "icc_profile" in options:
        chunks.append((b"iCCP", b"ICC Profile\0\0" + zlib.compress(options["icc_profile"])))
    if "dpi" in options:
        chunks.append((b"pHYs", struct.pack(">IIB", *(round(dots / 0.0254) for dots in options["dpi"]), 1)))
    if "exif" in options:
        chunks.append((b"eXIf", options["exif"].removeprefix(b"Exif\0\0")))
    return chunks
