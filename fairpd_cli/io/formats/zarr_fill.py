"""Zarr's fill value, which xarray and GDAL take as the no-data value."""

import base64
import struct
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli.io import nodata
from fairpd_cli.io.image import Image

ATTRIBUTES = ("_FillValue", "missing_value")


def nodata_of(array: Any, place: Path) -> float | None:
    """The value that marks missing pixels. A fill of 0 is Zarr's default, and counts only in xarray's own stores."""
    value = next((array.attrs[key] for key in ATTRIBUTES if array.attrs.get(key) is not None), None)
    if isinstance(value, str):  # xarray packs a float into text, since JSON has no NaN.
        value = struct.unpack("<d", base64.b64decode(value))[0] if value.endswith("=") else float(value)
    by_xarray = "_ARRAY_DIMENSIONS" in array.attrs and (place.parent / ".zmetadata").is_file()
    if value is None and (array.fill_value or by_xarray) and array.dtype.kind != "b":
        value = array.fill_value
    return None if value is None else nodata.in_type(float(np.ravel(value)[0]), array.dtype)


def fill_for(image: Image, optional: bool) -> Any:
    """The no-data value if the type holds it, or else the input's fill. With neither, none if it is `optional`."""
    for value in (image.nodata, image.meta.get("_fill")):
        if value is not None:
            with np.errstate(all="ignore"):
                stored = np.array(value).astype(image.data.dtype)
            if stored.dtype.kind == "f" or stored == value:
                return stored.item()
    return None if optional else 0
