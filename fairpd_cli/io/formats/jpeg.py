"""JPEG: grey, RGB and CMYK, baseline or progressive."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from fairpd_cli.io.acquisition import Quantisation
from fairpd_cli.io.formats import display, orientation, pillow
from fairpd_cli.io.image import Header, Image

_QUALITY = 95
"""With full-size chroma, the loss is well under what restoring gains; beyond it, files grow fast for little."""
_LONGEST_SIDE = 65500
_SEGMENT_BYTES = 65504
"""What is left of one marker segment for EXIF or XMP data."""
_IN_A_SEGMENT = ("exif", "xmp")
_IPTC_BLOCK, _PATH_BLOCKS, _PHOTOSHOP = 0x404, range(2000, 3000), b"Photoshop 3.0\0"
_READ_SEGMENTS = (
    b"Exif\0",
    b"http://ns.adobe.com/xap/1.0/",
    b"ICC_PROFILE\0",
    b"MPF\0",
    b"Ducky",
    b"urn:iso:std:iso:ts:21496",
)
_SEGMENTS = {
    b"http://ns.adobe.com/xmp/extension/": "extended XMP data, such as a depth map",
    b"JP": "content credentials (C2PA)",
    b"FLIR": "thermal measurements",
}
_ATTACHED = {rb"hdrgm|HDRGainMap|hdrgainmap|21496": "HDR gain map", rb"Semantic=.Depth|GDepth|depthData": "depth map"}
_PADDING_BYTES = 16


def probe(path: Path) -> Header:
    with JpegImageFile(path) as picture:
        return pillow.probe(pillow.describe(path, picture), picture.info)


def read(path: Path) -> Image:
    with JpegImageFile(path) as picture:
        header = pillow.describe(path, picture)
        comment = {"_comment": picture.info["comment"]} if picture.info.get("comment") else {}
        iptc, paths = picture.info.get("photoshop", {}).get(_IPTC_BLOCK), _paths(picture)
        holds = (
            _holds(path, picture) | dict.fromkeys(comment, "comment") | ({"_paths": "clipping paths"} if paths else {})
        )
        pixels, _ = pillow.decode(picture, header)
        meta = {"cmyk": picture.mode == "CMYK", "lossy": True, "_progressive": "progressive" in picture.info}
        image = pillow.assemble(pixels, header, picture.info, iptc=iptc, _paths=paths, **meta, **comment)
        return replace(pillow.holding(image, holds), quantisation=_quantisation(picture))


def check(path: Path, image: Image) -> None:
    display.check(path, image, longest=_LONGEST_SIDE)


def write(path: Path, image: Image) -> set[str]:
    image = display.fit(path, image, alpha=False, cmyk=True)
    meta, options = image.meta, pillow.options(image)
    options = {key: value for key, value in options.items() if key not in _IN_A_SEGMENT or len(value) <= _SEGMENT_BYTES}
    written = pillow.kept(image, options)
    if "_comment" in meta and len(meta["_comment"]) <= _SEGMENT_BYTES:
        options["comment"] = meta["_comment"]
        written.add("_comment")
    blocks = {"_paths": b"" if meta.get("_turned") else meta.get("_paths", b"")}
    if iptc := meta.get("iptc"):  # Photoshop's other blocks describe the old pixels.
        blocks["iptc"] = b"8BIM\4\4\0\0" + len(iptc).to_bytes(4) + iptc + bytes(len(iptc) % 2)
    if 0 < len(body := b"".join(blocks.values())) <= _SEGMENT_BYTES:
        options["extra"] = b"\xff\xed" + (len(_PHOTOSHOP + body) + 2).to_bytes(2) + _PHOTOSHOP + body
        written |= set(filter(blocks.get, blocks))
    progressive = meta.get("_progressive", False)
    pillow.save(path, pillow.pictures(image), quality=_QUALITY, subsampling=0, progressive=progressive, **options)
    return written


def _paths(picture: JpegImageFile) -> bytes:
    """Photoshop's blocks for paths, which are in shares of the picture's size and so fit any grid."""
    data = b"".join(body.removeprefix(_PHOTOSHOP) for marker, body in picture.applist if marker == "APP13")
    at, found = 0, b""
    while data[at : at + 4] == b"8BIM" and at + 12 <= len(data):
        size = at + 6 + (data[at + 6] + 2 & ~1)  # After the code and the name.
        end = size + 4 + (int.from_bytes(data[size : size + 4]) + 1 & ~1)
        found += data[at:end] * (int.from_bytes(data[at + 4 : at + 6]) in _PATH_BLOCKS)
        at = end
    return found


def _holds(path: Path, picture: JpegImageFile) -> dict[str, str]:
    """What phones and editors add to the main picture, in segments of their own or after its end."""
    found = {}
    for marker, body in picture.applist:
        if marker not in ("APP0", "APP13", "APP14", "COM") and any(body) and not body.startswith(_READ_SEGMENTS):
            words = next((words for start, words in _SEGMENTS.items() if body.startswith(start)), None)
            found[words or "segments"] = words or "maker's own data"
    trailer, xmp = _trailer(path.read_bytes()), picture.info.get("xmp", b"")
    if b"ftyp" in trailer:
        found["video"] = "motion video"
    if b"\xff\xd8\xff" in trailer:
        named = [words for sign, words in _ATTACHED.items() if re.search(sign, xmp + trailer)]
        found["pictures"] = " and ".join(named) or "further pictures"
    elif len(trailer.strip(b"\0\xff\r\n ")) > _PADDING_BYTES and "video" not in found:
        found["trailer"] = f"{len(trailer):,} bytes of data after the picture"
    return found


def _trailer(raw: bytes) -> bytes:
    """Whatever follows the end of the first picture. In a scan, FF is followed only by 00 or a restart's number."""
    at, marker = 2, re.compile(rb"\xff[^\0\1\xd0-\xd8\xff]")
    while found := marker.search(raw, at):
        if found[0] == b"\xff\xd9":
            return raw[found.end() :]
        at = found.end() + int.from_bytes(raw[found.end() : found.end() + 2])
    return b""


def _quantisation(picture: JpegImageFile) -> Quantisation | None:
    layers, turn = picture.layer, pillow.turn_of(picture.info)
    if any(table not in picture.quantization for *_, table in layers):  # Lossless, or defined between scans.
        return None
    tables = [np.reshape(picture.quantization[table], (8, 8)) for *_, table in layers]
    densities = np.array([(rows, columns) for _, columns, rows, _ in layers])
    if (densities.max(axis=0) % densities).any():
        return None
    covered = densities.max(axis=0) // densities
    mirrored = [axis in orientation.FLIPS.get(turn, "") for axis in "YX"]
    offset = np.array([picture.height, picture.width]) % (8 * covered.max(axis=0)) * mirrored
    if turn > 4:
        tables, covered, offset = [table.T for table in tables], covered[:, ::-1], offset[::-1]
    subsampling = tuple((int(rows), int(columns)) for rows, columns in covered)
    return Quantisation(tuple(tables), subsampling, _colour(picture), (int(offset[0]), int(offset[1])), turn > 4)


def _colour(picture: JpegImageFile) -> str:
    """The components' colour space, by libjpeg's rules."""
    transform = picture.info.get("adobe_transform")
    if len(picture.layer) != 3:
        return "grey" if len(picture.layer) == 1 else "YCCK" if transform else "CMYK"
    named = transform is None and bytes(layer[0] for layer in picture.layer) == b"RGB"
    return "RGB" if "jfif" not in picture.info and (transform == 0 or named) else "YCbCr"
