"""Write TIFF in the flavour that was read, or else in the one that can hold the image's axes and pixel size."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from fairpd_cli.io import atomic, losses, nodata, units
from fairpd_cli.io.formats import imagej, ome, orientation, xmp
from fairpd_cli.io.formats import tiff_metadata as codes
from fairpd_cli.io.image import Image, arranged, with_alpha

_CLASSIC_BYTES = 2**32 - 2**25
"""Beyond this, less room for the tags, a file needs BigTIFF's 64-bit offsets."""
_RATIONAL_REACH = 2**31
_FOR_GDAL = ("geo", "rpc", "gains", "_gdal")
_MADE_ANEW = ("shape", "truncated", "axes", "unit", "spacing", "finterval", "tunit", "ras_affine")
_PACKED = ("PNG", "JPEG", "WebP", "GIF", "HEIC", "AVIF")


class _Checked(io.BufferedWriter):
    """A file with no descriptor to give. With one, NumPy writes through C's buffer and can miss a full disk."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


@dataclass(frozen=True)
class Plan:
    """How an image is to be stored."""

    image: Image
    """A view in the file's order."""
    options: dict[str, Any]
    """The keywords of `tifffile.imwrite` that describe it."""
    written: set[str]
    exif: bytes | None

    def finish(self, path: Path) -> None:
        """Add to the file what tifffile cannot write."""
        if self.exif:
            from fairpd_cli.io.formats import exif

            exif.append_to_tiff(path, self.exif)


def write(path: Path, image: Image) -> set[str]:
    valid, flavour = None, _flavour(path, image)
    if "_mask_band" in image.meta and image.nodata is not None and flavour == "plain":
        image, valid = nodata.to_mask_band(image)
    offset = bool(image.meta.get("_signed")) and flavour == "imagej" and image.data.dtype == np.int16
    stored = plan(path, image, offset=offset)
    image, options = stored.image, stored.options
    pixels = imagej.flip_sign(image.data) if offset else with_alpha(image)
    if options.get("planarconfig") == "separate":
        pixels = np.moveaxis(pixels, -1, -3)
    if "bits" in image.meta and flavour == "plain" and pixels.dtype == np.uint16:
        options["bitspersample"] = image.meta["bits"]
        pixels = np.minimum(pixels, 2 ** image.meta["bits"] - 1)
    elif image.meta.get("_compressed", image.format in _PACKED):
        predictor = pixels.dtype.kind == "u" and pixels.itemsize <= 2
        options |= {"compression": "zlib", "compressionargs": {"level": 3}, "predictor": predictor}
    large = (pixels.nbytes > _CLASSIC_BYTES or path.suffix.lower() == ".btf") and flavour != "imagej"
    kind = {key: options.pop(key) for key in ("byteorder", "ome", "imagej") if key in options}
    with atomic.replacing(path) as temporary:
        with _Checked(io.FileIO(temporary, "w")) as file, tifffile.TiffWriter(file, bigtiff=large, **kind) as writer:
            writer.write(pixels, **options)
            if valid is not None:
                writer.write(valid, photometric="mask", subfiletype=4, metadata=None, compression="zlib")
        stored.finish(temporary)
    return stored.written


def plan(path: Path, image: Image, *, offset: bool = False) -> Plan:
    """`offset` says that signed values will be stored in ImageJ's unsigned form."""
    flavour, turn = _flavour(path, image), image.meta.get("_orientation", 1)
    planar = image.meta.get("_planar") or image.axes.endswith("SYX")
    image = orientation.stored(_ordered(image, flavour), turn)
    written = {"alpha", "icc", "xmp", "iptc", "nodata", "min_is_white", "_text"}
    tags, block, caption = _extra_tags(image, turn, written), None, None
    if "exif" in image.meta and not (flavour == "imagej" and image.data.nbytes > _CLASSIC_BYTES):
        from fairpd_cli.io.formats import exif

        block = exif.resized(image.meta["exif"], image.size("X"), image.size("Y"), image.grid)
        tags = exif.placeholders(block) | tags
        caption = tags.pop(exif.DESCRIPTION, (2, b""))[1].strip() or None
        written.add("exif")
    extra = [(code, kind, len(value), _encoded(value), True) for code, (kind, value) in tags.items()]
    software = image.meta.get("provenance", "fairpd")
    options = {"byteorder": "<", "ome": False, "software": software, "extratags": extra}
    options |= _colour(image) | _resolution(image, flavour)
    samples = image.alpha is not None or image.axes[-1] in "SB"
    if samples:
        options["planarconfig"] = "contig"
    if flavour == "ome":
        options |= {"description": ome.describe(image, written), "metadata": None}
    elif flavour == "imagej":
        options |= {"imagej": True, "metadata": imagej.describe(image, written, offset)}
    else:
        axes = image.axes.rstrip("SB").replace("B", "E") + "S" * samples
        if samples and planar:
            axes, options["planarconfig"] = axes[:-3] + "SYX", "separate"
        # tifffile takes a file for damaged once GDAL has added pages that its own description does not mention.
        bare = axes.strip("S") == "YX" and any(key in image.meta for key in (*_FOR_GDAL, "_mask_band"))
        bare &= "_shaped" not in image.holds
        options["metadata"] = None if bare else _shaped_metadata(path, image, axes, options, written)
        options["description"] = image.meta.get("_description", "").encode() or caption
        written |= {"_description", *["spacing"] * (options.get("resolutionunit", "NONE") != "NONE")}
    return Plan(image, options, written, block)


