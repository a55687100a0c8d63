"""`sample:NAME`: the pictures that come inside scikit-image, under the names of `skimage.data`."""

import importlib.util
import os
from dataclasses import replace
from pathlib import Path

from fairpd_cli.errors import InputError
from fairpd_cli.io.image import Image

_PREFIX = "sample:"
_PLAIN = "astronaut brick camera cell chelsea coffee coins grass gravel horse logo microaneurysms moon page text"
_FILES = {name: f"{name}.png" for name in _PLAIN.split()} | {
    "cat": "chelsea.png",
    "checkerboard": "chessboard_GRAY.png",
    "clock": "clock_motion.png",
    "colorwheel": "color.png",
    "hubble_deep_field": "hubble_deep_field.jpg",
    "immunohistochemistry": "ihc.png",
    "phantom": "phantom.png",
    "retina": "retina.jpg",
    "rocket": "rocket.jpg",
    "shepp_logan_phantom": "phantom.png",
}
CUBE = _PREFIX + "cube"
"""A generated hyperspectral scene, since scikit-image bundles none."""
_GREY_IN_COLOUR = ("horse.png", "phantom.png")


def is_sample(path: str | os.PathLike[str]) -> bool:
    """Whether this has the form `sample:NAME`."""
    return os.fspath(path).lower().startswith(_PREFIX)


def sample_files() -> dict[str, Path]:
    """The samples that are installed. They are found without importing scikit-image, which would try downloads."""
    spec = importlib.util.find_spec("skimage")
    if spec is None or spec.origin is None:
        return {}
    folder = Path(spec.origin).parent / "data"
    return {name: folder / file for name, file in sorted(_FILES.items()) if (folder / file).is_file()}


def sample_file(path: str | os.PathLike[str]) -> Path:
    """The file behind `sample:NAME`."""
    name, files = os.fspath(path)[len(_PREFIX) :].strip().lower(), sample_files()
    if name not in files:
        import difflib

        nearest = difflib.get_close_matches(name, names := [*files, "cube"], n=1)
        hint = f" Did you mean {_PREFIX}{nearest[0]}?" if nearest else ""
        raise InputError(f"There is no {os.fspath(path)}.{hint}\nThe samples are {', '.join(sorted(names))}.")
    return files[name]


def plain(file: Path, image: Image) -> Image:
    """A sample as bare pixels: grey where `skimage.data` makes it so, and with no metadata to lose."""
    if file.name in _GREY_IN_COLOUR:
        return Image(image.data[..., 0].copy(), "YX", format=image.format)
    return replace(image, spacing=(), unit=None, meta={}, quantisation=None, holds={})


def cube() -> Image:
    """The sample `CUBE`."""
    from fairpd_cli.imaging.hsi.synthetic import make_cube

    return Image(make_cube(), "YXB")
