"""Which axes of a bare array are k-space, which the coils and which the slices."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import guard
from fairpd_cli.io.kspace.scan import not_cartesian

# Along an axis of k-space, the energy at the centre is far more than this many times that of a typical outer line.
_PEAK = 8
# A shorter axis with such a peak is more likely to be a row of coils, of which the middle ones are nearest the object.
_LEAST_LINES = 12


def layout(array: Array, coil_axis: int | None, name: object) -> tuple[list[int], list[int], list[int]]:
    """The axes of the slices, of the coils and of k-space, less those of length 1."""
    if coil_axis is not None and not -array.ndim <= coil_axis < array.ndim:
        raise InputError(f"channel_axis is {coil_axis}, but {name} has {array.ndim} axes: {array.shape}.")
    coils = [] if coil_axis is None else [coil_axis % array.ndim]
    axes = [axis for axis, size in enumerate(array.shape) if size > 1 and axis not in coils]
    if len(axes) < 2:
        raise InputError(f"{name} has the shape {array.shape}, but k-space has two or three axes besides the coils.")
    longest = sorted(axes, key=lambda axis: (array.shape[axis], axis))
    if coils:
        *others_peak, coils_peak = map(_peaks_at_centre, _profiles(array, axes + coils).values())
        if coils_peak and array.shape[coils[0]] > 1 and sum(others_peak) < 2:
            raise InputError(f"channel_axis is {coil_axis}, but in {name} that is an axis of k-space. Leave it out.")
    peaked = _centred_axes(array, longest, name)
    space = [axis for axis in longest if axis in peaked][-3:]
    if len(space) == 3 and coil_axis is None and len(axes) == 3 and array.shape[space[0]] < _LEAST_LINES:
        space = space[1:]
    others = [axis for axis in axes if axis not in space]
    if coil_axis is None and len(others) > 1:
        raise InputError(
            f"{name} has the shape {array.shape}, and the coils could be axis {' or '.join(map(str, others))}. "
            "Name theirs with --channel-axis; the others are then slices."
        )
    return (others, coils, sorted(space)) if coils else ([], others, sorted(space))


def arranged(array: Array, axes: tuple[list[int], list[int], list[int]]) -> Array:
    """As (frame, slice, coil, depth, row, column). Of several axes of slices, the last is that of the slices."""
    slices, coils, space = axes
    used = [*slices, *coils, *space]
    sizes = [array.shape[axis] for axis in space]
    inner = [array.shape[group[-1]] if group else 1 for group in (slices, coils)]
    array = array.transpose(*used, *(axis for axis in range(array.ndim) if axis not in used))
    return array.reshape(-1, *inner, *[1] * (3 - len(sizes)), *sizes)


def check_centre(samples: Array, name: object) -> None:
    """Refuse samples of shape (..., depth, row, column) that are not centred Cartesian k-space."""
    if min(samples.shape[-2:]) == 1:
        raise InputError(f"{name} holds a single line, but k-space has two or three axes besides the coils.")
    _centred_axes(samples, [samples.ndim - 3, samples.ndim - 2, samples.ndim - 1], name)


def _centred_axes(array: Array, axes: list[int], name: object) -> list[int]:
    """Those of the axes along which the energy peaks at the centre. If fewer than two do, the last two."""
    profiles = _profiles(array, axes)
    peaked = [axis for axis in axes if _peaks_at_centre(profiles[axis])]
    if len(peaked) >= 2:
        return peaked
    if any(_peaks_at_centre(np.fft.fftshift(profiles[axis])) for axis in axes[-2:]):
        raise InputError(
            f"{name} peaks at index 0, and Cartesian k-space must have its centre at n // 2. "
            "Move it there with fftshift; spirals and other trajectories are not reconstructed."
        )
    if peaked and all(profiles[axis].max() < 2 * profiles[axis].min() for axis in axes[-2:] if axis not in peaked):
        raise not_cartesian(name, "lines that all cross the centre of k-space, as radial spokes do")
    guard.warn(f"{name} does not peak at index n // 2, as k-space does. Check that it is not already an image.")
    return axes[-2:]


def _profiles(array: Array, axes: list[int]) -> dict[int, Array]:
    """The energy at each index of each of the axes."""
    size = np.abs(array)
    energy = np.square(size / size.max())
    return {axis: energy.sum(tuple(other for other in range(array.ndim) if other != axis)) for axis in axes}


def _peaks_at_centre(profile: Array) -> bool:
    near = abs(int(profile.argmax()) - len(profile) // 2) <= max(1, len(profile) // 16)
    return near and bool(profile.max() > _PEAK * np.quantile(profile[profile > 0], 0.25))
