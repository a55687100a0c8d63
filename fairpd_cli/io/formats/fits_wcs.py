"""A FITS header's world coordinates, for a finer grid over the same sky.

The cards are edited one by one: astropy's WCS would write them in another form, and only one description of several.
"""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

from fairpd_cli.io.grid import Grid

_NOT_RESCALED = {
    r"CPDIS|CQDIS|D2IM": "the distortion tables",
    r"AMDX|CNPIX": "the plate solution",
    r"OC[XY]1": "the distortion's linear terms",
}
_SIZES = r"([XY])PIX(?:EL)?(?:SZ|SIZE)|(?:PIXSCALE?|PIXSIZE|SECPIX|PIXSZ)([12])?|IDCSCALE|IM_SCALE|IMSCL_MP|SCALE"
"""Keywords that observatories use for a pixel's size. A letter or a digit names the axis."""
_AREAS = r"PIXAR_(?:SR|A2)|PIXAREA|PIX_AREA"
_COUNTS = {"IMAGEW": 1, "IMAGEH": 2, "AXISLEN1": 1, "AXISLEN2": 2, "R_SUN": 1, "RSUN_LF": 1}
_SECTIONS = ("DATASEC", "TRIMSEC", "BIASSEC")
_EDGE = 0.5
"""FITS counts pixels' centres from 1."""


def refine(cards: Any, grid: Grid, axes: str) -> list[str]:
    """Change the header in place, given the letter of each FITS axis. Gives what could not be changed."""

    def letter(number: str | int) -> str:
        return axes[int(number) - 1] if 0 < int(number) <= len(axes) else ""

    def move(key: str, change: Callable[[float], float], default: float | None = None) -> None:
        value = cards.get(key, default)
        if isinstance(value, int | float) and not isinstance(value, bool) and change(value) != value:
            cards[key] = change(value)

    def scale(key: str, times: float, default: float | None = None) -> None:
        move(key, lambda value: value * times, default)

    keys, (wide, high) = list(dict.fromkeys(cards)), map(grid.factor, axes[:2])
    versions = {found[1] for key in keys if (found := re.fullmatch(r"(?:CRPIX|CRVAL|CDELT|CD\d_)\d([A-Z]?)", key))}
    for version in sorted(versions):
        has_matrix = any(re.fullmatch(rf"CD\d_\d{version}", key) for key in keys)
        for number, axis in enumerate(axes, 1):
            move(f"CRPIX{number}{version}", partial(grid.position, axis, edge=_EDGE), default=0)
            move(f"CDELT{number}{version}", partial(grid.size, axis), default=None if has_matrix else 1)
    for key in keys:
        if found := re.fullmatch(r"CD(?:\d_|00\d00)(\d)[A-Z]?", key):
            move(key, partial(grid.size, letter(found[1])))
        elif found := re.fullmatch(r"PC0*(\d)(?:_0?|00)(\d)[A-Z]?", key):
            scale(key, grid.factor(letter(found[1])) / grid.factor(letter(found[2])))
        elif found := re.fullmatch(r"([AB])P?_(?:(\d+)_(\d+)|DMAX)", key):  # SIP's polynomials are in pixels.
            scale(key, (wide if found[1] == "A" else high) / wide ** int(found[2] or 0) / high ** int(found[3] or 0))
        elif found := re.fullmatch(_SIZES, key):
            scale(key, 1 / (high if found[1] == "Y" or found[2] == "2" else wide))
        elif re.fullmatch(_AREAS, key):
            scale(key, 1 / (wide * high))
        elif key in _COUNTS and isinstance(cards[key], int | float):
            count = grid.count(letter(_COUNTS[key]), cards[key])
            cards[key] = round(count) if isinstance(cards[key], int) else count
        elif key in _SECTIONS and (found := re.fullmatch(r"\[(\d+):(\d+), ?(\d+):(\d+)\]", str(cards[key]).strip())):
            spans = [grid.span(letter(n), int(found[2 * n - 1]), int(found[2 * n]), 1) for n in (1, 2)]
            cards[key] = "[" + ",".join(f"{first}:{last}" for first, last in spans) + "]"
    if any(key.startswith(("LTV", "LTM")) for key in keys):  # IRAF's map from the detector's pixels.
        for number, axis in enumerate(axes[:2], 1):
            move(f"LTV{number}", partial(grid.position, axis, edge=_EDGE), default=0)
            for other in (1, 2):
                scale(f"LTM{number}_{other}", grid.factor(axis), default=1 if other == number else None)
    stale = [words for start, words in _NOT_RESCALED.items() if any(re.match(start, key) for key in keys)]
    stale += ["the coordinate table"] * any(key.startswith("CTYPE") and "-TAB" in str(cards[key]) for key in keys)
    return stale + ["BUNIT, which is per pixel"] * bool(re.search(r"(?i)/\s*pix|pix\w*\W*-1", str(cards.get("BUNIT"))))
