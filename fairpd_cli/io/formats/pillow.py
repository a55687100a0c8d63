"""What the formats that go through Pillow have in common.

Each opens its plugin's class directly. That imports one plugin, and puts our limit on pixels in place of Pillow's.
"""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image

from fairpd_cli._types import Array
from fairpd_cli.io import atomic, limits, units
from fairpd_cli.io.formats import orientation
from fairpd_cli.io.image import Header, Image, positive, with_alpha

_EXIF_IFD, _EXIF_WIDTH, _EXIF_HEIGHT, _X_RESOLUTION, _Y_RESOLUTION, _RESOLUTION_UNIT = (
    34665,
    40962,
    40963,
    282,
    283,
    296,
)
_PROFILE_SPACES = {1: b"GRAY", 3: b"RGB ", 4: b"CMYK"}
_MODES = {1: "L", 2: "LA", 3: "RGB", 4: "RGBA"}
_DEFAULT_DURATION = 100
"""Milliseconds a frame, which is what browsers assume."""
_MAX_DPI = 65535
"""The 16 bits that JPEG has for it."""


def describe(path: Path, picture: Any, *, frames: int = 1, deep: bool = False, grey: bool | None = None) -> Header:
    """The header of an opened picture, as it is stored."""
    sizes = (frames, picture.height, picture.width)[frames == 1 :]
    limits.check_size(path, sizes, limits.MAX_PICTURE_PIXELS, "pixels")
    if grey is None:
        grey = picture.mode in ("1", "L", "LA", "I", "I;16") or (frames == 1 and _has_grey_palette(picture))
    samples = () if grey else (4 if picture.mode == "CMYK" else 3,)
    axes = "TYX"[frames == 1 :] + "S" * len(samples)
    return Header(sizes + samples, np.dtype(np.uint16 if deep else np.uint8), axes)


def probe(header: Header, info: Mapping[Any, Any]) -> Header:
    """The header once the EXIF orientation is applied."""
    return orientation.upright_header(header, turn_of(info))


def turn_of(info: Mapping[Any, Any]) -> int:
    """The EXIF orientation."""
    return _exif(info.get("exif"))[0]


def decode(picture: Any, header: Header) -> tuple[Array, dict[str, Any]]:
    """All frames in 8 bits, with alpha as the last sample if there is any, and their timing."""
    mode = "CMYK" if picture.mode == "CMYK" else "RGB" if "S" in header.axes else "L"
    mode += "A" * (picture.has_transparency_data and mode != "CMYK")
    if "T" not in header.axes:
        return np.array(picture if picture.mode == mode else picture.convert(mode)), {}
    frames, durations, loop = [], [], picture.info.get("loop")
    first = picture.n_frames - header.shape[0]
    for index in range(first, picture.n_frames):
        picture.seek(index)
        frames.append(np.asarray(picture.convert(mode)))
        durations.append(picture.info.get("duration", _DEFAULT_DURATION))
    return np.stack(frames), {"durations": durations, "loop": loop}


def assemble(pixels: Array, header: Header, info: Mapping[Any, Any], **meta: Any) -> Image:
    """The upright image, with alpha split off and the metadata of Pillow's `info`."""
    colours = header.shape[-1] if "S" in header.axes else 1
    pixels = pixels.reshape(*header.shape[: header.axes.index("X") + 1], -1)
    alpha = pixels[..., -1].copy() if pixels.shape[-1] > colours else None
    turn, exif = _exif(info.get("exif"))
    xmp = info.get("xmp")
    if xmp and turn > 1:
        xmp = re.sub(rb"""(tiff:Orientation(?:=["']|>))\d""", rb"\g<1>1", xmp)
    found = {"icc": info.get("icc_profile"), "exif": exif, "xmp": xmp}
    x, y = (positive(value) for value in info.get("dpi", (None, None)))
    steps = {"X": 1 / x, "Y": 1 / y} if x and y else {}
    image = Image(
        np.ascontiguousarray(pixels[..., :colours]).reshape(header.shape),
        header.axes,
        alpha=alpha,
        spacing=tuple(steps.get(axis) for axis in header.axes),
        unit="inch" if steps else None,
        meta={key: value for key, value in found.items() if value} | meta,
    )
    return orientation.upright(image, turn)


