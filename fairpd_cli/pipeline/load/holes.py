"""The inputs of inpainting. Holes that were made with an eraser are transparent, and their filling must not be."""

import os
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.io import Image
from fairpd_cli.io.image import full_scale
from fairpd_cli.pipeline.load.images import ImageLoader, Missing
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import Layout
from fairpd_cli.pipeline.load.pixels import hidden, union, with_absent

_WIDE = 19
"""Pixels. In a hole this wide, a smooth fill shows as a smudge."""


class HolesLoader(ImageLoader):
    """Whatever is missing is filled, instead of being marked as no-data again."""

    def assemble(self, image: Image, layout: Layout, drawn: Array | None, name: str) -> ImageInputs:
        inputs = super().assemble(image, layout, drawn, name)
        wide = not self.config.simulate and not np.can_cast(image.data.dtype, inputs.observed.dtype)
        # Until the survey has told them apart, any no-data may belong to the border.
        border = union(inputs.nodata, hidden(image, layout)) if self.config.keep_border else None
        return replace(inputs, nodata=border, exact=layout.to_planes(image.data) if wide else None)

    @property
    def surveys(self) -> tuple[str, ...]:
        config = self.config
        return ("mask",) * bool(config.finds_mask or config.grow) + ("nodata",) * config.keep_border

    def survey(self, inputs: ImageInputs) -> tuple[dict[str, Array], list[str]]:
        from fairpd_cli.imaging.defects.masks import collar, grown

        config, notes, nothing = self.config, [], np.zeros((1, 1, *inputs.observed.shape[2:]), bool)
        mask = nothing if inputs.mask is None else inputs.mask
        border = nothing if inputs.nodata is None else collar(inputs.nodata)
        holes = mask & ~border & ~_unseen(inputs)
        if config.finds_mask:
            holes = holes | (marks := _marks(inputs, config.model.strength) & ~border)
            if not marks.any():
                notes.append(
                    f"No dust or scratches were found in {inputs.name}. To take fainter ones, raise --strength."
                )
        found = {"mask": mask | (grown(holes, config.grow) if config.grow else holes), "nodata": border}
        return {name: found[name] for name in self.surveys}, notes

    def with_found(self, inputs: ImageInputs, found: Mapping[str, Array]) -> ImageInputs:
        if "mask" in found and (self.config.finds_mask or inputs.mask is not None or found["mask"].any()):
            inputs = replace(inputs, mask=found["mask"], observed=np.where(found["mask"], 0, inputs.observed))
        if "nodata" not in found:
            return inputs
        inputs, source = replace(inputs, nodata=found["nodata"]), inputs.source
        if source.alpha is None:
            return inputs
        border = np.asarray(np.broadcast_to(found["nodata"], inputs.observed.shape).all(axis=1, keepdims=True))
        clear = replace(inputs.layout, shape=_shape(source)).to_file(border).reshape(source.alpha.shape)
        source = replace(source, alpha=np.where(clear, 0, source.alpha).astype(source.alpha.dtype))
        return replace(inputs, source=source, target=source)

    def hints(self, inputs: ImageInputs) -> list[str]:
        from fairpd_cli.imaging.defects.masks import has_square

        config, (planes, _, depth, *_) = self.config, inputs.observed.shape
        if config.model.prior != "auto" or config.labels or config.simulate or planes * depth > 1:
            return []
        if not inputs.origin.photograph and inputs.source.data.dtype != np.uint8:  # It may be a measurement.
            return []
        if not has_square(np.asarray((self.holes(inputs) & ~_unseen(inputs)).any(axis=(0, 1, 2))), _WIDE):
            return []
        return [f"{inputs.name} has a wide hole, whose fill will be smooth. --prior texture invents detail for it."]

    def has_mask(self, image: Image) -> bool:
        """A picture with alpha may be given as its own mask."""
        mask = None if self.config.finds_mask else self.config.mask
        if mask is None or image.alpha is None or self.config.simulate:
            return mask is not None
        return os.path.realpath(str(mask)) != os.path.realpath(str(self.config.input))

    def missing(self, image: Image, layout: Layout, drawn: Array | None, name: str) -> Missing:
        """The mask is what is transparent, if the picture is given as its own mask or nothing else marks a hole."""
        absent, _ = with_absent(image, layout, drawn, name)
        if image.alpha is None or self.config.simulate or self.config.finds_mask:
            return image, drawn, absent
        clear = _alpha_planes(image, layout) == 0
        if drawn is None and (self.config.mask is not None or (absent is None and clear.any())):
            drawn = clear
        return image if drawn is None else _revealed(image, layout, drawn), drawn, absent

    def with_hidden(self, mask: Array | None, image: Image, layout: Layout) -> Array | None:
        return None if mask is None else super().with_hidden(mask, image, layout)

    def holes(self, inputs: ImageInputs) -> Array:
        if inputs.mask is None:
            return np.zeros((1, 1, 1, 1, 1), bool)
        return inputs.mask if inputs.nodata is None else inputs.mask & ~inputs.nodata

    def check_marked(self, marked: bool) -> None:
        if not marked and not self.config.finds_mask:
            raise InputError(
                f"Nothing marks the pixels to fill in {self.name('input')}. Give a mask, or mark them with NaN. "
                "--mask auto finds dust and scratches."
            )


def _unseen(inputs: ImageInputs) -> Array:
    """What is transparent, and stays so."""
    clear = hidden(inputs.source, inputs.layout)
    return np.zeros((), bool) if clear is None else clear


def _marks(inputs: ImageInputs, strength: float) -> Array:
    """The dust and scratches in the luma of each slice."""
    from fairpd_cli.imaging.defects.marks import find_marks

    planes, channels, depth, *sides = inputs.observed.shape
    weights = np.array([0.299, 0.587, 0.114] if channels == 3 else [1 / channels] * channels, np.float32)
    missing = np.broadcast_to(False if inputs.mask is None else inputs.mask, inputs.observed.shape)
    marks = np.zeros((planes, 1, depth, *sides), bool)
    for plane, z in np.ndindex(planes, depth):
        luma, known = np.tensordot(weights, inputs.observed[plane, :, z], 1), ~missing[plane, :, z].any(0)
        if not known.any():
            continue
        low, middle, high = np.quantile(luma[known][:: luma.size // 100_000 + 1], (0, 0.5, 1))
        # The detector knows tones from 0 to 1. A 12-bit scan, or floats in other units, are stretched to those.
        low, high = (0, 1) if low > -0.5 and 0.25 < high < 1.5 else (min(low, 0), high)
        marks[plane, 0, z] = find_marks((np.where(known, luma, middle) - low) / (high - low or 1), strength)
    return marks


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
