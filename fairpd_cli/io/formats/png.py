"""PNG and APNG. Pillow reads 8 bits, and libpng large plain pictures and 16 bits, which Pillow would cut to 8."""

import io
import math
import struct
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from fairpd_cli.io import atomic, limits, losses
from fairpd_cli.io.formats import display, pillow, png_encoder
from fairpd_cli.io.grid import Grid
from fairpd_cli.io.image import Header, Image, with_alpha

Chunks = list[tuple[bytes, bytes]]

_TEXT = (b"tEXt", b"zTXt", b"iTXt")
_COLOUR = (b"gAMA", b"cHRM", b"sRGB", b"mDCV", b"cLLI")
_FOR_PILLOW = (b"IHDR", b"PLTE", b"IDAT", b"IEND", b"tRNS", b"pHYs", b"acTL", b"fcTL", b"fdAT")
"""It gets no others, since it refuses a picture whose text or profile is longer than a megabyte."""
_READ = (b"iCCP", b"eXIf", b"cICP")
_OF_THE_ENCODING = (b"bKGD", b"sBIT", b"hIST", b"sPLT", b"tIME", b"iDOT", b"vpAg", b"orNT", b"caNv")
_XMP, _IPTC = b"XML:com.adobe.xmp\0", b"Raw profile type iptc\0"
_ROUTINE_TEXT = (b"Software\0", b"date:", b"Creation Time\0")
_OURS = b"Software\0fairpd "
_SRGB_GAMMA = range(45000, 46000)
_SRGB_POINTS = (31270, 32900, 64000, 33000, 30000, 60000, 15000, 6000)
_LONGEST_TEXT = 1 << 26
_SIGNATURE_BYTES, _DEPTH_AT, _AFTER_IHDR, _CHUNK_FRAME = 8, 24, 33, 12
_WORTH_LIBPNG = 1 << 20
"""From so many values on, its quicker decoding repays its import."""


def probe(path: Path) -> Header:
    bare, chunks = _parted(path, pixels=False)
    with PngImageFile(io.BytesIO(bare)) as picture:
        return pillow.probe(_header(path, bare, picture), {"exif": dict(chunks).get(b"eXIf")})


def read(path: Path) -> Image:
    bare, chunks = _parted(path)
    with PngImageFile(io.BytesIO(bare)) as picture:
        header, info = _header(path, bare, picture), dict(picture.info)
        timing: dict[str, Any] = {}
        # Pillow compares a transparent grey with 2- and 4-bit samples only after it has scaled them.
        if header.dtype == np.uint16 or (picture.mode == "L" and "transparency" in info and "T" not in header.axes):
            import imagecodecs

            pixels = imagecodecs.png_decode(bare)
        elif (pixels := _plain_pixels(bare, picture, header)) is None:
            pixels, timing = pillow.decode(picture, header)
    found = dict(chunks)
    info["exif"] = found.get(b"eXIf")
    info["icc_profile"] = _inflated(found.get(b"iCCP", b"").partition(b"\0")[2][1:])
    info["xmp"] = next((_text(*chunk) for chunk in chunks if chunk[0] in _TEXT and chunk[1].startswith(_XMP)), None)
    cicp = pillow.cicp(*found[b"cICP"][:2]) if len(found.get(b"cICP", b"")) == 4 else None
    # A small last letter marks a chunk as safe to copy when the pixels change.
    copied = [chunk for chunk in chunks if chunk[0] in _COLOUR or (chunk[0][3:].islower() and chunk[0] != b"eXIf")]
    copied = [(kind, body) for kind, body in copied if kind not in _OF_THE_ENCODING and not body.startswith(_XMP)]
    ours = [body for _, body in copied if body.startswith(_OURS)]
    copied = [chunk for chunk in copied if chunk[1] not in ours]
    software = {"software": ours[0].partition(b"\0")[2].decode("latin-1")} if ours else {}
    image = pillow.assemble(pixels, header, info, cicp=cicp, _png=copied, **software, **timing)
    return pillow.holding(image, _holds(chunks, copied, cut=bare[_DEPTH_AT] == 16 and "T" in header.axes))


def check(path: Path, image: Image) -> None:
    display.check(path, image, frames="durations" in image.meta or path.suffix.lower() == ".apng")


def write(path: Path, image: Image) -> set[str]:
    image = display.fit(path, image, deep=image.size("T") == 1)
    options = pillow.options(image)
    if image.size("T") > 1:
        packing = {"compress_level": png_encoder.LEVEL, "compress_type": png_encoder.STRATEGY}
        encoded = pillow.encode(pillow.pictures(image), path, **packing, **options)
        start, rest = encoded[:_AFTER_IHDR], [encoded[_AFTER_IHDR:]]
    else:
        start, rest = png_encoder.encode(with_alpha(image).reshape(image.size("Y"), image.size("X"), -1))
    extra = [
        (kind, _offset(body, image.grid) if kind == b"oFFs" else body) for kind, body in image.meta.get("_png", ())
    ]
    if aspect := image.meta.get("_aspect"):
        counts = (round(image.grid.count(axis, 1000 * count)) for axis, count in zip("XY", aspect, strict=True))
        extra.append((b"pHYs", struct.pack(">IIB", *(counts if image.grid else aspect), 0)))
    if "provenance" in image.meta:
        extra.append((b"tEXt", b"Software\0" + image.meta["provenance"].encode()))
    if "_comment" in image.meta:
        extra.append((b"tEXt", b"Comment\0" + image.meta["_comment"].replace(b"\0", b"")))
    if "cicp" in image.meta:
        extra.append((b"cICP", bytes([*image.meta["cicp"], 0, 1])))
    if iptc := image.meta.get("iptc"):  # As ImageMagick and ExifTool store it.
        extra.append((b"tEXt", _IPTC + f"\niptc\n{len(iptc):8}\n{iptc.hex()}\n".encode()))
    if "xmp" in options:
        extra.append((b"iTXt", _XMP + bytes(4) + options["xmp"]))
    if image.size("T") == 1:
        extra += _standard_chunks(options)
    atomic.write_bytes(path, start, *(png_encoder.chunk(kind, body) for kind, body in extra), *rest)
    return pillow.kept(image, options) | {"_png", "_aspect", "_comment", "cicp", "iptc"}


