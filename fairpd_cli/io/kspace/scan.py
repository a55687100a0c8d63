"""Cartesian k-space with what its file says about it."""

from dataclasses import dataclass

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError


@dataclass(frozen=True, eq=False)
class KSpace:
    """The samples of a scan. Slices and frames are reconstructed one by one."""

    samples: Array
    """Complex, of shape (frame, slice, coil, depth, row, column). The centre is at n // 2, and 0 means not taken."""
    field: tuple[int, ...] | None = None
    """The (depth, row, column) of the picture, where that is smaller than k-space because of oversampling."""
    noise: Array | None = None
    """Samples of noise alone, of shape (coil, sample)."""
    reference: Array | None = None
    """The lines of a separate calibration scan, shaped like `samples`."""
    spacing: tuple[float | None, ...] = (None, None, None)
    """Millimetres between slices, rows and columns."""
    affine: Array | None = None
    """From a (column, row, slice) index of the picture to RAS+ millimetres."""

    @property
    def picture_shape(self) -> tuple[int, int, int, int]:
        """(frame, slice or depth, row, column)."""
        frames, slices, _, *sizes = self.samples.shape
        depth, rows, columns = self.field or sizes
        return frames, slices * depth, rows, columns


def complex_values(array: Array, name: object) -> Array:
    """The array as complex numbers. A real one may hold the two parts along a last axis of length 2."""
    if array.dtype.names and len(array.dtype.names) == 2:
        array = array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]]
    elif array.dtype.kind in "if" and array.ndim > 2 and array.shape[-1] == 2 and array.min() < 0:
        array = array[..., 0] + 1j * array[..., 1]
    if array.dtype.kind not in "biufc":
        raise InputError(f"{name} holds text, records or objects ({array.dtype}), not complex numbers.")
    return array


def checked(samples: Array, name: object) -> Array:
    """The samples, if they can be k-space."""
    if not np.isfinite(samples).all():
        raise InputError(f"{name} holds NaN or infinite values. Mark the samples that were not taken with 0.")
    if not samples.any():
        raise InputError(f"{name} holds only zeros, so no sample was taken.")
    if samples.dtype.kind != "c" or not (samples.imag.any() or samples.real.min() < 0):
        raise InputError(
            f"{name} holds real numbers, such as magnitudes, and k-space is complex. "
            "Export the raw data with its phase, or use `fairpd denoise` on a finished picture."
        )
    return samples


def not_cartesian(name: object, what: str) -> InputError:
    """The refusal of another trajectory."""
    return InputError(f"{name} holds {what}, and only Cartesian sampling is reconstructed. Grid it with another tool.")
