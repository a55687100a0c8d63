"""The inputs of inpainting. Holes that were made with an eraser are transparent, and their filling must not be."""

import os
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import Image
from fairpd_cli.io.image import full_scale
from fairpd_cli.pipeline.load.images import ImageLoader, Missing
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.pixels import with_absent


class HolesLoader(ImageLoader):
    """Whatever is missing is filled, instead of being marked as no-data again."""

    def assemble(self, image: Image, layout: Layout, drawn: Array | None, name: str) -> ImageInputs:
        inputs = super().assemble(image, layout, drawn, name)
        wide = not self.config.simulate and not np.can_cast(image.data.dtype, inputs.observed.dtype)
        return replace(inputs, nodata=None, exact=layout.to_planes(image.data) if wide else None)

    def has_mask(self, image: Image) -> bool:
        """A picture with alpha may be given as its own mask."""
        mask = self.config.mask
        if mask is None or image.alpha is None or self.config.simulate:
            return mask is not None
        return os.path.realpath(mask) != os.path.realpath(str(self.config.input))

    def missing(self, image: Image, layout: Layout, drawn: Array | None, name: str) -> Missing:
        """The mask is what is transparent, if the picture is given as its own mask or nothing else marks a hole."""
        absent, _ = with_absent(image, layout, drawn, name)
        if image.alpha is None or self.config.simulate:
            return image, drawn, absent
        clear = _alpha_planes(image, layout) == 0
        if drawn is None and (self.config.mask is not None or (absent is None and clear.any())):
            drawn = clear
        return image if drawn is None else _revealed(image, layout, drawn), drawn, absent

    def with_hidden(self, mask: Array | None, image: Image, layout: Layout) -> Array | None:
        return None if mask is None else super().with_hidden(mask, image, layout)

    def holes(self, inputs: ImageInputs) -> Array:
        return np.zeros((1, 1, 1, 1, 1), bool) if inputs.mask is None else inputs.mask

    def check_marked(self, marked: bool) -> None:
        if not marked:
            raise InputError(
                f"Nothing marks the pixels to fill in {self.name('input')}. Give a mask, or mark them with NaN."
            )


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