def _plain_pixels(bare: bytes, picture: PngImageFile, header: Header) -> Any:
    """Those of a large still picture with plain 8-bit samples, and otherwise `None`."""
    is_plain = bare[_DEPTH_AT] == 8 and picture.mode != "P" and not picture.info.keys() & {"transparency", "interlace"}
    if not is_plain or picture.get_format_mimetype() != "image/png" or math.prod(header.shape) < _WORTH_LIBPNG:
        return None
    import imagecodecs

    try:
        return imagecodecs.png_decode(bare)
    except imagecodecs.PngError:  # Pillow forgives more, and names what it cannot.
        return None


def _parted(path: Path, pixels: bool = True) -> tuple[bytes, Chunks]:
    """The file with only what Pillow needs, and its other chunks, wherever they lie. The `pixels` may be left out."""
    chunks, kind = [], b""
    with path.open("rb") as file:
        bare = [file.read(_SIGNATURE_BYTES)]
        while kind != b"IEND":
            limits.check_length(path, file.tell() + _CHUNK_FRAME)
            length, kind = struct.unpack(">I4s", start := file.read(8))
            limits.check_length(path, file.tell() + length + 4)
            if kind in (b"IDAT", b"fdAT") and not pixels:
                bare.append(start)
                file.seek(length + 4, io.SEEK_CUR)
            elif kind in _FOR_PILLOW:
                bare += [start, file.read(length + 4)]
            else:
                chunks.append((kind, file.read(length + 4)[:-4]))
    return b"".join(bare), chunks


def _header(path: Path, bare: bytes, picture: PngImageFile) -> Header:
    frames = picture.n_frames - bool(picture.default_image and picture.n_frames > 2)
    depth, colour_type = bare[_DEPTH_AT : _DEPTH_AT + 2]
    grey = True if colour_type in (0, 4) else None
    header = pillow.describe(path, picture, frames=frames, deep=depth == 16 and frames == 1, grey=grey)
    limits.check_length(path, picture.width * picture.height * depth // 8 // limits.MAX_DEFLATE_RATIO)
    return header


def _holds(chunks: Chunks, copied: Chunks, cut: bool) -> dict[str, str]:
    gamma = int.from_bytes(dict(chunks).get(b"gAMA", _SRGB_GAMMA[0].to_bytes(4)))
    present = {
        "text": any(kind in _TEXT and not body.startswith(_ROUTINE_TEXT) for kind, body in copied),
        "gamma": gamma not in _SRGB_GAMMA and b"iCCP" not in dict(chunks),
        "chromaticities": not _is_srgb(dict(chunks)),
        "content light level": b"cLLI" in dict(copied),
        "mastering display": b"mDCV" in dict(copied),
        "private chunks": any(kind not in _TEXT + _COLOUR for kind, _ in copied),
    }
    found = {"_png": "PNG " + ", ".join(key for key in present if present[key])} if any(present.values()) else {}
    known = {*_READ, *_TEXT, *_OF_THE_ENCODING, *dict(copied)}
    if unread := [kind.decode("latin-1") for kind, _ in chunks if kind not in known]:
        found["chunks"] = f"PNG chunks {losses.listed(unread)}"
    return found | ({"depth": "lower 8 bits, which an animation cannot keep"} if cut else {})


def _is_srgb(chunks: dict[bytes, bytes]) -> bool:
    """Whether a cHRM chunk says no more than viewers assume, or than a profile says."""
    stated = chunks.get(b"cHRM", b"")
    return len(stated) != 32 or b"iCCP" in chunks or np.allclose(struct.unpack(">8I", stated), _SRGB_POINTS, atol=100)


def _offset(body: bytes, grid: Grid) -> bytes:
    """The picture's place on a page, which is in pixels if its unit is 0."""
    if len(body) != 9 or body[8]:
        return body
    x, y = struct.unpack_from(">ii", body)
    return struct.pack(">iiB", round(grid.count("X", x)), round(grid.count("Y", y)), 0)


def _text(kind: bytes, body: bytes) -> bytes | None:
    rest = body.partition(b"\0")[2]
    if kind == b"iTXt":  # A flag, a method, a language and a translated keyword come first.
        text = rest[2:].split(b"\0", 2)[-1]
        return _inflated(text) if rest[:1] == b"\1" else text
    return _inflated(rest[1:]) if kind == b"zTXt" else rest


def _inflated(packed: bytes) -> bytes | None:
    """`None` if it is damaged, or longer than any real text or profile."""
    try:
        text = (inflater := zlib.decompressobj()).decompress(packed, _LONGEST_TEXT)
    except zlib.error:
        return None
    return text if inflater.eof else None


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
