"""Read and write an image, whatever its format."""

import os
from pathlib import Path

import numpy as np

from fairpd_cli.io import atomic
from fairpd_cli.io.image import Header, Image, from_array


def read_image(path: str | os.PathLike[str], *, variable: str | None = None) -> Image:
    """Read a file or `sample:NAME`."""
    if str(path).startswith("sample:"):
        import skimage.data

        return from_array(getattr(skimage.data, str(path)[7:])())
    if Path(path).suffix == ".npy":
        return from_array(np.load(path), path)
    import PIL.Image

    return from_array(np.array(PIL.Image.open(path)), path)


def probe(path: str | os.PathLike[str], *, variable: str | None = None) -> Header:
    """The shape, type and axes of an image."""
    return read_image(path).header


def check_output(path: str | os.PathLike[str], image: Image) -> None:
    """Raise InputError if `image` cannot be written to `path`."""
    atomic.check_writable(path)


def write_image(path: str | os.PathLike[str], image: Image) -> None:
    """Write `image` in the format that the extension names."""
    import PIL.Image

    with atomic.replacing(path) as temporary:
        if temporary.suffix == ".npy":
            np.save(temporary, image.data)
        else:
            PIL.Image.fromarray(image.data).save(temporary)
