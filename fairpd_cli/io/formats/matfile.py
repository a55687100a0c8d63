"""The variables of a MATLAB file: SciPy up to version 7, and h5py for 7.3, which is HDF5."""

import io
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli.io import atomic, limits, registry

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
DTYPES = {name: np.dtype(name) for name in ("double", "single", *_INTEGERS)} | {"logical": np.dtype(bool)}
_HEADER_BYTES, _USER_BLOCK = 128, 512
_HDF5_VERSION = b"\0\x02IM"
_V5_BYTES = 2**31 - 2**10
"""The largest variable that MATLAB loads from a file before version 7.3."""


@dataclass(frozen=True)
class Variable:
    """A variable's size, and its MATLAB class or "sparse"."""

    shape: tuple[int, ...]
    kind: str


def is_hdf5(path: Path) -> bool:
    """Whether the file is of version 7.3."""
    return registry.head(path)[124:_HEADER_BYTES] == _HDF5_VERSION


def listing(path: Path) -> dict[str, Variable]:
    """Every variable, from the headers alone."""
    if is_hdf5(path):
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            names = [name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
            return {name: _describe_hdf5(file[name]) for name in names if not name.startswith("#")}
    import scipy.io

    _check_complete(path)
    found = scipy.io.whosmat(path, appendmat=False)
    return {name: Variable(tuple(shape), kind) for name, shape, kind in found if not name.startswith("__")}


def load(path: Path, variables: Mapping[str, Variable]) -> dict[str, Any]:
    """The values, in MATLAB's order of axes and in their class, though MATLAB stores whole doubles as integers."""
    if is_hdf5(path):
        import h5py

        with h5py.File(path, "r", locking=False) as file:
            values = {name: _load_hdf5(file[name], variable) for name, variable in variables.items()}
    else:
        import scipy.io

        values = scipy.io.loadmat(path, variable_names=list(variables), appendmat=False)
    for name, variable in variables.items():
        if variable.kind in DTYPES and values[name].dtype.kind in "biuf":
            values[name] = values[name].astype(DTYPES[variable.kind], copy=False)
    return {name: values[name] for name in variables}


def save(path: Path, values: Mapping[str, Any], *, hdf5: bool = False) -> None:
    """Write version 7, or 7.3 if it is asked for or needed. No date is stored, so equal results are equal files."""
    hdf5 = hdf5 or any(getattr(value, "nbytes", 0) > _V5_BYTES for value in values.values())
    buffer = io.BytesIO()
    if hdf5:
        import h5py

        with h5py.File(buffer, "w", userblock_size=_USER_BLOCK) as file:
            for name, value in values.items():
                _save_hdf5(file, name, np.asarray(value))
    else:
        import scipy.io

        scipy.io.savemat(buffer, values, oned_as="column", long_field_names=True)
    title = f"MATLAB {'7.3' if hdf5 else '5.0'} MAT-file, written by fairpd".encode().ljust(116)
    version = _HDF5_VERSION if hdf5 else buffer.getbuffer()[124:_HEADER_BYTES]
    atomic.write_bytes(path, title, bytes(8), version, buffer.getbuffer()[_HEADER_BYTES:])


def _check_complete(path: Path) -> None:
    """SciPy lists the variables of a cut file without a word."""
    start = registry.head(path)
    if not start.startswith(b"MATLAB"):
        return
    limits.check_length(path, _HEADER_BYTES)
    at, size, order = _HEADER_BYTES, path.stat().st_size, "<" if start[126:128] == b"IM" else ">"
    with path.open("rb") as file:
        while at < size:
            file.seek(at)
            at += 8 + struct.unpack(f"{order}II", file.read(8))[1]
    limits.check_length(path, at)


def _describe_hdf5(node: Any) -> Variable:
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if "MATLAB_sparse" in node.attrs:
        return Variable((int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1), "sparse")
    if not hasattr(node, "shape"):
        return Variable((1, 1), kind or "struct")
    if node.attrs.get("MATLAB_empty") or node.external or node.is_virtual:
        return Variable((0, 0), "empty")
    return Variable(node.shape[::-1], kind or _class(node.dtype))


def _load_hdf5(node: Any, variable: Variable) -> Any:
    if variable.kind == "sparse":
        import scipy.sparse

        values, rows = (node[key][()] if key in node else np.zeros(0) for key in ("data", "ir"))
        return scipy.sparse.csc_array((values, rows.astype(np.int64), node["jc"][()].astype(np.int64)), variable.shape)
    values = node[()].T
    if variable.kind == "char":
        return np.array(["".join(map(chr, row)) for row in values])
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values


def _save_hdf5(file: Any, name: str, value: Any) -> None:
    kind = _class(value.dtype)
    if value.dtype.kind == "U":
        kind, value = "char", np.array([list(map(ord, row)) for row in value.ravel()], np.uint16)
    stored = value.reshape(-1, 1) if value.ndim < 2 else value
    node = file.create_dataset(name, data=stored.T.astype(np.uint8) if kind == "logical" else stored.T)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    if kind in ("char", "logical"):
        node.attrs["MATLAB_int_decode"] = np.int32(2 if kind == "char" else 1)


def _class(dtype: np.dtype[Any]) -> str:
    return next((name for name, known in DTYPES.items() if known == dtype.newbyteorder("=")), "object")
