"""AVIF: Pillow for 8 bits and for metadata, and imagecodecs for 10 and 12, which Pillow would cut to 8."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
from PIL.AvifImagePlugin import AvifImageFile

from fairpd_cli.io import atomic
from fairpd_cli.io.formats import boxes, display, pillow
from fairpd_cli.io.image import Header, Image, quantise, with_alpha

_QUALITY, _SPEED = 92, 10
"""41.4 dB on scikit-image's astronaut, where JPEG at 95 has 41.2. Speed 8 takes three times as long to save 9 %."""
_LONGEST_SIDE = 32768
_COLOUR_BOX = b"colrnclx"
_OF_THE_PIXELS = (b"ispe", b"pixi", b"av1C", _COLOUR_BOX)
_ATTACHED = {b"tmap": "HDR gain map", b"auxiliary:depth": "depth map", b"clap": "crop, which was not applied"}


def probe(path: Path) -> Header:
    with AvifImageFile(path) as picture:
        return pillow.probe(_header(path, picture, _depth(boxes.describing(path.read_bytes()))), picture.info)


def read(path: Path) -> Image:
    described = boxes.describing(raw := path.read_bytes())
    timing: dict[str, Any] = {}
    shown = boxes.unread_properties(described)
    with AvifImageFile(path) as picture:
        header = _header(path, picture, depth := _depth(described))
        if depth == 8 or "T" in header.axes:
            pixels, timing = pillow.decode(picture, header)
        if depth > 8:
            import imagecodecs

            pixels = quantise(imagecodecs.avif_decode(raw), np.uint16, 65535 / (2**depth - 1))
            if "S" in header.axes and pixels.size < np.prod(header.shape):  # Pillow gives grey with alpha as RGBA.
                pixels = pixels.reshape(*header.shape[:-1], -1)
                pixels = pixels[..., [0, 0, 0, 1][: 2 + pixels.shape[-1]]]
        at = described.find(_COLOUR_BOX)
        cicp = pillow.cicp(*struct.unpack_from(">HH", described, at + len(_COLOUR_BOX))) if at >= 0 else None
        image = pillow.assemble(
            pixels, header, picture.info, cicp=cicp, lossy=True, _depth=depth, _avif=shown, **timing
        )
    attached = {words: words for sign, words in _ATTACHED.items() if sign in described}
    return pillow.holding(image, attached | {words: words for words in shown})


def _depth(described: bytes) -> int:
    flags = described[described.index(b"av1C") + 6]
    return 8 if not flags & 0x40 else 12 if flags & 0x20 else 10


def _header(path: Path, picture: AvifImageFile, depth: int) -> Header:
    return pillow.describe(path, picture, frames=picture.n_frames, deep=depth > 8)


def check(path: Path, image: Image) -> None:
    display.check(path, image, frames=True, longest=_LONGEST_SIDE)


def write(path: Path, image: Image) -> set[str]:
    image = display.fit(path, image, deep=image.size("T") == 1)
    options = pillow.options(image)
    settings = {"quality": _QUALITY, "speed": _SPEED, "subsampling": "4:4:4" if image.size("S") == 3 else "4:0:0"}
    if image.data.dtype == np.uint8:
        encoded = pillow.encode(pillow.pictures(image), path, **settings, **options)
    else:
        import imagecodecs

        pixels, depth = display.narrowed(path, image, with_alpha(image)[0])
        encoded = bytes(imagecodecs.avif_encode(pixels, _QUALITY, speed=_SPEED, bitspersample=depth, pixelformat="444"))
        alpha = np.zeros((1, 8, 8), np.uint8) if len(_extents(encoded)) > 1 else None
        small = pillow.pictures(Image(np.zeros((1, 8, 8, image.size("S")), np.uint8), "TYXS", alpha=alpha))
        if joined := _transplanted(encoded, pillow.encode(small, path, **settings, **options)):
            encoded = joined
        else:
            options = {}
    written = pillow.kept(image, options) - {"_maker_note"}  # Pillow writes the EXIF block anew.
    if "cicp" in image.meta and _COLOUR_BOX in boxes.describing(encoded):
        at = encoded.index(_COLOUR_BOX) + len(_COLOUR_BOX)
        encoded = encoded[:at] + struct.pack(">HH", *image.meta["cicp"]) + encoded[at + 4 :]
        written.add("cicp")
    # A calibration counts pixels, and so does an aspect ratio once the factors differ.
    stale = (b"cmin",) * bool(image.grid) + (b"pasp",) * (image.grid.x != image.grid.y)
    shown = {words: box for words, box in image.meta.get("_avif", {}).items() if box[4:8] not in stale}
    if shown and image.size("T") == 1 and _extents(encoded):
        encoded, written = _with_properties(encoded, list(shown.values())), written | set(shown)
    atomic.write_bytes(path, encoded)
    return written


def _transplanted(deep: bytes, host: bytes) -> bytes | None:
    """A small picture's file, with its metadata, and the coded pixels of another in place of its own.

    Pillow encodes only 8 bits, and imagecodecs no metadata. Both use libavif, so their files are laid out alike;
    `None` if they are not.
    """
    joined, body = bytearray(host), b""
    for kind in _OF_THE_PIXELS:
        sources, targets = (boxes.properties(file, kind) for file in (deep, host))
        if not sources or [box.stop - box.start for box in sources] != [box.stop - box.start for box in targets]:
            return None
        for source, target in zip(sources, targets, strict=True):
            joined[target] = deep[source]
    if not _extents(deep) or not _extents(host):
        return None
    for source_at, target_at in zip(_extents(deep), _extents(host), strict=False):  # The colours, and then alpha.
        start, length = struct.unpack_from(">II", deep, source_at)
        struct.pack_into(">II", joined, target_at, len(host) + 8 + len(body), length)
        body += deep[start : start + length]
    return bytes(joined) + struct.pack(">I4s", 8 + len(body), b"mdat") + body


def _with_properties(raw: bytes, added: list[bytes]) -> bytes:
    """A file of libavif's with more boxes for its first picture. They end `ipco`, and `ipma` gets their numbers."""
    old = boxes.properties(raw)
    body, numbers = b"".join(added), bytes(range(len(old) + 1, len(old) + 1 + len(added)))
    file, ipma = bytearray(raw), old[-1].stop
    lengths = {raw.index(name) - 4: len(body + numbers) for name in (b"meta", b"iprp")}
    lengths |= {raw.index(b"ipco") - 4: len(body), ipma: len(numbers)}
    for at, more in (lengths | dict.fromkeys(_extents(raw), len(body + numbers))).items():
        file[at : at + 4] = (int.from_bytes(raw[at : at + 4]) + more).to_bytes(4)
    count = ipma + 18  # After the box's header, its version, the count of items and the first one's number.
    end = count + 1 + raw[count]
    file[count] += len(added)
    return bytes(file[:ipma] + body + file[ipma:end] + numbers + file[end:])


def _extents(raw: bytes) -> list[int]:
    """Where each item's offset and length lie, if they are in the form that libavif writes."""
    at = raw.index(b"iloc") + 4
    count = int.from_bytes(raw[at + 6 : at + 8]) if raw[at : at + 6] == b"\0\0\0\0\x44\0" else 0
    return [at + 14 * (item + 1) for item in range(count)]
