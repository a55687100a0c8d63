"""Masks as people make them. They are true where values are missing."""

import numpy as np

from fairpd_cli._types import Array


def grown(mask: Array, pixels: int) -> Array:
    """The mask and everything within `pixels` of it, plane by plane."""
    from scipy import ndimage

    wider = mask.copy()
    for index in np.ndindex(mask.shape[:-2]):
        if mask[index].any():
            wider[index] = ndimage.distance_transform_edt(~mask[index]) <= pixels
    return wider


def collar(mask: Array) -> Array:
    """The parts of a mask that touch the edge of their plane."""
    from scipy import ndimage

    outside = np.zeros_like(mask)
    for index in np.ndindex(mask.shape[:-2]):
        parts, _ = ndimage.label(mask[index])
        outside[index] = mask[index] & np.isin(parts, np.concatenate([parts[0], parts[-1], parts[:, 0], parts[:, -1]]))
    return outside


def has_square(mask: Array, side: int) -> bool:
    """Whether a whole square of this side is missing in a plane."""
    for _ in range(2):
        covered = 1
        while covered < side:
            step = min(covered, side - covered)
            mask, covered = mask[step:] & mask[:-step], covered + step
        mask = mask.T
    return bool(mask.any())


def halved(values: Array) -> Array:
    """The means of blocks of two by two, in the first two axes."""
    even = np.pad(values, [(0, side % 2) for side in values.shape[:2]] + [(0, 0)] * (values.ndim - 2), "edge")
    return np.asarray((even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]) / 4)
