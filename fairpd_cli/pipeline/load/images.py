"""Read and check the inputs of an image problem, and bring them to the working scale."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.task import Origin
from fairpd_cli.io import Image
from fairpd_cli.io.image import full_scale
from fairpd_cli.pipeline.load import memory, mosaics, sanity
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import Layout, layout_of
from fairpd_cli.pipeline.load.pixels import (
    absent_values,
    bare,
    blank,
    enlarged,
    hidden,
    planes_of,
    stretched,
    union,
    with_absent,
    working_type,
)
from fairpd_cli.pipeline.load.psf.described import Triple, factor_of, fractional_layout
from fairpd_cli.pipeline.load.reference import reference_from
from fairpd_cli.pipeline.load.simulate import simulated
from fairpd_cli.pipeline.load.sources import Sources

Missing = tuple[Image, Array | None, Array | None]


class ImageLoader(Sources):
    """It suits any picture. A problem whose files mean something else overrides a step, and is listed in `loaders`."""

    def header(self) -> io.Header:
        return mosaics.in_colour(super().header()) if self.config.demosaic else super().header()

    def image(self, key: str) -> Image:
        image = super().image(key)
        return mosaics.interpolated(image, self.name(key)) if key == "input" and self.config.demosaic else image

    def layout(self, header: io.Header) -> Layout:
        """What each axis of the input is."""
        return layout_of(header, self.config, self.name("input"))

    def extent(self) -> tuple[int, int] | None:
        """If the input is no picture: how many slices it makes, and the bytes to restore them at once."""
        return None

    def load(self, *, solving: bool = True) -> ImageInputs:
        """All that the config names, degraded if it simulates."""
        config, name, header = self.config, self.name("input"), self.header()
        layout = self.layout(header)
        enlarging = config.factor not in (None, "isotropic") and not config.simulate
        factor = factor_of(config.factor if enlarging else None, layout, (), name)  # As far as the header tells.
        _check_memory(header, layout.scaled(factor), self, solving)

        image = self.image("input")
        io.check_nodata(image, config.nodata, name)
        image = as_configured(image, layout, config)
        factor = factor_of(config.factor, layout, image.spacing, name)
        if config.simulate:
            if fractional_layout(config.factor, layout, name):
                raise InputError("A simulation shrinks by whole factors only. Give one, such as 2.")
            image, layout = _cropped(image, layout, factor, name)
        finer = (1, 1, 1) if config.simulate else factor
        drawn = None
        if self.has_mask(image):
            drawn = layout.to_planes(layout.fit(self.image("mask"), f"The mask {config.mask}", broadcast=True) != 0)
            sanity.check_mask(config, *sanity.first_channel(layout.to_planes(image.data), drawn))
        inputs = self.assemble(image, layout, drawn, name)
        sanity.check_model(config, image.data.dtype, sanity.known_values(inputs.observed, inputs.mask))
        dtype = inputs.observed.dtype
        _check_memory(header, layout.scaled(finer), self, solving, double=dtype == np.float64)
        inputs = replace(
            inputs,
            target=enlarged(inputs.source, layout, finer),
            parameters=self.parameters(layout.scaled(finer), image, finer),
            notes=tuple(self.notes),
            factor=factor,
            noise_weights=read_noise_weights(self, layout, dtype),
        )
        if config.simulate:
            absent = absent_values(replace(image, nodata=inputs.source.nodata), layout, drawn)
            inputs = simulated(inputs, config, absent)
        elif not config.forward.on_grid:
            answer = layout.resized(inputs.forward(config).image_shape(inputs.observed.shape[1:]))
            inputs = replace(inputs, answer_layout=answer, target=bare(answer), bounds=None, nodata=None)
        if self.surveys:
            found, notes = self.survey(inputs)
            inputs = replace(self.with_found(inputs, found), notes=(*inputs.notes, *notes))
        return self.completed(inputs)

    @property
    def surveys(self) -> tuple[str, ...]:
        """The fields of the inputs that only a look at the whole picture can give."""
        return ()

    def survey(self, inputs: ImageInputs) -> tuple[dict[str, Array], list[str]]:
        """Planes for each of `surveys`, and what to tell the user."""
        return {}, []

    def with_found(self, inputs: ImageInputs, found: Mapping[str, Array]) -> ImageInputs:
        """The inputs, or a tile's, with their part of what `survey` found."""
        return inputs

    def hints(self, inputs: ImageInputs) -> list[str]:
        """A line for each option that the picture seems to need."""
        return []

    def completed(self, inputs: ImageInputs) -> ImageInputs:
        """The inputs with what belongs to the answer: its start, its reference and its type."""
        config, answer = self.config, inputs.restored_layout
        inputs = replace(inputs, start=_start(self, answer, inputs.observed.dtype))
        if config.reference is not None and not config.simulate:
            left_out = None if inputs.nodata is None else stretched(inputs.nodata, answer)
            inputs = replace(inputs, reference=reference_from(self, answer, inputs.observed, left_out, inputs.factor))
        if config.dtype != "auto":
            inputs = replace(inputs, source=as_floats(inputs.source, config), target=as_floats(inputs.target, config))
        _check_mask(inputs, config)
        self.check_marked(inputs.mask is not None)
        return inputs

    def assemble(self, image: Image, layout: Layout, drawn: Array | None, name: str) -> ImageInputs:
        """An image, or a window of one, on the working scale. `drawn` is the user's mask."""
        config = self.config
        image, drawn, absent = self.missing(image, layout, drawn, name)
        mask, stored, source = union(drawn, absent), layout.to_planes(image.data), blank(image)
        if config.policy.hides_transparent and not config.simulate:
            mask = self.with_hidden(mask, image, layout)
        wide_classes = (config.labels or config.model.prior == "labels") and stored.dtype.itemsize > 2
        dtype = working_type(stored, mask, "double" if wide_classes else config.solver.precision, name)
        sanity.check_scale(config, stored.dtype)
        observed = planes_of(image.data, layout, dtype, zero=absent if config.simulate else mask)
        bounds, origin = io.default_bounds(image), origin_of(image, layout)
        inputs = ImageInputs(name, observed, layout, source, source, bounds, mask, absent, origin=origin)
        return replace(inputs, substitution=mosaics.substitution_for(image, layout, config))

    def parameters(self, layout: Layout, image: Image, factor: Triple) -> list[dict[str, Any]]:
        """`ImageInputs.parameters`, for `image` on a grid of this layout, which is `factor` times finer."""
        return [{"psf": psf} for psf in self.psfs(layout, image, factor)] or [{}]

    def has_mask(self, image: Image) -> bool:
        """Whether a mask is to be read for this image."""
        return self.config.mask is not None

    def missing(self, image: Image, layout: Layout, drawn: Array | None, name: str) -> Missing:
        """The image, the user's mask, and where else it holds no value. NaN must have been declared."""
        absent, count = with_absent(image, layout, drawn, name)
        if count:
            raise InputError(
                f"{name} holds NaN in {count}. Fill them with inpaint, or leave them out with --nodata nan."
            )
        return image, drawn, absent

    def with_hidden(self, mask: Array | None, image: Image, layout: Layout) -> Array | None:
        """The mask with the pixels that cannot be seen."""
        return union(mask, hidden(image, layout))

    def holes(self, inputs: ImageInputs) -> Array | None:
        """The missing values whose filling is the point of the run."""
        return None

    def check_marked(self, marked: bool) -> None:
        """Refuse an input in which nothing is `marked` as missing, if something has to be."""


