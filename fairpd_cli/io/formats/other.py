"""Whatever else imageio can read, and NumPy's .npz. These are only read."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import limits, registry
from fairpd_cli.io.formats import npy, pillow
from fairpd_cli.io.image import Header, Image, from_array, native

_DEEP = {
    rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51": "jpeg2k_decode",
    rb"\0\0\0\x0cJXL |\xff\x0a": "jpegxl_decode",
    rb"#\?(RADIANCE|RGBE)": "rgbe_decode",
}
"""What imagecodecs decodes in full depth, where imageio's plugins would give 8 bits or nothing."""
_DEEP_SGI = rb"\x01\xda.\x02"
_UNLISTED = {"unlisted": "metadata, if it has any"}


def is_known(path: Path) -> bool:
    """Whether imageio has heard of the extension, or Pillow of the content."""
    import PIL.Image
    from imageio.config import known_extensions

    if path.suffix.lower() in known_extensions:
        return True
    try:
        with PIL.Image.open(path):
            return True
    except (OSError, ValueError, SyntaxError):
        return False


def probe(path: Path, name: str | None) -> Header:
    return read(path, name).header  # Few of the plugins know the shape without decoding.


def read(path: Path, name: str | None) -> Image:
    if path.suffix.lower() == ".npz":
        with np.load(path) as archive:
            holds = {"arrays": "other arrays"} if len(archive) > 1 else {}
        array = npy.load_archive(path, name, None)
        return from_array(array if isinstance(array, np.ndarray) else array.toarray(), path, holds=holds)
    start = registry.head(path)
    if decoder := next((decoder for magic, decoder in _DEEP.items() if re.match(magic, start)), None):
        import imagecodecs

        return _picture(path, getattr(imagecodecs, decoder)(path.read_bytes()), {}, _UNLISTED)
    if start.startswith(b"8BPS"):
        return _photoshop(path, start)
    with _opened(path) as file:
        if type(file).__name__ == "PillowPlugin":
            info, count = file.metadata(index=0, exclude_applied=False), file.properties(index=...).n_images
            holds = {"frames": f"{count - 1} further frames or layers"} if count > 1 else {}
            if re.match(_DEEP_SGI, start, re.DOTALL):
                holds["depth"] = "lower 8 bits"
            mode = {"P": "RGBA" if "transparency" in info else "RGB", "LAB": "RGB", "YCbCr": "RGB"}.get(info["mode"])
            return _picture(path, file.read(index=0, mode=mode), info, holds)
        unchanged = {"flags": -1} if type(file).__name__ == "OpenCVPlugin" else {}  # Its default is 8-bit colour.
        return _picture(path, np.asarray(file.read(**unchanged)), {}, _UNLISTED)


def _photoshop(path: Path, start: bytes) -> Image:
    """The flattened picture. imageio would ask for layer 0, and Pillow counts them from 1."""
    from PIL.PsdImagePlugin import PsdImageFile

    if start[23] > 8:
        raise InputError(f"{path} is a Photoshop document with {start[23]} bits a channel. Export it as TIFF.")
    with PsdImageFile(path) as picture:
        limits.check_size(path, picture.size, limits.MAX_PICTURE_PIXELS, "pixels")
        flat = picture.convert("RGB") if picture.mode in ("P", "LAB") else picture
        return _picture(path, np.array(flat), {**picture.info, "mode": flat.mode}, {"layers": "layers and metadata"})


def _opened(path: Path) -> Any:
    import imageio.v3 as iio

    try:
        return iio.imopen(path.absolute(), "r")
    except OSError as error:
        if error.errno or not (lines := re.findall(r"pip install \S+", str(error))):
            raise
        raise InputError(
            f"{path} is damaged, or needs a plugin of imageio that is not installed: {lines[0]}"
        ) from error


def _picture(path: Path, pixels: Array, info: dict[Any, Any], holds: dict[str, str]) -> Image:
    """An array whose last axis, if it is short, is colour and alpha."""
    pixels = native(pixels, path)
    if pixels.ndim not in (3, 4) or pixels.shape[-1] > 4:
        if pixels.ndim != 2:
            return from_array(pixels, path, holds=holds)
        pixels = pixels[..., None]
    cmyk, frames = info.get("mode") == "CMYK", "T" * (pixels.ndim == 4)
    colours = (4,) if cmyk else (3,) if pixels.shape[-1] > 2 else ()
    header = Header(pixels.shape[:-1] + colours, pixels.dtype, frames + "YX" + "S" * len(colours))
    image = pillow.assemble(pixels, header, info, cmyk=cmyk)
    return pillow.holding(image, holds)
