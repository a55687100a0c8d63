"""A FITS header's world coordinates, for a finer grid over the same sky.

The cards are edited one by one: astropy's WCS would write them in another form, and only one description of several.
"""

import re
from collections.abc import Sequence
from typing import Any

_NOT_RESCALED = {"CPDIS": "the distortion tables", "D2IM": "the distortion tables", "AMDX": "the plate solution"}
_PIXEL_SIZES = {"XPIXSZ": 0, "YPIXSZ": 1, "PIXSCALE": 0, "SECPIX": 0, "SECPIX1": 0, "SECPIX2": 1}
_SECTIONS = ("DATASEC", "TRIMSEC", "BIASSEC")


def refine(cards: Any, factors: Sequence[float]) -> list[str]:
    """Change the header in place, given the factor along each FITS axis. Gives what could not be changed."""

    def factor(axis: str | int) -> float:
        return float(factors[int(axis) - 1]) if 0 < int(axis) <= len(factors) else 1.0

    def scale(key: str, times: float, origin: float = 0, default: float | None = None) -> None:
        value = cards.get(key, default)
        if isinstance(value, int | float) and times != 1:
            cards[key] = (value - origin) * times + origin

    keys = list(dict.fromkeys(cards))
    versions = {found[1] for key in keys if (found := re.fullmatch(r"(?:CRPIX|CRVAL|CDELT|CD\d_)\d([A-Z]?)", key))}
    for version in sorted(versions):
        has_matrix = any(re.fullmatch(rf"CD\d_\d{version}", key) for key in keys)
        for axis in range(1, len(factors) + 1):
            scale(f"CRPIX{axis}{version}", factor(axis), 0.5, default=0)  # The image's edge is at 0.5.
            scale(f"CDELT{axis}{version}", 1 / factor(axis), default=None if has_matrix else 1)
    for key in keys:
        if found := re.fullmatch(r"CD(?:\d_|00\d00)(\d)[A-Z]?", key):
            scale(key, 1 / factor(found[1]))
        elif found := re.fullmatch(r"PC0*(\d)(?:_0?|00)(\d)[A-Z]?", key):
            scale(key, factor(found[1]) / factor(found[2]))
        elif found := re.fullmatch(r"([AB])P?_(?:(\d+)_(\d+)|DMAX)", key):  # SIP's polynomials are in pixels.
            powers = factor(1) ** int(found[2] or 0) * factor(2) ** int(found[3] or 0)
            scale(key, factor(1 if found[1] == "A" else 2) / powers)
        elif key in _PIXEL_SIZES:
            scale(key, 1 / factor(_PIXEL_SIZES[key] + 1))
        elif key in _SECTIONS and (found := re.fullmatch(r"\[(\d+):(\d+), ?(\d+):(\d+)\]", str(cards[key]).strip())):
            spans = [(int(found[2 * n - 1]) - 1, int(found[2 * n]), factor(n)) for n in (1, 2)]
            cards[key] = "[" + ",".join(f"{round(low * by) + 1}:{round(high * by)}" for low, high, by in spans) + "]"
    if any(key.startswith(("LTV", "LTM")) for key in keys):  # IRAF's map from the detector's pixels.
        for axis in (1, 2):
            scale(f"LTV{axis}", factor(axis), 0.5, default=0)
            for other in (1, 2):
                scale(f"LTM{axis}_{other}", factor(axis), default=1 if other == axis else None)
    tabled = ["the coordinate table"] * any(key.startswith("CTYPE") and "-TAB" in str(cards[key]) for key in keys)
    return [words for start, words in _NOT_RESCALED.items() if any(key.startswith(start) for key in keys)] + tabled