def origin_of(image: Image, layout: Layout) -> Origin:
    """What an image's format and metadata say about it."""
    bare_colours = not image.format and layout.planes_shape[:3] == (1, 3, 1) and "S" in layout.axes
    return Origin(io.is_photograph(image) or bare_colours, io.may_be_magnitude_mri(image), image.quantisation)


def _check_memory(header: io.Header, restored: Layout, sources: Sources, solving: bool, double: bool = False) -> None:
    if solving:
        needed = memory.estimate(header, restored, sources.config, double)
        memory.require(needed, sources.name("input"), "Restore it in pieces with --tile.")
    else:
        memory.require_room(header, sources.name("input"))


def as_configured(image: Image, layout: Layout, config: Config) -> Image:
    """The image with the config's no-data value, and with the axes that it names or that the file left to guess."""
    if config.nodata is not None:
        image = io.with_nodata(image, config.nodata)
    if layout.axes != image.axes and (config.axes or not image.axes_stated):
        image = io.with_axes(image, layout.axes)
    return image


def _cropped(image: Image, layout: Layout, factor: Triple, name: str) -> tuple[Image, Layout]:
    """The image cut at its far ends to whole blocks."""
    shape = layout.in_blocks(factor).shape
    if shape == layout.shape:
        return image, layout
    if 0 in shape:
        raise InputError(f"{name} has the shape {layout.shape}, which is smaller than the factor. Lower the factor.")
    warnings.warn(f"{name} is cut from {layout.shape} to {shape}, a multiple of the factor.", FairpdWarning, 2)
    alpha = image.alpha
    if alpha is not None:
        alpha = alpha[tuple(slice(size) for size, axis in zip(shape, image.axes, strict=True) if axis != "S")]
    return replace(image, data=image.data[tuple(map(slice, shape))], alpha=alpha), replace(layout, shape=shape)


