"""Everything that an image problem reads, checked and brought to the working scale."""

import math
import warnings
from dataclasses import dataclass, replace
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
from fairpd_cli.pipeline import erased, memory, slips
from fairpd_cli.pipeline.layout import Layout, layout_of
from fairpd_cli.pipeline.pixels import (
    absent_values,
    automatic_bounds,
    blank,
    enlarged,
    hidden,
    missing_values,
    planes_of,
    stretched,
    union,
    working_type,
)
from fairpd_cli.pipeline.psfs import Triple, factor_of
from fairpd_cli.pipeline.scoring import Reference, reference_from, reference_of
from fairpd_cli.pipeline.simulate import damage
from fairpd_cli.pipeline.sources import Sources


@dataclass(frozen=True, eq=False)
class ImageInputs:
    """An observation and all that goes with it. Arrays are planes (see `Layout`), or broadcast against them."""

    name: str
    observed: Array
    """Zero under the mask."""
    layout: Layout
    """Of the observation; `layout.scaled(factor)` is the answer's."""
    source: Image
    """The observation's type, axes and metadata. Its pixels are not kept."""
    target: Image
    """Likewise for the answer."""
    bounds: tuple[float, float] | None = None
    """The box that the input's type implies."""
    mask: Array | None = None
    """True where a value is missing, whatever the cause."""
    nodata: Array | None = None
    """The part of the mask that is not filled: it is marked as no-data again in the answer."""
    psf: Array | None = None
    """One for all planes, or a stack of them; see `psfs.psf_of`."""
    notes: tuple[str, ...] = ()
    """How the PSF was made."""
    factor: Triple = (1, 1, 1)
    reference: Reference | None = None
    start: Array | None = None
    noise_weights: Array | None = None
    exact: Array | None = None
    """For inpainting, the stored values, where the working precision cannot hold them."""
    origin: Origin = Origin()  # noqa: RUF009

    @property
    def restored_layout(self) -> Layout:
        """The layout of the answer."""
        return self.layout.scaled(self.factor)

    @property
    def voxel_size(self) -> tuple[float, float, float]:
        """That of the answer, along depth, rows and columns."""
        return Image(self.target.data, self.layout.axes, spacing=self.target.spacing).voxel_size


def load_image(sources: Sources, *, solving: bool = True) -> ImageInputs:
    """Read and check the inputs of an image problem, and degrade the image if the config simulates."""
    config, name = sources.config, sources.name("input")
    header = sources.header()
    layout = layout_of(header, config, name)
    enlarging = config.factor not in (None, "isotropic") and not config.simulate
    factor = factor_of(config.factor if enlarging else None, layout, (), name)  # As far as the header tells.
    _check_memory(header, layout.scaled(factor), sources, solving)

    image = sources.image("input")
    io.check_nodata(image, config.nodata, name)
    image = as_configured(image, layout, config)
    factor = factor_of(config.factor, layout, image.spacing, name)
    if config.simulate:
        image, layout = _cropped(image, layout, factor, name)
    fine = layout if config.simulate else layout.scaled(factor)
    drawn = None
    if config.mask is not None and not erased.marks_itself(image, config):
        drawn = layout.to_planes(layout.fit(sources.image("mask"), f"The mask {config.mask}", broadcast=True) != 0)
        slips.check_mask(config, *slips.first_channel(layout.to_planes(image.data), drawn))
    inputs = assemble(image, layout, config, drawn, name)
    slips.check_model(config, image.data.dtype, slips.known_values(inputs.observed, inputs.mask))
    dtype = inputs.observed.dtype
    _check_memory(header, fine, sources, solving, double=dtype == np.float64)
    inputs = replace(
        inputs,
        target=inputs.source if config.simulate else enlarged(inputs.source, layout, factor),
        psf=sources.psf(fine, image, (1, 1, 1) if config.simulate else factor),
        notes=tuple(sources.notes),
        factor=factor,
        start=_start(sources, fine, dtype),
        noise_weights=read_noise_weights(sources, layout, dtype),
    )
    if config.simulate:
        inputs = _simulated(inputs, config, absent_values(replace(image, nodata=inputs.source.nodata), layout, drawn))
    elif config.reference is not None:
        left_out = None if inputs.nodata is None else stretched(inputs.nodata, factor)
        inputs = replace(inputs, reference=reference_from(sources, fine, inputs.observed, left_out, factor))
    if config.dtype != "auto":
        inputs = replace(inputs, source=as_floats(inputs.source, config), target=as_floats(inputs.target, config))
    _check_mask(inputs, config)
    return inputs


