"""Holes that were made with an eraser: they are transparent, and their filling must not be."""

import os
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.io import Image
from fairpd_cli.io.image import full_scale
from fairpd_cli.pipeline.layout import Layout


def opened(
    image: Image, layout: Layout, drawn: Array | None, absent: Array | None, config: Config
) -> tuple[Image, Array | None]:
    """A picture with alpha whose holes will show once they are filled, and its mask.

    The mask is what is transparent, if the picture is given as its own mask or nothing else marks a hole.
    """
    clear = _alpha_planes(image, layout) == 0
    if marks_itself(image, config) or (drawn is None and absent is None and clear.any()):
        drawn = clear
    return (image, None) if drawn is None else (_revealed(image, layout, drawn), drawn)


def marks_itself(image: Image, config: Config) -> bool:
    """Whether a picture with alpha is to be filled with itself as the mask."""
    if image.alpha is None or config.mask is None or config.simulate or not config.forward.fills:
        return False
    return os.path.realpath(config.mask) == os.path.realpath(str(config.input))


def _revealed(image: Image, layout: Layout, mask: Array) -> Image:
    assert image.alpha is not None
    alpha = _alpha_planes(image, layout)
    holes = np.broadcast_to(mask.any(axis=1, keepdims=True), alpha.shape)
    if not (holes & (alpha == 0)).any():
        return image
    opaque = full_scale(alpha.dtype)
    filled = np.stack([_filled(plane[0], gone[0], opaque) for plane, gone in zip(alpha, holes, strict=True)])
    flat = replace(layout, shape=_shape(image))
    return replace(image, alpha=np.ascontiguousarray(flat.to_file(filled[:, None])).reshape(image.alpha.shape))


def _filled(alpha: Array, holes: Array, opaque: float) -> Array:
    from scipy import ndimage

    known, erased = alpha[~holes], holes & (alpha == 0)
    if not known.size:
        return np.full_like(alpha, opaque)
    if known.all() and np.median(known) == (top := known.max()):
        # The erasures are all the transparency there is, so their soft rims go too.
        return np.where(ndimage.binary_propagation(erased, mask=alpha < top), top, alpha)
    nearest = ndimage.distance_transform_cdt(holes, "taxicab", return_distances=False, return_indices=True)
    return np.where(erased, alpha[tuple(nearest)], alpha)


def _shape(image: Image) -> tuple[int, ...]:
    return tuple(1 if axis == "S" else size for axis, size in zip(image.axes, image.data.shape, strict=True))


def _alpha_planes(image: Image, layout: Layout) -> Array:
    assert image.alpha is not None
    return layout.to_planes(image.alpha.reshape(_shape(image)))