def _flavour(path: Path, image: Image) -> str:
    """One of "ome", "imagej" and "plain"."""
    dtype, meta = image.data.dtype.name, image.meta
    fits_ome = dtype in ome.DTYPES and ("B" not in image.axes or meta.get("_modulo") == image.axes)
    fits_imagej = fits_ome and image.alpha is None and not meta.get("cmyk") and image.size("S") in (1, 3)
    fits_imagej &= dtype in (("uint8",) if "S" in image.axes else imagej.DTYPES)
    if fits_ome and ("_ome" in meta or ".ome." in path.name.lower() or image.optics):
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
    if "B" in image.axes and ("geo" in image.meta or "rpc" in image.meta) and image.data.ndim == 3:
        return arranged(image, "YXB")  # For GDAL, pages are not bands.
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
    if flavour != "imagej" and image.unit in units.MILLIMETRES:
        unit = "inch" if image.unit == "inch" else "cm"
        scale = units.MILLIMETRES[unit] / units.MILLIMETRES[image.unit]
        if scale / min(x, y) < _RATIONAL_REACH:
            return {"resolution": (scale / x, scale / y), "resolutionunit": "INCH" if unit == "inch" else "CENTIMETER"}
    return {"resolution": (1 / x, 1 / y), "resolutionunit": "NONE"}


def _shaped_metadata(
    path: Path, image: Image, axes: str, options: Mapping[str, Any], written: set[str]
) -> dict[str, Any]:
    """tifffile's own JSON description. Guessed axes are not passed off as stated ones."""
    own = image.meta.get("_shaped", {})
    metadata, stale = image.grid.notes({key: own[key] for key in own if key not in _MADE_ANEW}, image.axes)
    losses.stale(path, stale)
    metadata |= {key: own[key] for key in ("axes", "unit") if key in own}
    if "spacing" in own and not isinstance(own["spacing"], int | float):  # One for each axis, and not ours for depth.
        metadata |= image.grid.notes({"spacing": own["spacing"]}, image.axes)[0]
    old = "" if "_read_axes" in image.meta else metadata.get("axes", "")  # It may have letters that we lack.
    if image.axes_stated and (len(old), old.find("YX")) != (len(axes), axes.find("YX")):
        metadata["axes"] = axes
    unit = "cm" if options.get("resolutionunit") == "CENTIMETER" else image.unit  # To match the resolution tags.
    if image.step("Z"):
        metadata["spacing"] = units.converted(image.step("Z"), image.unit, unit)
    if unit and (image.step("Z") or options.get("resolutionunit") == "NONE"):
        metadata["unit"] = unit
    if image.step("T"):
        metadata |= {"finterval": image.step("T"), "tunit": image.meta.get("time_unit", "s")}
    if image.affine is not None:
        metadata["ras_affine"] = image.affine.ravel().tolist()
    written |= {"_shaped", "spacing", "time_step", "affine", "wavelengths", "channel_names"}
    lists = ("wavelengths", "wavelength_unit", "channel_names")
    return metadata | {key: image.meta[key] for key in lists if key in image.meta}


def _extra_tags(image: Image, turn: int, written: set[str]) -> dict[int, tuple[int, Any]]:
    meta = image.meta
    tags: dict[int, tuple[int, Any]] = {code: (2, text.encode()) for code, text in meta.get("_text", {}).items()}
    if any(key in meta for key in _FOR_GDAL):
        from fairpd_cli.io.formats import maps

        kept = meta.get("_geotiff", {})  # The file's own tags stand wherever they still hold.
        same = [code for code in kept if code in codes.CRS_TAGS or not image.grid]
        made = maps.tiff_tags(image, (*codes.POSITION_TAGS, *codes.CRS_TAGS, codes.GDAL_TAG))
        for group in (codes.POSITION_TAGS[:3], codes.POSITION_TAGS[3:], codes.CRS_TAGS, (codes.GDAL_TAG,)):
            source = kept if any(code in same for code in group) else made
            tags |= {code: source[code] for code in group if code in source}
        written |= {*_FOR_GDAL, *["wavelengths", "channel_names"] * ("C" not in image.axes)}
    if "icc" in meta:
        tags[codes.ICC_TAG] = (7, meta["icc"])
    if "iptc" in meta:
        tags[codes.IPTC_TAG] = (7, meta["iptc"])
    if "xmp" in meta:
        packet = xmp.refined(meta["xmp"], image.grid)
        tags[codes.XMP_TAG] = (1, packet if turn == 1 else xmp.turned(packet, turn))
    if image.mosaic and image.mosaic.samples is None:
        shape, colours = codes.FILTER_TAGS
        tags |= {shape: (3, image.mosaic.pattern.shape), colours: (1, bytes(image.mosaic.pattern.ravel().tolist()))}
        written.add("mosaic")
    if image.nodata is not None:
        tags[codes.NODATA_TAG] = (2, f"{image.nodata:.17g}")
    if turn != 1:
        tags[orientation.TAG] = (3, (turn,))
    return tags


def _encoded(value: Any) -> Any:
    return value.encode() if isinstance(value, str) else value


def for_tiles(image: Image) -> Image:
    """The image without the ways of storing it that tiles cannot follow. A mask band becomes a no-data value."""
    plain = {key: value for key, value in image.meta.items() if key not in ("_planar", "_orientation", "bits")}
    return replace(image, meta=plain)
