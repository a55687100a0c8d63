"""The eight orientations of TIFF and EXIF."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.io.image import Header, Image

TAG = 274
FLIPS = {2: "X", 3: "YX", 4: "Y", 6: "Y", 7: "YX", 8: "X"}
"""The stored axes to reverse. From 5 to 8, rows and columns then change places."""
_T = TypeVar("_T")


def upright(image: Image, orientation: int) -> Image:
    """The image as a viewer shows it."""
    if orientation not in range(2, 9):
        return image

    def turn(array: Array) -> Array:
        array = np.flip(array, tuple(image.axes.index(axis) for axis in FLIPS.get(orientation, "")))
        return array.swapaxes(image.axes.index("Y"), image.axes.index("X")) if orientation > 4 else array

    alpha = None if image.alpha is None else turn(image.alpha)
    return replace(image, data=turn(image.data), alpha=alpha, spacing=_swapped(image.spacing, image.axes, orientation))


def stored(image: Image, orientation: int) -> Image:
    """The inverse of `upright`."""
    return upright(image, {6: 8, 8: 6}.get(orientation, orientation))


def upright_header(header: Header, orientation: int) -> Header:
    """The header of the upright image."""
    return replace(header, shape=_swapped(header.shape, header.axes, orientation))


def _swapped(values: tuple[_T, ...], axes: str, orientation: int) -> tuple[_T, ...]:
    other = {"X": "Y", "Y": "X"} if orientation in range(5, 9) else {}
    return tuple(values[axes.index(other.get(axis, axis))] for axis in axes)
