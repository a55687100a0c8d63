"""Arithmetic on large arrays, without temporaries of their size."""

from collections.abc import Callable

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import each, strips


def in_strips(function: Callable[..., Array], *arrays: Array) -> Array:
    """An element-wise function of arrays of one shape, worked out a few rows at a time."""
    first = arrays[0]
    if np.ndim(first) < 2 or len(runs := strips(first.shape[-2], first.size // max(first.shape[-2], 1))) < 2:
        return function(*arrays)
    out = np.empty(first.shape, function(*(array[..., :1, :] for array in arrays)).dtype)

    def fill(rows: slice) -> None:
        out[..., rows, :] = function(*(array[..., rows, :] for array in arrays))

    each(fill, runs)
    return out
