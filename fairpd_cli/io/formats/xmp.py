"""XMP packets. They are edited as text, so that all else in them stays byte for byte."""

import re
from collections.abc import Callable
from functools import partial

from fairpd_cli.io.grid import Grid

_ATTACHED = rb"(?:hdrgm|HDRGainMap|GContainer|Container|GDepth|GImage|GAudio):\w+|xmpNote:HasExtendedXMP"
_ATTACHED += rb"|G?Camera:(?:MotionPhoto|MicroVideo)\w*"
_PANORAMA = rb"(?:FullPano|CroppedArea(?:Image)?|LargestValidInteriorRect)"
_COUNTS = {
    "X": _PANORAMA + rb"(?:Width|Left)(?:Pixels)?|PixelXDimension|ImageWidth|(?:FocalPlane)?XResolution"
    rb"|CalibratedOpticalCenterX|CalibratedFocalLength",
    "Y": _PANORAMA + rb"(?:Height|Top)(?:Pixels)?|PixelYDimension|ImageLength|(?:FocalPlane)?YResolution"
    rb"|CalibratedOpticalCenterY",
}
"""The properties that count pixels along each axis: a photo sphere's, the copies of EXIF's, and a drone's lens."""
_REGIONS = {
    rb"<mwg-rs:AppliedToDimensions\b(?:[^>]*/>|.*?</mwg-rs:AppliedToDimensions>)": {"X": rb"w", "Y": rb"h"},
    rb"<(\w+:RegionBoundary)\b(?:[^>]*/>|.*?</\1>)": {"X": rb"rb(?:X|W|Rx)", "Y": rb"rb[YH]"},
}
"""Structures whose own unit says whether they count pixels."""


def turned(xmp: bytes, turn: int) -> bytes:
    """XMP whose orientation, if it states one, is this."""
    return re.sub(rb"""(tiff:Orientation\s*(?:=\s*["']|>)\s*)\d""", rb"\g<1>%d" % turn, xmp)


def detached(xmp: bytes) -> bytes:
    """XMP that no longer promises a gain map, a depth map or a video, for viewers would look for them."""
    xmp = re.sub(rb"<(%s)\b(?:[^>]*/>|.*?</\1>)" % _ATTACHED, b"", xmp, flags=re.DOTALL)
    return re.sub(rb"""\s(?:%s)\s*=\s*(?:"[^"]*"|'[^']*')""" % _ATTACHED, b"", xmp)


def refined(xmp: bytes, grid: Grid) -> bytes:
    """XMP whose counts of pixels are those of the new grid."""

    def counted(text: bytes, names: dict[str, bytes]) -> bytes:
        for axis, pattern in names.items():
            change = partial(_scaled, partial(grid.count, axis))
            text = re.sub(
                rb"""([<\s][\w-]+:(?:%s)\s*(?:=\s*["']|>)\s*)([-+]?\d+(?:\.\d*)?)(/?)""" % pattern, change, text
            )
        return text

    def region(names: dict[str, bytes], found: re.Match[bytes]) -> bytes:
        return counted(found[0], names) if b"pixel" in found[0] else found[0]

    if not grid:
        return xmp
    for structure, names in _REGIONS.items():
        xmp = re.sub(structure, partial(region, names), xmp, flags=re.DOTALL)
    return counted(xmp, _COUNTS)


def _scaled(count: Callable[[float], float], found: re.Match[bytes]) -> bytes:
    """A number stays of its kind: whole, decimal, or the top of a fraction."""
    value = count(float(found[2]))
    return found[1] + (b"%f" % value if b"." in found[2] else b"%d" % round(value)) + found[3]