def assemble(image: Image, layout: Layout, config: Config, drawn: Array | None, name: str) -> ImageInputs:
    """An image, or a window of one, on the working scale with its missing values found. `drawn` is the user's mask."""
    image, absent = missing_values(image, layout, drawn, config.forward, name)
    if config.forward.fills and image.alpha is not None and not config.simulate:
        image, drawn = erased.opened(image, layout, drawn, absent, config)
    mask, stored, source = union(drawn, absent), layout.to_planes(image.data), blank(image)
    marked = mask is not None or not config.forward.fills
    if marked and config.format_version > 1 and not config.simulate:
        mask = union(mask, hidden(image, layout))
    dtype = working_type(stored, mask, config.solver.precision, name)
    wide = config.forward.fills and not config.simulate and not np.can_cast(stored.dtype, dtype)
    _check_scale(config, stored.dtype)
    observed = planes_of(image.data, layout, dtype, zero=absent if config.simulate else mask)
    return ImageInputs(
        name=name,
        observed=observed,
        layout=layout,
        source=source,
        target=source,
        bounds=automatic_bounds(image, config, observed),
        mask=mask,
        nodata=None if config.forward.fills else absent,
        exact=stored if wide else None,
        origin=origin_of(image, layout),
    )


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
    """The image with the config's no-data value, and its axes where the file only let them be guessed."""
    if config.nodata is not None:
        image = io.with_nodata(image, config.nodata)
    if not image.axes_stated and image.alpha is None and layout.axes != image.axes:
        image = replace(image, axes=layout.axes, axes_stated=True)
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


def _simulated(clean: ImageInputs, config: Config, absent: Array | None) -> ImageInputs:
    assert config.simulate is not None
    if absent is not None and (clean.psf is not None or clean.factor != (1, 1, 1)):
        raise InputError(f"{clean.name} has no-data pixels, so it cannot be blurred. Fill them with inpaint first.")
    truth = clean.observed
    reference = reference_of(truth, clean.source.data.dtype, clean.layout, absent)
    extremes = (0.0, 1.0) if reference.peak == 1 and truth.min() >= 0 else (float(truth.min()), float(truth.max()))
    observed, lost = damage(truth, config.simulate, clean.psf, config.boundary, clean.factor, extremes)
    mask = union(clean.mask, lost)
    if mask is not None:
        np.copyto(observed, 0, where=mask)
    shrink = [1 / times for times in clean.factor]
    source, layout = enlarged(clean.source, clean.layout, shrink), clean.layout.scaled(shrink)
    return replace(
        clean,
        observed=observed,
        layout=layout,
        source=source,
        mask=mask,
        reference=reference,
        origin=clean.origin._replace(quantisation=None),
    )


def as_floats(image: Image, config: Config) -> Image:
    """A blank image in the config's type. Floats hold the working scale, so alpha and no-data move to it too."""
    alpha = None if image.alpha is None else (image.alpha / full_scale(image.alpha.dtype)).astype(config.dtype)
    nodata = None if image.nodata is None else image.nodata / full_scale(image.data.dtype)
    return blank(replace(image, alpha=alpha, nodata=nodata), dtype=config.dtype)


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
    if inputs.mask is not None and inputs.mask.all(axis=(1, 2, 3, 4)).any():
        cause = f"The mask {config.mask} covers" if config.mask else "The missing values cover"
        raise InputError(
            f"{cause} all of {inputs.name}, so nothing is known. In a mask, non-zero marks a pixel to fill."
        )
    if config.forward.fills and inputs.mask is None:
        raise InputError(f"Nothing marks the pixels to fill in {inputs.name}. Give a mask, or mark them with NaN.")
    if inputs.mask is not None and not inputs.mask.any():
        warnings.warn(f"The mask marks no pixel of {inputs.name}. Non-zero marks a pixel to fill.", FairpdWarning, 2)


def _check_scale(config: Config, stored: np.dtype[Any]) -> None:
    """Warn of values that look like grey levels of an unsigned type, where the working scale ends at 1."""
    model, top = config.model, full_scale(stored)
    levels = {
        "sigma": model.sigma,
        "bounds": next((end for end in model.bounds if isinstance(end, float) and 2 < end < top), None),
        "noise": config.simulate and config.simulate.noise,
    }
    for name, level in levels.items():
        if top > 1 and isinstance(level, float) and level >= 1:
            warnings.warn(
                f"{name} is on a scale where {top:.0f} is 1, so {level:g} is beyond the image's whole range. "
                f"For {level:g} grey levels, give {level / top:.3g}.",
                FairpdWarning,
                2,
            )
