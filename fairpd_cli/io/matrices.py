"""Matrices, vectors and point-spread functions."""

import io
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import atomic, guard, limits, paths, registry, samples, variables
from fairpd_cli.io.files import read_image
from fairpd_cli.io.formats import matfile, npy
from fairpd_cli.io.image import arranged, native_type
from fairpd_cli.io.paths import PathLike

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}
_SUFFIXES = (".npy", *_SEPARATORS, ".mat", ".npz", ".mtx")


def read_matrix(path: PathLike, variable: str | None = None) -> Any:
    """The array in a CSV, .npy, .mat, .npz or .mtx file, in its stored shape: dense, or a SciPy CSR array."""
    return _read(path, variable, rank=2)


def read_vector(path: PathLike, variable: str | None = None) -> Array:
    """As `read_matrix`, for one row or one column, as a dense 1-D array."""
    values = _read(path, variable, rank=1)
    if sum(size > 1 for size in values.shape) > 1:
        raise InputError(f"{path} is {'×'.join(map(str, values.shape))}, but a vector is one row or one column.")
    return _dense(values).ravel()


def read_psf(path: PathLike, variable: str | None = None) -> Array:
    """A kernel from a matrix file or an image, as doubles in the order (Z,) Y, X. It is not normalised."""
    if is_matrix_file(path):
        return _dense(_read(path, variable, rank=None)).astype(np.float64)
    image = read_image(path)
    stacked = [axis for axis in "TCZB" if image.size(axis) > 1]
    if len(stacked) > 1:
        raise InputError(f"{path} has the axes {image.axes}, but a PSF is one picture or one stack.")
    image = arranged(image, "".join(stacked) + "YXS")
    kernel = image.data.mean(axis=-1, dtype=np.float64)
    return kernel if image.alpha is None else kernel * image.alpha


def is_matrix_file(path: PathLike) -> bool:
    """Whether the extension is that of bare arrays."""
    return paths.split_variable(path)[0].name.lower().endswith((*_SUFFIXES, ".mtx.gz"))


def check_matrix_output(path: PathLike) -> None:
    """Raise InputError if `write_matrix` could not write to `path`."""
    atomic.check_writable(_output(path))


def write_matrix(path: PathLike, array: Array) -> None:
    """Write a dense matrix or vector, whole or not at all. In text, a vector is a column and no digit is lost."""
    file, name = _output(path), paths.split_variable(path)[1] or "x"
    suffix, table = file.suffix.lower(), array.reshape(len(array), -1)
    buffer = io.BytesIO()
    with guard.writing(file, suffix):
        if suffix == ".npy":
            return npy.save(file, array)
        if suffix == ".mat":
            matfile.save(file, {name: array})
            return None
        if suffix == ".npz":
            arrays: dict[str, Any] = {name: array}
            np.savez(buffer, **arrays)
        elif suffix == ".mtx":
            import scipy.io

            scipy.io.mmwrite(buffer, table, symmetry="general")
        else:
            buffer.writelines(f"{_SEPARATORS[suffix].join(map(str, row))}\n".encode() for row in table.tolist())
        return atomic.write_bytes(file, buffer.getbuffer())


def _output(path: PathLike) -> Path:
    file = paths.split_variable(path)[0]
    if file.suffix.lower() not in _SUFFIXES:
        raise InputError(f"Cannot write {file}: a matrix or vector goes to one of {', '.join(_SUFFIXES)}.")
    return file


def _dense(values: Any) -> Array:
    return values if isinstance(values, np.ndarray) else values.toarray()


def _read(path: PathLike, variable: str | None, rank: int | None) -> Any:
    if samples.is_sample(path):
        return read_image(path).data
    file, suffixed = paths.split_variable(path)
    with guard.reading(file, file.suffix or "matrix"):
        paths.require(file)
        values = _load(file, variable or suffixed, rank)
        dtype = native_type(values.dtype, file)
        if isinstance(values, np.ndarray):
            limits.check_size(file, values.shape, limits.MAX_LOADED_VALUES)
            return values.astype(dtype, copy=False)
        import scipy.sparse

        limits.check_size(file, [max(values.shape)], limits.MAX_LOADED_VALUES, "rows or columns")
        if hasattr(values, "check_format"):
            values.check_format(full_check=True)  # SciPy's loops trust the indices.
        return scipy.sparse.csr_array(values, dtype=dtype)


def _load(file: Path, name: str | None, rank: int | None) -> Any:
    start, suffix = registry.head(file), file.suffix.lower()
    found = registry.by_content(start)
    if found is registry.FORMATS["NumPy"]:
        limits.check_loadable(file, *npy.describe(file))
        return np.load(file, allow_pickle=False)
    if found is registry.FORMATS["MATLAB"] or (suffix == ".mat" and found is None):
        listing = matfile.listing(file)
        shapes = {key: entry.shape for key, entry in listing.items() if entry.kind in (*matfile.DTYPES, "sparse")}
        name = variables.choose(file, shapes, name, others=listing, rank=rank)
        if listing[name].kind != "sparse":
            limits.check_loadable(file, shapes[name], matfile.DTYPES[listing[name].kind])
        return matfile.load(file, {name: listing[name]})[name]
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return npy.load_archive(file, name, rank)
    if b"%%matrixmarket" in start[:20].lower() or ".mtx" in map(str.lower, file.suffixes[-2:]):
        return _load_market(file)
    if found:
        return read_image(file).data
    if suffix in (".npy", ".npz"):
        raise InputError(f"{file} is not a NumPy file, whatever its name says. Save it with numpy.save.")
    from fairpd_cli.io.tables import read_table

    return read_table(file, vector=rank == 1)


def _load_market(file: Path) -> Any:
    import gzip

    import scipy.io

    from fairpd_cli.io.text import read_text

    if registry.head(file).startswith(b"\x1f\x8b"):
        with gzip.open(file) as stream:
            text = stream.read(limits.MAX_TEXT_BYTES + 1)
        limits.check_size(file, [len(text)], limits.MAX_TEXT_BYTES, "bytes or more")
    else:
        text = read_text(file, max_bytes=limits.MAX_TEXT_BYTES).encode()
    text = text.strip() + b"\n"
    entries = scipy.io.mminfo(io.BytesIO(text))[2]
    if entries > len(text):
        raise ValueError(f"it declares {entries:,} entries")
    return scipy.io.mmread(io.BytesIO(text))
