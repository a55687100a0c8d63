"""Where an MRC or CCP4 map lies in its cell, and the same for a finer grid."""

from typing import Any

import numpy as np
from mrcfile import dtypes

from fairpd_cli._types import Array

_IMOD_STAMP, _IMOD_AT, _STANDARD_ORIGIN = 1146047817, 152, 4
_SYMMETRY = (b"CCP4", b"MRCO")


def imod_flags(fields: Any) -> int | None:
    """IMOD's flags, if the header has its stamp."""
    stamp, flags = np.frombuffer(fields.tobytes(), fields.mode.dtype, 2, _IMOD_AT)
    return int(flags) if stamp == _IMOD_STAMP else None


def cell_axes(fields: Any) -> list[int]:
    """Which axis of the cell the columns, the rows and the sections run along."""
    order = [int(fields[key]) - 1 for key in ("mapc", "mapr", "maps")]
    return order if sorted(order) == [0, 1, 2] else [0, 1, 2]


def voxel(fields: Any) -> Array:
    """Ångströms along the cell's axes."""
    return np.array(fields.cella.item()) / np.maximum([fields.mx, fields.my, fields.mz], 1)


def is_crystal(fields: Any) -> bool:
    """Whether the map has a space group with symmetry."""
    return bool(1 < fields.ispg < 401)


def refine(fields: Any, matrix: Array, by_indices: bool) -> list[str]:
    """Sample the same cell more finely, given `Grid.matrix` of the columns, rows and sections. Gives what is inexact.

    MRC places a map by its origin, or by its start indices if that is 0. CCP4 has only the indices: `by_indices`.
    """
    order, steps, inexact = np.argsort(cell_axes(fields)), voxel(fields), []
    sizes, shifts = matrix.diagonal()[:3], matrix[:3, 3]
    starts = np.array([fields[f"n{axis}start"] for axis in "xyz"])
    for axis, size, step in zip("xyz", sizes[order], steps, strict=True):
        samples = fields[f"m{axis}"] / size
        fields[f"m{axis}"] = max(1, round(samples))
        fields.cella[axis] = step * size * fields[f"m{axis}"]
        if is_crystal(fields) and not np.isclose(samples, round(samples)):
            inexact.append("the cell grew or shrank to a whole number of the new voxels")
    new, moved = (starts + shifts) / sizes, np.zeros(3)
    if any(fields.origin.item()):
        new, moved = starts / sizes, shifts
    elif not np.allclose(new, new.round()):  # Whole indices cannot say where the new voxels lie.
        if by_indices:
            new = np.floor(new + 0.5)
            inexact.append("start indices are whole, so the map lies up to half a new voxel off (not at odd factors)")
        else:
            new, moved = np.zeros(3), starts + shifts
    flags = imod_flags(fields)
    sign = 1 if flags is None or flags & _STANDARD_ORIGIN else -1
    offset = sign * _cell_directions(fields) @ (moved[order] * steps)
    for axis, start, distance in zip("xyz", new, offset, strict=True):
        fields[f"n{axis}start"] = round(start)
        fields.origin[axis] += distance
    return list(dict.fromkeys(inexact))


def refine_extended(fields: Any, extended: bytes, matrix: Array) -> bytes | None:
    """The extended header on the new grid, or `None` if it has a record for each of the old sections."""
    kind = fields.exttyp.item()
    if not extended or kind in _SYMMETRY or is_crystal(fields):
        return extended
    if matrix[2, 2] != 1:
        return None
    if kind not in (b"FEI1", b"FEI2"):
        return extended
    edited, record = bytearray(extended), dtypes.get_ext_header_dtype(kind, fields.mode.dtype.byteorder)
    records = np.frombuffer(edited, record, min(int(fields.nz), len(edited) // record.itemsize))
    for index, axis in enumerate("XY"):
        records[f"Pixel size {axis}"] *= matrix[index, index]
    return bytes(edited)


def _cell_directions(fields: Any) -> Array:
    """The unit vectors of the cell's axes, as columns: a along x, and b in the xy plane."""
    alpha, beta, gamma = np.cos(np.radians([angle or 90 for angle in fields.cellb.item()]))
    return np.asarray(np.linalg.cholesky([[1, gamma, beta], [gamma, 1, alpha], [beta, alpha, 1]]).T.round(12))
