"""GIF, still or animated."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import PIL.Image
from PIL.GifImagePlugin import GifImageFile

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import guard
from fairpd_cli.io.formats import display, pillow
from fairpd_cli.io.image import Header, Image

_LONGEST_SIDE = 65535
_EXTENSIONS = {b"XMP DataXMP": "XMP data", b"ICCRGBG1012": "colour profile"}
_SQUARE = (0, 49)
_CLEAR = 255
"""The palette index for transparent pixels."""


def probe(path: Path) -> Header:
    with GifImageFile(path) as picture:
        return _describe(path, picture)


def read(path: Path) -> Image:
    with GifImageFile(path) as picture:
        header = _describe(path, picture)
        note = {"_comment": picture.info["comment"]} if picture.info.get("comment") else {}
        pixels, timing = pillow.decode(picture, header)
        image = pillow.assemble(pixels, header, {}, **timing, **note)
    raw = path.read_bytes()
    holds = {words: words for sign, words in _EXTENSIONS.items() if b"!\xff\x0b" + sign in raw}
    holds |= {"aspect": "pixels' aspect ratio"} if raw[12] not in _SQUARE else {}
    return pillow.holding(image, holds | dict.fromkeys(note, "comment"))


def check(path: Path, image: Image) -> None:
    display.check(path, image, frames=True, longest=_LONGEST_SIDE)


def write(path: Path, image: Image) -> set[str]:
    image = display.fit(path, image)
    opaque = pillow.pictures(replace(image, alpha=None))
    options = {key: value for key, value in pillow.options(image).items() if key in ("duration", "loop")}
    colours = 256 if image.alpha is None else _CLEAR
    soft = image.alpha is not None and bool(((image.alpha > 0) & (image.alpha < 255)).any())
    if soft or any(frame.getcolors(colours) is None for frame in opaque):
        guard.warn(f"{path}: GIF has only 256 colours a frame, and no partial transparency. Use .png or .webp.")
    frames = [frame.convert("RGB").quantize(colours) for frame in opaque]
    if image.alpha is not None:
        frames = [_cut_out(frame, alpha) for frame, alpha in zip(frames, image.alpha, strict=True)]
        options |= {"transparency": _CLEAR, "disposal": 2, "optimize": False}
    pillow.save(path, frames, comment=image.meta.get("_comment", b""), **options)
    return pillow.kept(image, options) | {"_comment"}


def _describe(path: Path, picture: GifImageFile) -> Header:
    pillow.describe(path, picture)
    frames, grey = _survey(path)
    return pillow.describe(path, picture, frames=frames, grey=grey)


def _survey(path: Path) -> tuple[int, bool]:
    """The number of frames, and whether every palette is grey. Pillow takes a cut file for a shorter animation."""
    raw, frames, grey = path.read_bytes(), 0, True

    def after_palette(flags: int, start: int) -> int:
        nonlocal grey
        end = start + (3 << (flags & 7) + 1 if flags & 0x80 else 0)
        grey &= raw[start:end:3] == raw[start + 1 : end : 3] == raw[start + 2 : end : 3]
        return end

    try:
        at = after_palette(raw[10], 13)
        while raw[at] != ord(";"):
            if raw[at] not in b",!":  # Some encoders leave stray bytes between blocks.
                at += 1
                continue
            frames += raw[at] == ord(",")
            at = after_palette(raw[at + 9], at + 10) + 1 if raw[at] == ord(",") else at + 2
            while raw[at]:
                at += raw[at] + 1
            at += 1
    except IndexError as error:
        raise InputError(f"{path} is cut short: it ends in frame {max(frames, 1)}. Copy it again.") from error
    return frames, grey


def _cut_out(frame: PIL.Image.Image, alpha: Array) -> PIL.Image.Image:
    indexed = PIL.Image.fromarray(np.where(alpha < 128, np.uint8(_CLEAR), np.asarray(frame)))
    indexed.putpalette(bytes(frame.getpalette() or ()).ljust(768, b"\0"))
    return indexed
