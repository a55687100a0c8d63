"""Write TIFF in the flavour that was read, or else in the one that can hold the image's axes and pixel size."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fairpd_cli.io import atomic, units
from fairpd_cli.io.formats import ome, orientation
from fairpd_cli.io.image import Image, arranged, with_alpha

ICC_TAG, XMP_TAG, NODATA_TAG = 34675, 700, 42113
TEXT_TAGS = (269, 271, 272, 306, 315, 33432)
"""Document name, make, model, date, artist and copyright."""
_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GEO_KEYS = 33550, 33922, 34264, 34735
GEO_TAGS = (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION, _GEO_KEYS, 34736, 34737, 42112)
_PIXEL_IS_POINT = (1025, 0, 1, 2)
_IMAGEJ_DTYPES = ("uint8", "uint16", "int16", "float32")
_IMAGEJ_LAYOUT = ("ImageJ", "images", "channels", "slices", "frames", "hyperstack", "order")
_CLASSIC_BYTES = 2**32 - 2**25
"""Beyond this, less room for the tags, a file needs BigTIFF's 64-bit offsets."""


class _Checked(io.BufferedWriter):
    """A file with no descriptor to give. With one, NumPy writes through C's buffer and can miss a full disk."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


def write(path: Path, image: Image) -> None:
    image, options = settings(path, image)
    pixels = with_alpha(image)
    if options.get("planarconfig") == "separate":
        pixels = np.moveaxis(pixels, -1, -3)
    if "bits" in image.meta and _flavour(path, image) == "plain" and pixels.dtype == np.uint16:
        options["bitspersample"] = image.meta["bits"]
        pixels = np.minimum(pixels, 2 ** image.meta["bits"] - 1)
    elif image.meta.get("_compressed", image.format in ("PNG", "JPEG", "WebP", "GIF")):
        predictor = pixels.dtype.kind == "u" and pixels.itemsize <= 2
        options |= {"compression": "zlib", "compressionargs": {"level": 3}, "predictor": predictor}
    large = pixels.nbytes > _CLASSIC_BYTES or path.suffix.lower() == ".btf"
    with atomic.replacing(path) as temporary, _Checked(io.FileIO(temporary, "w")) as file:
        tifffile.imwrite(file, pixels, bigtiff=large and "imagej" not in options, **options)


def settings(path: Path, image: Image) -> tuple[Image, dict[str, Any]]:
    """A view of the image in the file's order, and the keywords of `tifffile.imwrite` that describe it."""
    flavour, turn = _flavour(path, image), image.meta.get("_orientation", 1)
    planar = image.meta.get("_planar") or image.axes.endswith("SYX")
    image = orientation.stored(_ordered(image, flavour), turn)
    options = {"byteorder": "<", "ome": False, "software": "fairpd", "extratags": _extra_tags(image, turn)}
    options |= _colour(image) | _resolution(image, flavour)
    samples = image.alpha is not None or image.axes[-1] in "SB"
    if samples:
        options["planarconfig"] = "contig"
    if flavour == "ome":
        return image, options | {"description": ome.describe(image), "metadata": None}
    if flavour == "imagej":
        return image, options | {"imagej": True, "metadata": _imagej_metadata(image)}
    axes = image.axes.rstrip("SB").replace("B", "E") + "S" * samples
    if samples and planar:
        axes, options["planarconfig"] = axes[:-3] + "SYX", "separate"
    description = image.meta.get("_description", "").encode() or None
    return image, options | {"metadata": _shaped_metadata(image, axes), "description": description}


def _flavour(path: Path, image: Image) -> str:
    """One of "ome", "imagej" and "plain"."""
    dtype, meta = image.data.dtype.name, image.meta
    fits_ome = dtype in ome.DTYPES and "B" not in image.axes
    fits_imagej = fits_ome and image.alpha is None and not meta.get("cmyk") and image.size("S") in (1, 3)
    fits_imagej &= dtype in (("uint8",) if "S" in image.axes else _IMAGEJ_DTYPES)
    if fits_ome and ("_ome" in meta or ".ome." in path.name.lower()):
        return "ome"
    if fits_imagej and "_imagej" in meta:
        return "imagej"
    stacked = image.axes_stated and any(axis in image.axes for axis in "TCZ")
    if (image.format == "TIFF" and "_imagej" not in meta) or not (stacked or image.affine is not None):
        return "plain"
    return "imagej" if fits_imagej else "ome" if fits_ome and image.affine is None else "plain"


def _ordered(image: Image, flavour: str) -> Image:
    """The axes in an order that the flavour allows: their own if possible, and ImageJ's otherwise."""
    if image.size("S") == image.size("B") == 1:
        image = arranged(image, image.axes.replace("S", "").replace("B", ""))
    keep = flavour != "imagej" and image.axes.rstrip("SB").endswith("YX") and "S" not in image.axes[:-1]
    return image if keep else arranged(image, "".join(axis for axis in "TZCYXBS" if axis in image.axes))


def _colour(image: Image) -> dict[str, Any]:
    options: dict[str, Any] = {"photometric": "miniswhite" if image.meta.get("min_is_white") else "minisblack"}
    samples = colours = image.data.shape[-1] if image.axes[-1] in "SB" else 1
    if image.size("S") == 3 or (image.size("S") == 4 and image.meta.get("cmyk")):
        options["photometric"] = "rgb" if samples == 3 else "separated"
    else:
        colours = 1
    extras = ["unspecified"] * (samples - colours)
    if image.alpha is not None:
        extras.append("assocalpha" if image.meta.get("premultiplied") else "unassalpha")
    if extras:
        options["extrasamples"] = extras
    elif "_colormap" in image.meta and samples == 1 and image.data.dtype == np.uint8:
        options |= {"photometric": "palette", "colormap": image.meta["_colormap"]}
    return options


