"""A grid of PSFs that comes as a file or an array, for a blur that varies across a flat picture."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.pipeline.load.layout import Layout

MOST_CELLS = 1024


def grids_in(array: Array, layout: Layout, name: str) -> list[Array] | None:
    """The grid, or that of each plane, if this is the shape of one: two more axes than a flat picture's, or three."""
    if len(layout.spatial) != 2 or array.ndim not in (4, 5) or array.shape[-4:-2] == (1, 1) or 1 in array.shape[-2:]:
        return None
    colours = (layout.size("C"), layout.size("S"), layout.size("T"))
    if 1 in array.shape[-4:-2] and np.prod(array.shape[:-2]) in colours:  # One kernel for each, with an axis to spare.
        return None
    if array.ndim == 5 and len(array) not in (1, layout.planes_shape[0]):
        raise InputError(f"{name} holds {len(array)} grids. Give one, or one for each of the image's planes.")
    rows, columns = array.shape[-4:-2]
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{name} has the shape {array.shape}, a grid of {rows} × {columns} PSFs, and the limit is {MOST_CELLS}. "
            "A grid's own rows and columns are the first two axes."
        )
    return list(array.reshape(-1, *array.shape[-4:]))
