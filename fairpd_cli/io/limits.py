"""What is refused from the header, before any pixel is decoded."""

import math
import os
from collections.abc import Sequence
from typing import Any

from fairpd_cli.errors import InputError

MAX_PICTURE_PIXELS = 1_000_000_000
"""For PNG, JPEG and their kind, over all frames: five times the largest common scans and phone photos."""
MAX_LOADED_VALUES = 2**32
"""For anything that is read whole. Larger files can only be read in tiles."""
MAX_VALUES = 2**44
"""For any file: above the largest light-sheet volumes, of some terabytes."""
MAX_TEXT_BYTES = 2**30
"""For CSV and Matrix Market files."""
MAX_HEADER_BYTES = 2**24
"""For an ENVI header; one with a thousand bands takes 50 kB."""
MAX_DEFLATE_RATIO = 1032
"""Deflate cannot shrink data by more than this, so a header that implies more is wrong."""


def check_size(path: object, shape: Sequence[int], limit: int, what: str = "values") -> None:
    """Refuse an empty array, or one of more than `limit` elements."""
    if min(shape, default=1) < 1:
        raise InputError(f"{path} holds no data: its shape is {tuple(shape)}.")
    if math.prod(shape) > limit:
        sizes = "×".join(map(str, shape))
        raise InputError(f"{path} declares {sizes} {what}, beyond the limit of {limit:,}. Crop or split it.")


def check_memory(path: object, needed: int) -> None:
    """Refuse to load more bytes than the machine has."""
    if hasattr(os, "sysconf") and needed > (memory := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")) > 0:
        raise InputError(
            f"{path} takes {needed / 1e9:.1f} GB once read, and this machine has {memory / 1e9:.1f} GB of memory. "
            "Crop or split it."
        )


def check_loadable(path: object, shape: Sequence[int], dtype: Any) -> None:
    """Refuse an array that cannot be read whole."""
    check_size(path, shape, MAX_LOADED_VALUES)
    check_memory(path, math.prod(shape) * dtype.itemsize)


def check_length(path: str | os.PathLike[str], needed: int) -> None:
    """Refuse a file that is shorter than its header says."""
    if (size := os.path.getsize(path)) < needed:
        raise InputError(
            f"{path} is cut short: it has {size:,} bytes, and its header needs at least {needed:,}. Copy it again."
        )
