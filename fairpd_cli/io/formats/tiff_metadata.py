"""What a TIFF says beside its pixels."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from fairpd_cli.io import losses, nodata, paths, units
from fairpd_cli.io.acquisition import Mosaic
from fairpd_cli.io.formats import filters, imagej, ome, orientation, xmp
from fairpd_cli.io.image import Image, positive

ICC_TAG, XMP_TAG, IPTC_TAG, NODATA_TAG, GDAL_TAG = 34675, 700, 33723, 42113, 42112
TEXT_TAGS = (269, 271, 272, 285, 306, 315, 316, 33432)
"""Document name, make, model, page name, date, artist, computer and copyright."""
POSITION_TAGS = (33550, 33922, 34264, 50844)
"""GeoTIFF's pixel scale, tie points and transformation, and the RPCs."""
CRS_TAGS = (34735, 34736, 34737)
FILTER_TAGS = (33421, 33422)
"""The size of a sensor's pattern of colour filters, and its colours."""
_UNREAD = {286: "position on the page", 301: "transfer function", 319: "chromaticities", 333: "names of the inks"}
JPEG = (COMPRESSION.JPEG, COMPRESSION.OJPEG)
_EXIF_TAGS, _IMAGEJ_TAGS, _CREDITS = (34665, 34853), (50838, 50839), (271, 272, 315, 33432)
_KNOWN = (ICC_TAG, IPTC_TAG, NODATA_TAG, GDAL_TAG, *TEXT_TAGS, *POSITION_TAGS, *CRS_TAGS, *_EXIF_TAGS, *_IMAGEJ_TAGS)
_FIRST_PRIVATE = 32768
_LAYOUT_TAGS = (32995, 32996, 32997, 32998, 50674)
"""Private tags that only say how the pixels are stored."""
_SHAPED = ("shape", "axes", "truncated", "spacing", "unit", "finterval", "tunit", "ras_affine")
_LISTS = ("wavelengths", "wavelength_unit", "channel_names")
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "um"}


def orientation_of(page: Any) -> int:
    return int(page.tags.valueof(orientation.TAG, 1))


def described(path: Path, image: Image, file: tifffile.TiffFile, stack: Any) -> Image:
    """The image with the file's metadata."""
    page, tags = stack.page, stack.page.tags
    own = dict(file.imagej_metadata or {})
    shaped = dict(file.shaped_metadata[0]) if stack.series.kind == "shaped" and file.shaped_metadata else {}
    xml = None
    if stack.series.kind == "ome":
        xml = ome.single_image(file.ome_metadata or "", stack.series.name, stack.channels)
    steps, unit, time_unit = _calibration(page, own, shaped, xml)
    signed, names = imagej.is_signed(own, page.dtype), imagej.channel_names(own, image.size("C"))
    packet = packet.encode() if isinstance(packet := tags.valueof(XMP_TAG), str) else packet
    description = "" if own or file.is_ome or page.description == page.shaped_description else page.description
    meta: dict[str, Any] = {key: shaped.get(key) for key in _LISTS} | {
        "icc": tags.valueof(ICC_TAG),
        "xmp": packet,
        "iptc": _stored_bytes(file, tags[IPTC_TAG]) if IPTC_TAG in tags else None,
        "cmyk": page.photometric == PHOTOMETRIC.SEPARATED and image.size("S") == 4,
        "min_is_white": page.photometric == PHOTOMETRIC.MINISWHITE,
        "premultiplied": EXTRASAMPLE.ASSOCALPHA in page.extrasamples,
        "lossy": page.compression in JPEG,
        "bits": page.bitspersample if page.bitspersample in range(9, 16) else None,
        "time_unit": time_unit,
        "depth_step": steps.get("Z") if xml or "spacing" in own else None,
        "software": page.software,
        "_imagej": own,
        "_signed": signed,
        "_ome": xml,
        "_modulo": xml and "ModuloAlong" in xml and stack.pages is None and image.axes,
        "_shaped": shaped,
        "_colormap": page.colormap if image.data.dtype.kind == "u" and (file.is_imagej or file.is_ome) else None,
        "_text": {code: tags.valueof(code) for code in TEXT_TAGS if isinstance(tags.valueof(code), str)},
        "_description": description,
        "_compressed": page.compression != COMPRESSION.NONE,
        "_planar": "S" in stack.letters[:-1],
        "_orientation": orientation_of(page),
    }
    holds = imagej.holds(own, bool(names), signed) | _holds(stack, shaped, description)
    optics = () if xml is None else ome.optics(xml)
    if xml is not None:
        names, holds = ome.channel_names(xml, image.size("C")), holds | ome.holds(xml)
    if names:
        meta["channel_names"] = names
    if any(code in tags for code in _EXIF_TAGS) or (packet and meta["_orientation"] != 1):
        from fairpd_cli.io.formats import exif

        meta["exif"], unread = exif.from_tiff(path, page) if any(code in tags for code in _EXIF_TAGS) else (None, {})
        meta["xmp"], holds = packet and xmp.turned(packet, 1), holds | unread
    if not meta.get("exif") and any(meta["_text"].get(code) for code in _CREDITS):
        holds["_text"] = "make, model or credits"
    affine = (own | shaped).get("ras_affine")
    image = replace(
        image,
        spacing=tuple(steps.get(axis) for axis in image.axes),
        unit=unit if steps.get("X") else None,
        affine=None if affine is None else np.reshape(json.loads(str(affine)), (4, 4)),
        nodata=nodata.parse(str(tags[NODATA_TAG].value), image.data.dtype) if tags.valueof(NODATA_TAG) else None,
        meta={key: value for key, value in meta.items() if isinstance(value, np.ndarray) or value},
        optics=optics * image.size("C") if len(optics) == 1 else optics if len(optics) == image.size("C") else (),
        holds=holds,
        mosaic=_mosaic(page, image, "\n".join([page.description, str(own.get("Info", ""))])),
    )
    beside = paths.map_files(path)
    if not (beside or any(code in tags for code in (*POSITION_TAGS, *CRS_TAGS, GDAL_TAG))):
        return image
    from fairpd_cli.io.formats import maps

    overruled = any(name.suffix.lower() == ".xml" for name in beside)  # GDAL trusts an .aux.xml above the tags.
    kept = {} if overruled else maps.raw_tags(page, POSITION_TAGS + CRS_TAGS)
    return maps.described(path, replace(image, meta={**image.meta, "_geotiff": kept}), "TIFF")


