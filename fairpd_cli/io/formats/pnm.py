"""PBM, PGM and PPM, plain or binary. They are parsed here, because Pillow cuts 48-bit colour to 24."""

import math
import re
from pathlib import Path

import numpy as np

from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, guard, limits
from fairpd_cli.io.formats import display
from fairpd_cli.io.image import Header, Image, full_scale, quantise

_FIELD = rb"(?:\s|#[^\r\n]*+)++(\d++)"
_HEADER_BYTES = 1 << 16


def probe(path: Path) -> Header:
    return _parse(path)[0]


def read(path: Path) -> Image:
    header, kind, white, offset = _parse(path)
    count = math.prod(header.shape)
    if kind == 4:
        rows = np.fromfile(path, np.uint8, header.shape[0] * -(-header.shape[1] // 8), offset=offset)
        values = np.unpackbits(rows.reshape(header.shape[0], -1), axis=1, count=header.shape[1])
    elif kind > 4:
        values = np.fromfile(path, header.dtype.newbyteorder(">"), count, offset=offset)
    else:
        text = re.sub(rb"#[^\r\n]*", b"", path.read_bytes()[offset:])
        values = np.array((re.findall(rb"[01]", text) if kind == 1 else text.split())[:count]).astype(np.int32)
    values = values.reshape(header.shape)
    if kind in (1, 4):
        return Image(quantise(values, np.uint8, -255, 255), "YX")
    more = kind > 4 and path.stat().st_size - offset >= 2 * values.nbytes + len("P5 1 1 1 ")
    data = quantise(values, header.dtype, full_scale(header.dtype) / white)
    return Image(data, header.axes, meta={"_maxval": white}, holds={"more": "further pictures"} if more else {})


def check(path: Path, image: Image) -> None:
    display.check(path, image)
    if image.size("S") > 1 and path.suffix.lower() in (".pgm", ".pbm"):
        raise InputError(f"Cannot write {path}: {path.suffix} cannot hold colour. Use .ppm.")


def write(path: Path, image: Image) -> set[str]:
    bitmap = path.suffix.lower() == ".pbm"
    data = display.fit(path, image, deep=not bitmap, alpha=False).data[0]
    size = f"{data.shape[1]} {data.shape[0]}"
    if bitmap:
        if ((data > 0) & (data < 255)).any():
            guard.warn(f"{path}: greys were rounded to black and white. Use .pgm to keep them.")
        atomic.write_bytes(path, f"P4\n{size}\n".encode(), np.packbits(data[..., 0] < 128, axis=1).tobytes())
        return {"min_is_white"}
    if path.suffix.lower() == ".ppm" and data.shape[-1] == 1:
        data = data.repeat(3, axis=-1)
    white = image.meta.get("_maxval", int(full_scale(data.dtype)))
    values = quantise(data, ">u2" if white > 255 else "u1", white / full_scale(data.dtype))
    atomic.write_bytes(path, f"P{5 if data.shape[-1] == 1 else 6}\n{size}\n{white}\n".encode(), values.data)
    return {"min_is_white"}


def _parse(path: Path) -> tuple[Header, int, int, int]:
    """The header, the digit after "P", the value of white, and where the pixels start."""
    with path.open("rb") as file:
        start = file.read(_HEADER_BYTES)
    kind = int(start[1:2])
    match = re.match(rb"P\d" + _FIELD * (2 if kind in (1, 4) else 3) + rb"\s", start)
    if match is None:
        raise ValueError("the header is incomplete")
    width, height, white = (*map(int, match.groups()), 1)[:3]
    if not 0 < white < 65536:
        raise ValueError(f"the largest value is given as {white}")
    limits.check_size(path, (height, width), limits.MAX_PICTURE_PIXELS, "pixels")
    shape, dtype = (height, width, 3)[: 3 if kind in (3, 6) else 2], np.dtype(np.uint16 if white > 255 else np.uint8)
    length = height * -(-width // 8) if kind == 4 else math.prod(shape) * (dtype.itemsize if kind > 4 else 1)
    limits.check_length(path, match.end() + length)
    return Header(shape, dtype, "YXS"[: len(shape)]), kind, white, match.end()
