"""WebP, still or animated. It is written losslessly."""

from dataclasses import replace
from pathlib import Path

from PIL.WebPImagePlugin import WebPImageFile

from fairpd_cli.io import limits
from fairpd_cli.io.formats import display, pillow
from fairpd_cli.io.image import Header, Image

_LONGEST_SIDE = 16383
_EFFORT = {"method": 1, "quality": 25}
"""The least effort that still uses the predictors, without which photographs hardly shrink."""


def probe(path: Path) -> Header:
    with path.open("rb") as file:
        limits.check_length(path, 8 + int.from_bytes(file.read(8)[4:], "little"))
    with WebPImageFile(path) as picture:
        return pillow.probe(pillow.describe(path, picture, frames=picture.n_frames), picture.info)


def read(path: Path) -> Image:
    with WebPImageFile(path) as picture:
        header = pillow.describe(path, picture, frames=picture.n_frames)
        pixels, timing = pillow.decode(picture, header)
        return pillow.assemble(pixels, header, picture.info, lossy=b"VP8L" not in path.read_bytes(), **timing)


def check(path: Path, image: Image) -> None:
    display.check(path, image, frames=True, longest=_LONGEST_SIDE)


def write(path: Path, image: Image) -> set[str]:
    image = display.fit(path, image)
    if image.size("S") == 1:
        image = replace(image, data=image.data.repeat(3, axis=-1))
    options = pillow.options(image)
    pillow.save(path, pillow.pictures(image), lossless=True, exact=True, **_EFFORT, **options)
    return pillow.kept(image, options)
