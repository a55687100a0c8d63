"""JPEG: grey, RGB and CMYK, baseline or progressive."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from fairpd_cli.io import guard
from fairpd_cli.io.acquisition import Quantisation
from fairpd_cli.io.formats import display, orientation, pillow
from fairpd_cli.io.image import Header, Image

_QUALITY = 95
"""With full-size chroma, the loss is well under what restoring gains; beyond it, files grow fast for little."""
_LONGEST_SIDE = 65500
_SEGMENT_BYTES = 65504
"""What is left of one marker segment for EXIF or XMP data."""


def probe(path: Path) -> Header:
    with JpegImageFile(path) as picture:
        return pillow.probe(pillow.describe(path, picture), picture.info)


def read(path: Path) -> Image:
    with JpegImageFile(path) as picture:
        header = pillow.describe(path, picture)
        kept = {key: picture.info[key] for key in ("progressive", "comment") if key in picture.info}
        iptc = [body for marker, body in picture.applist if marker == "APP13"]
        pixels, _ = pillow.decode(picture, header)
        cmyk = picture.mode == "CMYK"
        image = pillow.assemble(pixels, header, picture.info, cmyk=cmyk, lossy=True, _jpeg=kept, _iptc=_captions(iptc))
        return replace(image, quantisation=_quantisation(picture))


def check(path: Path, image: Image) -> None:
    display.check(path, image, longest=_LONGEST_SIDE)


def write(path: Path, image: Image) -> None:
    image = display.fit(path, image, alpha=False, cmyk=True)
    options = pillow.options(image) | image.meta.get("_jpeg", {})
    for key in ("exif", "xmp"):
        if len(options.get(key, b"")) > _SEGMENT_BYTES:
            del options[key]
            guard.warn(f"{path}: the {key.upper()} data is too long for JPEG, and was left out.")
    extra = image.meta.get("_iptc", b"")
    pillow.save(path, pillow.pictures(image), quality=_QUALITY, subsampling=0, extra=extra, **options)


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


def _captions(segments: list[bytes]) -> bytes:
    """An APP13 segment with the IPTC captions and credits alone: Photoshop's other blocks describe the old pixels."""
    for body in segments:
        start = body.find(b"8BIM\x04\x04\0\0")
        if start >= 0:
            length = int.from_bytes(body[start + 8 : start + 12])
            block = b"Photoshop 3.0\0" + body[start : start + 12 + length + length % 2]
            return b"\xff\xed" + (len(block) + 2).to_bytes(2) + block if start + 12 + length <= len(body) else b""
    return b""
