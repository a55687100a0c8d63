"""A colour sensor's pattern of filters, as FITS and TIFF files state it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.io.acquisition import Mosaic
from fairpd_cli.io.image import Image

_PATTERNS = ("BAYERPAT", "COLORTYP")
_OFFSETS = (("YBAYROFF", "BAYOFFY"), ("XBAYROFF", "BAYOFFX"))
_SIDES = {4: 2, 36: 6}
"""Bayer's pattern, and X-Trans."""


def from_colours(pattern: Array) -> Mosaic | None:
    """The mosaic, if these are red, green and blue."""
    return Mosaic(pattern.astype(np.intp)) if set(pattern.ravel().tolist()) == {0, 1, 2} else None


def from_cards(cards: Mapping[str, Any], rows: int | None = None) -> Mosaic | None:
    """From BAYERPAT and its offsets. They count from the top, which is the last of the `rows` of a bottom-up file."""
    words = (str(cards.get(key, "")).strip().upper() for key in _PATTERNS)
    if not (word := next((one for one in words if len(one) in _SIDES and set(one) == set("RGB")), None)):
        return None
    pattern = np.reshape(["RGB".index(colour) for colour in word], (_SIDES[len(word)], -1))
    for axis, keys in enumerate(_OFFSETS):
        pattern = np.roll(pattern, -int(float(next((cards[key] for key in keys if cards.get(key)), 0))), axis)
    if rows and cards.get("ROWORDER") == "BOTTOM-UP":
        pattern = pattern[(rows - 1 - np.arange(len(pattern))) % len(pattern)]
    return from_colours(pattern)


def update_cards(cards: Any, image: Image) -> bool:
    """Make a FITS header state the image's pattern, or none if it has lost it. Says whether it states one."""
    mosaic = image.mosaic if image.mosaic and image.mosaic.samples is None else None
    stated = from_cards(cards) is not None
    if stated and mosaic is None and ("S" in image.axes or image.grid):
        for key in (*_PATTERNS, *(key for keys in _OFFSETS for key in keys)):
            cards.remove(key, ignore_missing=True)
    elif mosaic and not stated and mosaic.pattern.shape in ((2, 2), (6, 6)):
        cards["BAYERPAT"] = "".join("RGB"[colour] for colour in mosaic.pattern.ravel())
    return from_cards(cards) is not None
