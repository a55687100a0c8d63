"""The variables of a MATLAB file: SciPy up to version 7, and h5py for 7.3, which is HDF5."""

import io
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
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
_CLASSES: tuple[str, ...] = ("", "cell", "struct", "object", "char", "sparse", "double", "single")
_CLASSES += ("int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "function", "opaque")
_COMPRESSED, _LOGICAL, _SUBSYSTEM_AT, _HEAD_BYTES = 15, 0x200, 116, 1024


@dataclass(frozen=True)
class Variable:
    """A variable's size, and its MATLAB class or "sparse"."""

    shape: tuple[int, ...]
    kind: str


@dataclass(frozen=True)
class Carried:
    """Variables as their file stored them, so that strings, tables, objects and all classes come back unchanged."""

    elements: dict[str, bytes] = field(default_factory=dict)
    """Before version 7.3. The one with no name is the subsystem, which has the contents of the objects."""
    hdf5: bytes | None = None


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

    if registry.head(path).startswith(b"MATLAB"):
        return {name: variable for name, variable, _ in _elements(path) if name}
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

        values = scipy.io.loadmat(path, variable_names=list(variables), appendmat=False) if variables else {}
    for name, variable in variables.items():
        if variable.kind in DTYPES and values[name].dtype.kind in "biuf":
            values[name] = values[name].astype(DTYPES[variable.kind], copy=False)
    return {name: values[name] for name in variables}


def carry(path: Path, variables: Mapping[str, Variable]) -> tuple[Carried, list[str]]:
    """These variables, to be saved again, and the names of those that can be."""
    if is_hdf5(path):
        return Carried(hdf5=_copy_hdf5(path, list(variables))), list(variables)
    start = registry.head(path)
    if not (start.startswith(b"MATLAB") and start[126:128] == _version7({})[126:128]):  # Version 4, or big-endian.
        plain = load(path, {name: one for name, one in variables.items() if one.kind in (*DTYPES, "char", "sparse")})
        return Carried({name: _version7({name: value})[_HEADER_BYTES:] for name, value in plain.items()}), list(plain)
    elements = {}
    with path.open("rb") as file:
        for name, _, span in _elements(path):
            if name in variables or (variables and not name):
                file.seek(span.start)
                elements[name] = file.read(len(span))
    return Carried(elements), list(variables)


def save(path: Path, values: Mapping[str, Any], carried: Carried | None = None) -> bool:
    """Write version 7, or 7.3 if it is needed, and say whether `carried` went in too. No date is stored."""
    carried = carried or Carried()
    hdf5 = carried.hdf5 is not None or any(getattr(value, "nbytes", 0) > _V5_BYTES for value in values.values())
    title = f"MATLAB {'7.3' if hdf5 else '5.0'} MAT-file, written by fairpd".encode().ljust(_SUBSYSTEM_AT)
    if hdf5:
        import h5py

        buffer = io.BytesIO(carried.hdf5 or b"")
        with h5py.File(buffer, "r+") if carried.hdf5 else h5py.File(buffer, "w", userblock_size=_USER_BLOCK) as file:
            for name, value in values.items():
                file.pop(name, None)
                _save_hdf5(file, name, np.asarray(value))
        atomic.write_bytes(path, title, bytes(8), _HDF5_VERSION, buffer.getbuffer()[_HEADER_BYTES:])
        return not carried.elements
    new = memoryview(_version7(values))[_SUBSYSTEM_AT + 8 :]
    others = [element for name, element in carried.elements.items() if name and name not in values]
    subsystem = carried.elements.get("", b"")
    offset = _SUBSYSTEM_AT + 8 + len(new) + sum(map(len, others)) if subsystem else 0
    atomic.write_bytes(path, title, struct.pack("=Q", offset), new, *others, subsystem)
    return True


def _version7(values: Mapping[str, Any]) -> bytes:
    import scipy.io

    scipy.io.savemat(buffer := io.BytesIO(), values, oned_as="column", long_field_names=True)
    return buffer.getvalue()


def _elements(path: Path) -> Iterator[tuple[str, Variable, range]]:
    """Each variable and the bytes that it takes. SciPy's own list fails at a string, and passes over a cut end."""
    limits.check_length(path, _HEADER_BYTES)
    at, size, order = _HEADER_BYTES, path.stat().st_size, "<" if registry.head(path)[126:128] == b"IM" else ">"
    with path.open("rb") as file:
        while at < size:
            file.seek(at)
            kind, length = struct.unpack(f"{order}II", file.read(8))
            limits.check_length(path, at + 8 + length)
            head = file.read(min(length, 64 * _HEAD_BYTES))
            head = zlib.decompressobj().decompress(head, _HEAD_BYTES)[8:] if kind == _COMPRESSED else head
            fields = _fields(head, order)
            flags = struct.unpack_from(f"{order}I", next(fields))[0]
            name = _CLASSES[flags & 0xFF]
            shape = (1, 1) if name == "opaque" else tuple(np.frombuffer(next(fields), f"{order}i4").tolist())
            variable = Variable(shape, "logical" if flags & _LOGICAL else name)
            yield next(fields).decode("latin-1"), variable, range(at, at + 8 + length)
            at += 8 + length


def _fields(head: bytes, order: str) -> Iterator[bytes]:
    """The parts at the start of a variable. One of four bytes or fewer shares a word with its length."""
    at = 0
    while True:
        kind, length = struct.unpack_from(f"{order}II", head, at)
        start, length = (at + 4, kind >> 16) if kind >> 16 else (at + 8, length)
        yield head[start : start + length]
        at = start + length + -(start + length) % 8


def _copy_hdf5(path: Path, names: list[str]) -> bytes:
    """A file with only these variables. Cells and objects refer to their contents by address, which must follow."""
    import h5py

    buffer = io.BytesIO()
    with h5py.File(path, "r", locking=False) as old, h5py.File(buffer, "w", userblock_size=_USER_BLOCK) as new:
        for name in names + [name for name in ("#refs#", "#subsystem#") if name in old and names]:
            old.copy(name, new)
        nodes: list[str] = []
        new.visit(nodes.append)
        by_address = {h5py.h5o.get_info(old[name].id).addr: name for name in nodes}
        for name in nodes:
            if isinstance(node := new[name], h5py.Dataset) and h5py.check_ref_dtype(node.dtype):
                references = np.array(old[name][()], h5py.ref_dtype)
                for index, target in np.ndenumerate(references):
                    if target:
                        references[index] = new[by_address[h5py.h5o.get_info(old[target].id).addr]].ref
                node[...] = references
    return buffer.getvalue()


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
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values


def _save_hdf5(file: Any, name: str, value: Any) -> None:
    kind = _class(value.dtype)
    stored = value.reshape(-1, 1) if value.ndim < 2 else value
    node = file.create_dataset(name, data=stored.T.astype(np.uint8) if kind == "logical" else stored.T)
    node.attrs["MATLAB_class"] = np.bytes_(kind)
    if kind == "logical":
        node.attrs["MATLAB_int_decode"] = np.int32(1)


def _class(dtype: np.dtype[Any]) -> str:
    return next((name for name, known in DTYPES.items() if known == dtype.newbyteorder("=")), "object")
