"""An image in a MATLAB file. The small variables beside it go back out with it."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli.io import losses, variables
from fairpd_cli.io.formats import matfile
from fairpd_cli.io.image import Header, Image, guess_axes, native, native_type, with_alpha

_GRID = ("nRow", "nCol")
"""The unmixing data sets store a cube as bands × pixels, with its rows and columns under these names."""
_WAVELENGTHS = ("wavelengths", "wavelength", "wl")


def probe(path: Path, variable: str | None) -> Header:
    return _survey(path, variable)[0]


def read(path: Path, variable: str | None) -> Image:
    header, name, listing = _survey(path, variable)
    size = math.prod(header.shape)
    small = {key: entry for key, entry in listing.items() if key != name and math.prod(entry.shape) < size}
    lists = {key: entry for key, entry in small.items() if key.lower() in _WAVELENGTHS and entry.kind in matfile.DTYPES}
    values = matfile.load(path, lists | {name: listing[name]})
    stored = values.pop(name)
    data = native(stored if isinstance(stored, np.ndarray) else stored.toarray(), path)  # Logicals may be sparse.
    folded = data.shape != header.shape
    carried, names = matfile.carry(path, small)
    meta: dict[str, Any] = {"_variable": name, "_others": carried, "_folded": folded}
    for key, value in values.items():
        if value.dtype.kind in "iuf" and value.size == header.shape[-1]:
            meta["wavelengths"] = value.ravel().tolist()
            names.remove(key)
            del listing[key]
    groups = {
        "large variables": [key for key in listing if key not in (name, *names)],
        "_others": [key for key in names if not (folded and key in _GRID)],
    }
    holds = {key: losses.listed(group) for key, group in groups.items() if group}
    data = data.T.reshape(header.shape, order="F") if folded else data
    return Image(data, header.axes, header.axes_stated, meta=meta, holds=holds)


def write(path: Path, image: Image, variable: str | None = None) -> set[str]:
    data, meta, values = with_alpha(image), image.meta, {}
    if "wavelengths" in meta and "_others" not in meta:
        values["wavelengths"] = np.array(meta["wavelengths"])
    if meta.get("_folded"):
        values |= {key: np.array([[float(size)]]) for key, size in zip(_GRID, data.shape, strict=False)}
        data = data.reshape(-1, data.shape[-1], order="F").T
    values[variable or meta.get("_variable", "data")] = data.astype(np.float32) if data.dtype == np.float16 else data
    return {"alpha", "_others", "wavelengths"} if matfile.save(path, values, meta.get("_others")) else {"alpha"}


def _survey(path: Path, variable: str | None) -> tuple[Header, str, dict[str, matfile.Variable]]:
    listing = matfile.listing(path)
    numeric = {name: entry.shape for name, entry in listing.items() if entry.kind in matfile.DTYPES}
    name = variables.choose(path, numeric, variable, others=listing)
    shape, dtype = numeric[name], native_type(matfile.DTYPES[listing[name].kind], path)
    if len(shape) == 2 and all(numeric.get(key) == (1, 1) for key in _GRID):
        grid = matfile.load(path, {key: listing[key] for key in _GRID})
        rows, columns = (int(grid[key].item()) for key in _GRID)
        if rows * columns == shape[1]:
            return Header((rows, columns, shape[0]), dtype, "YXB"), name, listing
    return Header(shape, dtype, guess_axes(shape, path), axes_stated=False), name, listing
