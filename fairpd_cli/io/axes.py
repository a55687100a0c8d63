"""The user's word on what each axis is, carried into the image's metadata."""

from dataclasses import replace

import numpy as np

from fairpd_cli.io.image import Image


def with_axes(image: Image, axes: str) -> Image:
    """The image with other letters for its axes. No value moves.

    A step survives only where a length stays a length, or a time a time. `meta["_read_axes"]` has the old letters,
    for the writers that bring the file's own header up to date.
    """
    if not image.axes_stated:
        return image if image.alpha is not None else replace(image, axes=axes, axes_stated=True)
    if (axes := _meant(image, axes)) == image.axes:
        return image
    spacing = tuple(
        step if old == new or {old, new} <= set("ZYX") else image.meta.get("depth_step") if new == "Z" else None
        for old, new, step in zip(image.axes, axes, image.spacing, strict=True)
    )
    affine = image.affine
    if affine is not None:
        columns = {new: old for old, new in zip(image.axes, axes, strict=True) if {old, new} <= set("XYZ")}
        spare = (axis for axis in "XYZ" if axis not in columns.values())
        affine = np.take(affine, [*("XYZ".index(columns.get(axis) or next(spare)) for axis in "XYZ"), 3], axis=1)
    optics = image.optics if image.axes.find("C") == axes.find("C") else ()
    meta = {"_read_axes": image.axes, **image.meta}
    return replace(image, axes=axes, spacing=spacing, affine=affine, optics=optics, meta=meta)


def _meant(image: Image, axes: str) -> str:
    """The letters to store. Some choices only say how to restore: channels together or apart, or rows as columns."""
    pairs = list(zip(image.axes, axes, strict=True))
    if image.alpha is not None and any(old == "S" and new not in "SBC" for old, new in pairs):
        return image.axes
    kept = "".join(
        old if new in "SB" or (old in "SB" and new == "C") or {old, new} == set("YX") else new for old, new in pairs
    )
    return kept if len(set(kept)) == len(kept) and set("YX") <= set(kept) else axes