def pictures(image: Image) -> list[PIL.Image.Image]:
    """The frames of an 8-bit image with the axes TYXS."""
    pixels = with_alpha(image)
    mode = "CMYK" if image.meta.get("cmyk") else _MODES[pixels.shape[-1]]
    size = (image.size("X"), image.size("Y"))
    return [PIL.Image.frombytes(mode, size, np.ascontiguousarray(frame).data) for frame in pixels]  # type: ignore[arg-type]


def options(image: Image) -> dict[str, Any]:
    """The metadata, as keywords for Pillow's `save`."""
    found: dict[str, Any] = {}
    if (dpi := units.dots_per_inch(image)) and min(dpi) >= 1 and max(dpi) <= _MAX_DPI:
        found["dpi"] = dpi
    if (profile := image.meta.get("icc")) and profile[16:20] == _PROFILE_SPACES[image.size("S")]:
        found["icc_profile"] = profile
    if "xmp" in image.meta:
        found["xmp"] = image.meta["xmp"]
    if "exif" in image.meta:
        found["exif"] = _updated_exif(image, found.get("dpi"))
    if image.size("T") > 1:
        durations = image.meta.get("durations", ())
        found["duration"] = list(durations) if len(durations) == image.size("T") else _DEFAULT_DURATION
        if (loop := image.meta.get("loop", 0)) is not None:
            found["loop"] = loop
    return found


def encode(frames: list[PIL.Image.Image], path: Path, **keywords: Any) -> bytes:
    """The bytes of a file named `path`. They are made in memory, because Pillow's own writes can miss a full disk."""
    if len(frames) > 1:
        keywords |= {"save_all": True, "append_images": frames[1:]}
    buffer = io.BytesIO()
    buffer.name = path.name  # Given a name in place of a format, Pillow imports no further plugins.
    frames[0].save(buffer, **keywords)
    return buffer.getvalue()


def save(path: Path, frames: list[PIL.Image.Image], **keywords: Any) -> None:
    """Encode and write."""
    atomic.write_bytes(path, encode(frames, path, **keywords))


def _has_grey_palette(picture: Any) -> bool:
    if picture.mode != "P" or picture.palette is None:
        return False
    layout, entries = picture.palette.getdata()
    step = len(layout)
    return bool(entries[0::step] == entries[1::step] == entries[2::step])


def _exif(raw: bytes | None) -> tuple[int, bytes | None]:
    """The orientation, and the EXIF data without it and without the thumbnail, which shows the unrestored picture."""
    if not raw:
        return 1, None
    exif, turn = PIL.Image.Exif(), 1
    try:
        exif.load(raw)
        if (value := exif.get(orientation.TAG)) in range(2, 9):
            turn, exif[orientation.TAG] = int(value or 1), 1
        return turn, exif.tobytes() if len(exif) else None
    except Exception:  # Broken EXIF data is common, and no reason to refuse the pixels.
        return turn, None


def _updated_exif(image: Image, dpi: tuple[float, float] | None) -> bytes:
    exif = PIL.Image.Exif()
    exif.load(image.meta["exif"])
    if _EXIF_IFD in exif and _EXIF_WIDTH in (details := exif.get_ifd(_EXIF_IFD)):
        details |= {_EXIF_WIDTH: image.size("X"), _EXIF_HEIGHT: image.size("Y")}
    if dpi and _X_RESOLUTION in exif and "_grid" in image.meta:
        exif.update({_X_RESOLUTION: dpi[0], _Y_RESOLUTION: dpi[1], _RESOLUTION_UNIT: 2})
    return exif.tobytes()