def _resolution(image: Image, flavour: str) -> dict[str, Any]:
    x, y = image.step("X"), image.step("Y")
    if not (x and y):
        return {}
    if flavour == "imagej" or image.unit not in units.MILLIMETRES:
        return {"resolution": (1 / x, 1 / y), "resolutionunit": "NONE"}
    unit = "inch" if image.unit == "inch" else "cm"
    scale = units.MILLIMETRES[unit] / units.MILLIMETRES[image.unit]
    return {"resolution": (scale / x, scale / y), "resolutionunit": "INCH" if unit == "inch" else "CENTIMETER"}


def _imagej_metadata(image: Image) -> dict[str, Any]:
    old = image.meta.get("_imagej", {})
    metadata = {key: value for key, value in old.items() if key not in _IMAGEJ_LAYOUT}
    if (grid := image.meta.get("_grid")) is not None:
        for key in ("ROI", "Overlays", *["Labels"] * int(grid[2, 2] != 1)):  # They are tied to the old pixels.
            metadata.pop(key, None)
        metadata |= {
            key: old[key] / grid[i, i] for i, key in enumerate(("xorigin", "yorigin", "zorigin")) if key in old
        }
    if image.unit and units.canonical(old.get("unit")) != image.unit:
        metadata["unit"] = image.unit
    if image.step("Z"):
        metadata["spacing"] = image.step("Z")
    elif image.unit and "Z" in image.axes:
        metadata["spacing"] = image.voxel_size[0]
    if image.step("T"):
        metadata["finterval"] = image.step("T")
        if (time_unit := image.meta.get("time_unit", "s")) != "s":
            metadata["tunit"] = time_unit
    if image.affine is not None:
        metadata["ras_affine"] = json.dumps(image.affine.ravel().tolist())
    escaped = {key: _escaped(value) for key, value in metadata.items() if isinstance(value, str) and key.islower()}
    return metadata | escaped | {"axes": image.axes}


def _shaped_metadata(image: Image, axes: str) -> dict[str, Any]:
    """tifffile's own JSON description. Guessed axes are not passed off as stated ones."""
    metadata = {key: value for key, value in image.meta.get("_shaped", {}).items() if key not in ("shape", "truncated")}
    old = metadata.get("axes", "")  # It may have letters of tifffile's that we lack.
    if image.axes_stated and (len(old), old.find("YX")) != (len(axes), axes.find("YX")):
        metadata["axes"] = axes
    if image.step("Z"):
        metadata["spacing"] = image.step("Z")
        if image.unit in units.MILLIMETRES and image.unit != "inch":  # To match the resolution tags.
            metadata |= {"spacing": metadata["spacing"] * units.MILLIMETRES[image.unit] / 10, "unit": "cm"}
    if image.affine is not None:
        metadata["ras_affine"] = image.affine.ravel().tolist()
    return metadata | {key: image.meta[key] for key in ("wavelengths", "wavelength_unit") if key in image.meta}


def _extra_tags(image: Image, turn: int) -> list[tuple[Any, ...]]:
    meta = image.meta
    tags = {code: (2, text.encode()) for code, text in meta.get("_text", {}).items()}
    if isinstance(meta.get("geo"), Mapping):
        tags |= _moved(meta["geo"], meta.get("_grid", np.eye(4)))
    if "icc" in meta:
        tags[ICC_TAG] = (7, meta["icc"])
    if "xmp" in meta:
        tags[XMP_TAG] = (1, meta["xmp"])
    if image.nodata is not None:
        tags[NODATA_TAG] = (2, f"{image.nodata:.17g}")
    if turn != 1:
        tags[orientation.TAG] = (3, (turn,))
    return [
        (code, kind, len(value), value.encode() if isinstance(value, str) else value, True)
        for code, (kind, value) in tags.items()
    ]


def _moved(geo: Mapping[int, tuple[int, Any]], grid: Any) -> dict[int, tuple[int, Any]]:
    """GeoTIFF's tags for a finer grid over the same ground."""
    tags = dict(geo)
    keys = tags.get(_GEO_KEYS, (3, ()))[1]
    centred = any(tuple(keys[at : at + 4]) == _PIXEL_IS_POINT for at in range(4, len(keys), 4))
    to_old = np.diag([grid[0, 0], grid[1, 1], 1.0, 1.0])
    to_old[:2, 3] = grid[:2, 3] if centred else 0
    if _PIXEL_SCALE in tags:
        tags[_PIXEL_SCALE] = (12, tuple(np.multiply(tags[_PIXEL_SCALE][1], to_old.diagonal()[:3])))
    if _TIE_POINTS in tags:
        points = np.array(tags[_TIE_POINTS][1], float).reshape(-1, 6)
        points[:, :2] = (points[:, :2] - to_old[:2, 3]) / to_old.diagonal()[:2]
        tags[_TIE_POINTS] = (12, tuple(points.ravel()))
    if _TRANSFORMATION in tags:
        tags[_TRANSFORMATION] = (12, tuple((np.reshape(tags[_TRANSFORMATION][1], (4, 4)) @ to_old).ravel()))
    return tags


def _escaped(text: str) -> str:
    """ImageJ's way to put "µ" in an ASCII tag."""
    return "".join(letter if letter.isascii() else f"\\u{ord(letter):04X}" for letter in text)