def as_floats(image: Image, config: Config) -> Image:
    """A blank image in the config's type. Floats hold the working scale, so alpha and no-data move to it too."""
    alpha = None if image.alpha is None else (image.alpha / full_scale(image.alpha.dtype)).astype(config.dtype)
    nodata = None if image.nodata is None else image.nodata / full_scale(image.data.dtype)
    meta = {key: value for key, value in image.meta.items() if key != "scaling"}  # It would store integers again.
    return blank(replace(image, alpha=alpha, nodata=nodata, meta=meta), dtype=config.dtype)


def _start(sources: Sources, layout: Layout, dtype: DTypeLike) -> Array | None:
    name = sources.config.solver.init
    if name in ("auto", "zeros", "observed"):
        return None
    start = planes_of(layout.fit(sources.image("solver.init"), f"The starting point {name}"), layout, dtype)
    if not np.isfinite(start).all():
        raise InputError(f"The starting point {name} holds NaN or infinity.")
    return start


def read_noise_weights(sources: Sources, layout: Layout, dtype: DTypeLike) -> Array | None:
    name = sources.config.model.noise_weights
    if name is None:
        return None
    if sources.is_vector("model.noise_weights"):
        per_band = sources.vector("model.noise_weights")
        if len(per_band) != layout.size("B"):
            raise InputError(f"{name} holds {len(per_band)} weights, but the cube has {layout.size('B')} bands.")
        weights = per_band.astype(dtype).reshape(1, -1, 1, 1, 1)
    else:
        weights = planes_of(layout.fit(sources.image("model.noise_weights"), name, broadcast=True), layout, dtype)
    if not (weights.min() >= 0 and 0 < weights.max() < math.inf):
        raise InputError(f"The noise weights {name} must be finite and not negative, and some must be above 0.")
    return weights


def _check_mask(inputs: ImageInputs, config: Config) -> None:
    if inputs.mask is None:
        return
    lost = inputs.mask.all(axis=(1, 2, 3, 4))
    # A frame with no data at all stays so, but a hole cannot be filled from nothing.
    if lost.all() or (lost.any() and inputs.nodata is None):
        cause = f"The mask {config.mask} covers" if config.mask else "The missing values cover"
        raise InputError(
            f"{cause} all of {inputs.name}, so nothing is known. In a mask, non-zero marks a pixel to fill."
        )
    if inputs.mask is not None and not inputs.mask.any() and not config.finds_mask:
        warnings.warn(f"The mask marks no pixel of {inputs.name}. Non-zero marks a pixel to fill.", FairpdWarning, 2)
