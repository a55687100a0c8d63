"""What the formats that go through Pillow have in common.

Each opens its plugin's class directly. That imports one plugin, and puts our limit on pixels in place of Pillow's.
"""

import io
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image

from fairpd_cli._types import Array
from fairpd_cli.io import atomic, limits, units
from fairpd_cli.io.formats import exif, orientation, xmp
from fairpd_cli.io.image import Header, Image, positive, with_alpha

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
    return exif.upright(info.get("exif"))[0]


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
    turn, block = exif.upright(info.get("exif"))
    if packet := info.get("xmp"):
        packet = xmp.detached(xmp.turned(packet, 1) if turn > 1 else packet)
    found = {"icc": info.get("icc_profile"), "exif": block, "xmp": packet, "_turned": turn > 1}
    found |= {key: meta.pop(key) for key in ("iptc", "cicp") if key in meta}
    x, y = (positive(value) for value in info.get("dpi", (None, None)))
    steps = {"X": 1 / x, "Y": 1 / y} if x and y else {}
    aspect = info.get("aspect") or info.get("jfif_density", ())
    found["_aspect"] = not steps and len(set(aspect)) > 1 and all(aspect) and aspect[:: -1 if turn > 4 else 1]
    image = Image(
        np.ascontiguousarray(pixels[..., :colours]).reshape(header.shape),
        header.axes,
        alpha=alpha,
        spacing=tuple(steps.get(axis) for axis in header.axes),
        unit="inch" if steps else None,
        meta={key: value for key, value in found.items() if value} | meta,
        holds=exif.holds(block) | ({"_aspect": "pixels' aspect ratio"} if found["_aspect"] else {}),
    )
    return orientation.upright(image, turn)


def holding(image: Image, holds: Mapping[str, str]) -> Image:
    """The image with more on its list of what the file holds."""
    return replace(image, holds={**image.holds, **holds})


def cicp(primaries: int, transfer: int) -> tuple[int, int] | None:
    """A colour space by the codes of ITU-T H.273, or `None` if viewers would show it as sRGB anyway."""
    return None if primaries in (0, 1, 2, 5, 6) and transfer in (0, 1, 2, 6, 13) else (primaries, transfer)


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
        found["xmp"] = xmp.refined(image.meta["xmp"], image.grid)
    if "exif" in image.meta:
        found["exif"] = exif.resized(image.meta["exif"], image.size("X"), image.size("Y"), image.grid, found.get("dpi"))
    if image.size("T") > 1:
        durations = image.meta.get("durations", ())
        found["duration"] = list(durations) if len(durations) == image.size("T") else _DEFAULT_DURATION
        if (loop := image.meta.get("loop", 0)) is not None:
            found["loop"] = loop
    return found


def kept(image: Image, keywords: Mapping[str, Any]) -> set[str]:
    """What a file keeps that was saved with these keywords. `display.fit` has applied the polarity, or a profile."""
    keys = {"icc_profile": {"icc"}, "xmp": {"xmp"}, "exif": {"exif", "_maker_note"}, "duration": {"durations"}}
    found = {key for keyword in keywords for key in keys.get(keyword, ())} | {"min_is_white"}
    return found | {*["alpha"] * (image.alpha is not None), *["icc"] * ("icc" not in image.meta)}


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