def _mosaic(page: Any, image: Image, notes: str) -> Mosaic | None:
    """The colour filters, from TIFF/EP's tags or from the FITS card that capture programs copy into the notes."""
    if "S" in image.axes or "B" in image.axes or orientation_of(page) != 1:
        return None
    if all(code in page.tags for code in FILTER_TAGS):
        shape, colours = (page.tags.valueof(code) for code in FILTER_TAGS)
        return filters.from_colours(np.reshape(list(colours), shape))
    return filters.from_cards(dict(re.findall(r"(\w+)\W*=\s*['\"]?([\w-]+)", notes)))


def _calibration(
    page: Any, own: dict[str, Any], shaped: dict[str, Any], xml: str | None
) -> tuple[imagej.Steps, str | None, str | None]:
    steps: imagej.Steps = {}
    unit = None
    x, y = (positive(dots) for dots in page.resolution)
    if x and y and ((x, y) != (1, 1) or "unit" in shaped):
        steps, unit = {"X": 1 / x, "Y": 1 / y}, _RESOLUTION_UNITS.get(page.resolutionunit)
    if own:
        return imagej.calibration(own, steps, unit)
    if xml is not None:
        return ome.calibration(xml, steps, unit)
    steps |= {"Z": positive(shaped.get("spacing")), "T": positive(shaped.get("finterval"))}
    if "spacing" in shaped or unit is None:
        unit = units.canonical(shaped.get("unit")) or unit
    return steps, unit, units.canonical(shaped.get("tunit"))


def _holds(stack: Any, shaped: dict[str, Any], description: str) -> dict[str, str]:
    found = {"_description": "description"} if description else {}
    if notes := [key for key in shaped if key not in (*_SHAPED, *_LISTS)]:
        found["_shaped"] = f"notes ({losses.listed(notes)})"
    found |= {words: words for code, words in _UNREAD.items() if _is_set(stack.page.tags.valueof(code))}
    known = _KNOWN + _LAYOUT_TAGS + FILTER_TAGS
    private = [tag for tag in stack.page.tags if tag.code >= _FIRST_PRIVATE and tag.code not in known]
    if private:
        found["private tags"] = f"private TIFF tags ({losses.listed(tag.name for tag in private)})"
    if len(stack.series.levels) > 1 and (stack.page.is_tiled or stack.page.subifds or stack.page.is_geotiff):
        found["pyramid"] = "overviews at lower resolution"
    return found


def _is_set(value: Any) -> bool:
    """Whether a tag is there, and is not a fraction of 0 or the primaries of sRGB, which editors write by habit."""
    if not isinstance(value, tuple):
        return value is not None
    return bool(value[0]) and not (len(value) == 12 and abs(value[0] / (value[1] or 1) - 0.64) < 1e-3)


def _stored_bytes(file: tifffile.TiffFile, tag: Any) -> bytes:
    """A tag's value as it lies in the file: IPTC data is bytes, though most writers declare it as numbers."""
    file.filehandle.seek(tag.valueoffset)
    return bytes(file.filehandle.read(tag.valuebytecount))
