"""An image in a MATLAB file. The small variables beside it go back out with it."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli.io import guard, variables
from fairpd_cli.io.formats import matfile
from fairpd_cli.io.image import Header, Image, guess_axes, native, native_type, with_alpha

_GRID = ("nRow", "nCol")
"""The unmixing data sets store a cube as bands × pixels, with its rows and columns under these names."""
_WAVELENGTHS = ("wavelengths", "wavelength", "wl")


def probe(path: Path, variable: str | None) -> Header:
    return _survey(path, variable)[0]


def read(path: Path, variable: str | None) -> Image:
    header, name, listing = _survey(path, variable)
    kinds = (*matfile.DTYPES, "char", *(() if matfile.is_hdf5(path) else ("cell", "struct")))
    size = math.prod(header.shape)
    small = {key: entry for key, entry in listing.items() if entry.kind in kinds and math.prod(entry.shape) < size}
    others = matfile.load(path, small | {name: listing[name]})
    stored = others.pop(name)
    data = native(stored if isinstance(stored, np.ndarray) else stored.toarray(), path)  # Logicals may be sparse.
    folded = data.shape != header.shape
    meta: dict[str, Any] = {
        "_variable": name,
        "_others": {key: value for key, value in others.items() if _is_plain(value)},
        "_hdf5": matfile.is_hdf5(path),
        "_folded": folded,
    }
    meta["_left_out"] = [key for key in listing if key not in (name, *meta["_others"])]
    for key, value in others.items():
        if key.lower() in _WAVELENGTHS and value.dtype.kind in "iuf" and value.size == header.shape[-1]:
            meta["wavelengths"] = value.ravel().tolist()
    return Image(
        data.T.reshape(header.shape, order="F") if folded else data, header.axes, header.axes_stated, meta=meta
    )


def write(path: Path, image: Image, variable: str | None = None) -> None:
    data, meta = with_alpha(image), image.meta
    values = dict(meta.get("_others", {}))
    if "wavelengths" in meta and "_others" not in meta:
        values["wavelengths"] = np.array(meta["wavelengths"])
    if meta.get("_folded"):
        values |= {key: np.array([[float(size)]]) for key, size in zip(_GRID, data.shape, strict=False)}
        data = data.reshape(-1, data.shape[-1], order="F").T
    name = variable or meta.get("_variable", "data")
    values[name] = data.astype(np.float32) if data.dtype == np.float16 else data
    matfile.save(path, values, hdf5=meta.get("_hdf5", False))
    if meta.get("_left_out"):
        guard.warn(f"{path} holds the result as {name}, without the input's {', '.join(meta['_left_out'])}.")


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


def _is_plain(value: Any) -> bool:
    """Whether SciPy can write the value back: it cannot for function handles and objects, however deep they lie."""
    if type(value) is not np.ndarray:
        return False
    if value.dtype.names:
        return all(_is_plain(value[name]) for name in value.dtype.names)
    return all(map(_is_plain, value.flat)) if value.dtype.hasobject else True
