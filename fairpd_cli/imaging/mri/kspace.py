"""Centred Fourier transforms, and what a sampling pattern says: its zero padding and its calibration region."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from fairpd_cli._types import Array

SPACE = (-3, -2, -1)


def to_image(kspace: Array, axes: Sequence[int] = SPACE) -> Array:
    """The unitary inverse transform, with the origin at n // 2 on both sides."""
    shifted = np.fft.ifftshift(kspace, axes)
    return np.fft.fftshift(scipy.fft.ifftn(shifted, axes=axes, norm="ortho", overwrite_x=True), axes)


def to_kspace(image: Array, axes: Sequence[int] = SPACE) -> Array:
    """The inverse of `to_image`."""
    shifted = np.fft.ifftshift(image, axes)
    return np.fft.fftshift(scipy.fft.fftn(shifted, axes=axes, norm="ortho", overwrite_x=True), axes)


def centred(values: Array, shape: Sequence[int]) -> Array:
    """Cut the last axes to this shape, or pad them with zeros, so that index n // 2 stays the centre."""
    sizes = list(zip(values.shape[-len(shape) :], shape, strict=True))
    before = [slice(None)] * (values.ndim - len(shape))
    cut = values[tuple(before + [_middle(old, min(old, new)) for old, new in sizes])]
    if all(old >= new for old, new in sizes):
        return cut
    out = np.zeros((*values.shape[: -len(shape)], *shape), values.dtype)
    out[tuple(before + [_middle(new, min(old, new)) for old, new in sizes])] = cut
    return out


def resampled(images: Array, shape: Sequence[int]) -> Array:
    """The images on another grid over the same field, as padding or cutting their k-space gives them."""
    axes = [axis for axis in SPACE if images.shape[axis] != shape[axis]]
    return to_image(centred(to_kspace(images, axes), shape), axes) if axes else images


def _middle(size: int, count: int) -> slice:
    return slice(size // 2 - count // 2, size // 2 - count // 2 + count)


def unpadded_shape(taken: Array) -> tuple[int, ...]:
    """The size of k-space without its zero padding, which sets the resolution and is not missing data.

    Padding lies on both sides, unlike the part that partial Fourier leaves out, and is wider than any gap between the
    lines that were taken.
    """
    shape = []
    for axis, size in enumerate(taken.shape):
        lines = np.flatnonzero(taken.any(axis=tuple(other for other in range(3) if other != axis)))
        needed = int(max(2 * (size // 2 - lines[0]), 2 * (lines[-1] - size // 2) + 1))
        gap = int(np.diff(lines).max(initial=1)) - 1
        quick = min(scipy.fft.next_fast_len(needed), needed + 2 * gap)  # Lines may have been skipped at the ends too.
        shape.append(quick if (size - needed) // 2 > gap else size)
    return tuple(shape)


def calibration_region(taken: Array, most: int) -> tuple[slice, ...]:
    """A fully sampled box around the centre, grown a side at a time to at most this length. It may be empty."""
    ends = [[size // 2, size // 2 + 1] for size in taken.shape]

    def box() -> tuple[slice, ...]:
        return tuple(slice(*pair) for pair in ends)

    if not taken[box()].all():
        return (slice(0, 0),) * 3
    sides = [(axis, side) for side in (0, 1) for axis in range(3)]
    while sides:
        axis, side = sides.pop(0)
        pair, step = ends[axis], 2 * side - 1
        pair[side] += step
        if pair[0] >= 0 and pair[1] <= taken.shape[axis] and pair[1] - pair[0] <= most and taken[box()].all():
            sides.append((axis, side))
        else:
            pair[side] -= step
    return box()


def low_resolution(kspace: Array, region: Sequence[slice]) -> Array:
    """The coils' images from a Hann window that is centred on k-space and lies within the region."""
    for axis, part in zip(SPACE, region, strict=True):
        size = kspace.shape[axis]
        reach = min(size // 2 - part.start + 1, part.stop - size // 2)
        window = np.cos(np.pi / 2 * np.clip((np.arange(size) - size // 2) / max(reach, 1), -1, 1)) ** 2
        kspace = kspace * window.astype(kspace.real.dtype).reshape(-1, *[1] * (-axis - 1))
    return to_image(kspace)


def root_sum_of_squares(images: Array) -> Array:
    """The length along the first axis."""
    return np.sqrt(sum(image.real**2 + image.imag**2 for image in images))
