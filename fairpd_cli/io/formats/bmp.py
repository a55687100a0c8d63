"""Windows bitmaps."""

import struct
from pathlib import Path

import numpy as np
from PIL.BmpImagePlugin import BmpImageFile

from fairpd_cli.io import atomic, registry
from fairpd_cli.io.formats import display, pillow
from fairpd_cli.io.image import Header, Image, with_alpha

_FILE_HEADER, _V4_HEADER, _BITFIELDS = 14, 108, 3


def probe(path: Path) -> Header:
    with BmpImageFile(path) as picture:
        return pillow.describe(path, picture)


def read(path: Path) -> Image:
    with BmpImageFile(path) as picture:
        header = pillow.describe(path, picture)
        image = pillow.assemble(pillow.decode(picture, header)[0], header, picture.info)
    return pillow.holding(image, {"profile": "colour profile"} if registry.head(path)[70:74] == b"DEBM" else {})


def check(path: Path, image: Image) -> None:
    display.check(path, image)


def write(path: Path, image: Image) -> set[str]:
    image = display.fit(path, image)
    dpi = pillow.options(image).get("dpi", (96, 96))
    if image.alpha is None:
        pillow.save(path, pillow.pictures(image), dpi=dpi)
        return pillow.kept(image, {})
    # Pillow writes the short header, whose fourth byte readers ignore. Version 4 declares it as alpha.
    order = [2, 1, 0, 3] if image.size("S") == 3 else [0, 0, 0, 1]
    pixels = np.ascontiguousarray(with_alpha(image)[0, ::-1][..., order])
    offset, (height, width) = _FILE_HEADER + _V4_HEADER, pixels.shape[:2]
    density = [round(dots / 0.0254) for dots in dpi]
    header = struct.pack("<2sI4xI", b"BM", offset + pixels.size, offset)
    header += struct.pack("<IiiHHIIii8x", _V4_HEADER, width, height, 1, 32, _BITFIELDS, pixels.size, *density)
    header += struct.pack("<4I4s48x", 0xFF0000, 0xFF00, 0xFF, 0xFF000000, b"BGRs")
    atomic.write_bytes(path, header, pixels.data)
    return pillow.kept(image, {})
