"""Masks as people make them. They are true where values are missing."""

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array


def grown(mask: Array, pixels: int) -> Array:
    """The mask and everything within `pixels` of it, plane by plane."""
    wider = mask.copy()
    for index in np.ndindex(mask.shape[:-2]):
        if mask[index].any():
            wider[index] = ndimage.distance_transform_edt(~mask[index]) <= pixels
    return wider


def collar(mask: Array) -> Array:
    """The parts of a mask that touch the edge of their plane."""
    outside = np.zeros_like(mask)
    for index in np.ndindex(mask.shape[:-2]):
        parts, _ = ndimage.label(mask[index])
        outside[index] = mask[index] & np.isin(parts, np.concatenate([parts[0], parts[-1], parts[:, 0], parts[:, -1]]))
    return outside


def widest_hole(mask: Array) -> int:
    """The side of the largest square that is missing in a plane."""
    if not mask.any():
        return 0
    return 2 * int(ndimage.distance_transform_cdt(np.pad(mask, 1)).max()) - 1


def halved(values: Array) -> Array:
    """The means of blocks of two by two, in the first two axes."""
    even = np.pad(values, [(0, side % 2) for side in values.shape[:2]] + [(0, 0)] * (values.ndim - 2), "edge")
    return np.asarray((even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]) / 4)
