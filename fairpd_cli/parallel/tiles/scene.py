"""An image problem whose pixels stay on disk, and any window of it as ordinary inputs."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.task import Task
from fairpd_cli.io import Image, windows
from fairpd_cli.io.windows import Box, Windowed
from fairpd_cli.io.windows.base import hollow
from fairpd_cli.io.windows.writers import open_array
from fairpd_cli.parallel.job_spec import JobSpec
from fairpd_cli.parallel.tiles.geometry import Region, Window
from fairpd_cli.parallel.tiles.room import bytes_of, require_disk
from fairpd_cli.pipeline import ImageInputs
from fairpd_cli.pipeline.load import memory
from fairpd_cli.pipeline.load.images import as_configured, as_floats, origin_of, read_noise_weights
from fairpd_cli.pipeline.load.layout import Layout, arranged
from fairpd_cli.pipeline.load.loaders import loader_of
from fairpd_cli.pipeline.load.pixels import blank, enlarged, may_need_double, planes_of
from fairpd_cli.pipeline.load.psf.described import Triple, factor_of, fractional_layout
from fairpd_cli.pipeline.tasks import Choice, forward_of, stated, with_choice

_MASK_READ_WHOLE = 1 << 28
"""Values. What is black in a mask of grey levels can be told only from all of it."""


def box_of(layout: Layout, plane: int, region: Region) -> Box:
    """A region of one plane, with all its channels, along the file's axes."""
    apart, spans = layout.groups[0], dict(zip("ZYX", region, strict=True))
    for axis, at in zip(apart, np.unravel_index(plane, [layout.size(axis) for axis in apart]), strict=True):
        spans[axis] = (int(at), int(at) + 1)
    return tuple(slice(*spans.get(axis, (0, layout.size(axis)))) for axis in layout.axes)


@dataclass(frozen=True)
class Companion:
    """A mask, a reference or weights, seen along the image's axes."""

    file: Windowed
    order: tuple[int | None, ...]
    """Its own axis for each of the image's, or `None` where it is the same all along."""

    def read(self, box: Box) -> Array:
        """The part that goes with a box of the image."""
        own = [slice(0, 1)] * len(self.file.shape)
        for axis, part in zip(self.order, box, strict=True):
            if axis is not None:
                own[axis] = part
        data = self.file.read(tuple(own)).data
        used = [axis for axis in self.order if axis is not None]
        data = data.transpose(used + [axis for axis in range(data.ndim) if axis not in used])
        return data.reshape([1 if axis is None else own[axis].stop - own[axis].start for axis in self.order])


@dataclass(frozen=True)
class Scene:
    """All that a worker needs to load any window. It holds no pixels."""

    config: Config
    layout: Layout
    source: Windowed
    factor: Triple
    parameters: Sequence[Mapping[str, Any]]
    mask: Companion | None
    reference: Companion | None
    noise_weights: Companion | Array | None
    notes: tuple[str, ...] = ()
    counts_networks: bool = True
    """Whether `needs` includes the memory of the networks."""
    found: Mapping[str, Path] = field(default_factory=dict)
    """The planes of a survey, as .npy files."""

    @property
    def name(self) -> str:
        """What to call it in a message."""
        return str(self.config.input)

    @property
    def shape(self) -> tuple[int, ...]:
        """Depth, rows and columns."""
        return self.layout.planes_shape[2:]

    @property
    def target(self) -> Image:
        """The output's shape, type and metadata."""
        source = as_configured(self.source.image, self.layout, self.config)
        small = self._target_of(replace(source, alpha=None), self.layout)
        alpha = None if source.alpha is None else np.zeros((), small.data.dtype)
        return hollow(replace(small, alpha=alpha), small.data.shape)

    @property
    def resized(self) -> Image | None:
        """The output at a fractional factor. It is made from `target`, which is then at the next whole one."""
        answer = fractional_layout(self.config.factor, self.layout, self.name)
        if answer is None:
            return None
        whole, one = self.layout.scaled(self.factor), (1,) * len(answer.shape)
        target, zero = self.target, np.zeros(one, np.float32)
        moved = io.upscaled(replace(blank(target, one), alpha=None), zero, whole.per_axis(whole.factor_to(answer)))
        return hollow(replace(moved, alpha=target.alpha), answer.shape)

    def needs(self, shape: Sequence[int]) -> int:
        """The bytes to restore a window of this depth, height and width."""
        layout = Layout("SZYX", (self.layout.planes_shape[1], *shape), "S" if self.layout.frames else "")
        header = io.Header(layout.shape, self.source.sketch.data.dtype, layout.axes)
        config = self.config.model_copy(update={"reference": None})
        # Any one window may be too faint for single precision.
        double = config.solver.precision == "auto" and may_need_double(header.dtype)
        solving = memory.estimate(header, layout.scaled(self.factor), config, double)
        networks = memory.for_networks(layout, config) if self.counts_networks else 0
        return solving + networks + math.prod(layout.shape) * header.dtype.itemsize

    def outline(self, choice: Choice, plane: int) -> Task:
        """A plane's decided task with zeros for its pixels, to ask the model what it does."""
        zeros = np.broadcast_to(np.float32(0), self.layout.planes_shape[1:])
        spacing = Image(self.target.data, self.layout.axes, spacing=self.target.spacing).voxel_size
        forward = forward_of(self.config, factor=self.factor, **self.parameters[plane % len(self.parameters)])
        origin = origin_of(self.source.sketch, self.layout)
        return with_choice(stated(self.config, zeros, forward, spacing=spacing, origin=origin), choice)

    def load(self, plane: int, window: Window) -> ImageInputs:
        """One window of one plane, as `pipeline.load` would give it if it were a file, but it may be all missing."""
        config = self.config
        if all(len(spans) == 1 for spans in window):
            image = self.source.read(box_of(self.layout, plane, tuple(spans[0] for spans in window)))
        else:
            data = self._joined(lambda box: self.source.read(box).data, plane, window)
            image = replace(self.source.sketch, data=data, alpha=None)
        layout = replace(self.layout, shape=image.data.shape)
        image = as_configured(image, layout, config)
        drawn = None if self.mask is None else layout.to_planes(self._joined(self.mask.read, plane, window) != 0)
        inputs = loader_of(config).assemble(image, layout, drawn, f"A tile of {self.name}")
        if self.found:
            part = (slice(plane, plane + 1), slice(None), *(slice(*spans[0]) for spans in window))
            found = {name: np.array(np.load(file, mmap_mode="r")[part]) for name, file in self.found.items()}
            inputs = loader_of(config).with_found(inputs, found)
        mask, dtype = inputs.mask, inputs.observed.dtype
        weights: Any = self.noise_weights
        if isinstance(weights, Companion):
            weights = planes_of(self._joined(weights.read, plane, window), layout, dtype)
        return replace(
            inputs,
            name=self.name,
            origin=inputs.origin._replace(corner=tuple(spans[0][0] for spans in window)),
            target=self._target_of(inputs.source, layout),
            mask=None if mask is None else np.broadcast_to(mask, (*mask.shape[:2], *layout.planes_shape[2:])),
            parameters=[self.parameters[plane % len(self.parameters)]],
            notes=self.notes,
            factor=self.factor,
            noise_weights=None if weights is None else weights.astype(dtype, copy=False),
        )

    def _target_of(self, source: Image, layout: Layout) -> Image:
        target = source
        if self.factor != (1, 1, 1):  # The metadata comes from one pixel, since `enlarged` would make them all.
            one = replace(layout, shape=(1,) * len(layout.shape))
            target = enlarged(replace(blank(source, one.shape), alpha=None), one, self.factor)
            alpha = source.alpha
            for axis, times in zip(source.axes, layout.per_axis(self.factor), strict=True):
                if alpha is not None and times > 1:
                    alpha = alpha.repeat(int(times), source.axes.replace("S", "").index(axis))
            target = replace(blank(target, layout.scaled(self.factor).shape), alpha=alpha)
        return target if self.config.dtype == "auto" else as_floats(target, self.config)

    def _joined(self, read: Callable[[Box], Array], plane: int, window: Window, region: Region = ()) -> Array:
        if len(region) == len(window):
            return read(box_of(self.layout, plane, region))
        parts = [self._joined(read, plane, window, (*region, span)) for span in window[len(region)]]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, self.layout.axes.index("ZYX"[len(region)]))


def open_scene(spec: JobSpec, scratch: Path) -> Scene:
    """Check a job from its headers. A file that cannot be read in boxes is unpacked into `scratch`, once."""
    config, name = spec.config, str(spec.config.input)
    if not config.forward.on_grid:
        raise InputError(f"{config.problem} needs all of {name} at once, so it cannot run in tiles.")
    sources = loader_of(config)
    header = io.probe(spec.series["input"]) if "input" in spec.series else sources.header()
    layout = arranged(sources.layout(header), config)
    source = _opened("input", spec, scratch)
    factor = factor_of(config.factor, layout, source.sketch.spacing, name)
    fine = layout.scaled(factor)
    if config.reference and fractional_layout(config.factor, layout, name):
        raise InputError("A fractional factor is not scored in tiles. Leave out --reference, and use `fairpd score`.")

    def companion(key: str, title: str, within: Layout, broadcast: bool) -> Companion | None:
        if key not in sources.values or (key == "mask" and not sources.has_mask(source.sketch)):
            return None
        file = _opened(key, spec, scratch)
        return Companion(file.slim(), _order(file.image, within, f"{title} {sources.name(key)}", broadcast))

    per_band = config.model.noise_weights is not None and sources.is_vector("model.noise_weights")
    return Scene(
        config,
        layout,
        source,
        factor,
        sources.parameters(fine, source.sketch, factor),
        companion("mask", "The mask", layout, True),
        companion("reference", "The reference", fine, False),
        read_noise_weights(sources, layout, np.float64)
        if per_band
        else companion("model.noise_weights", "The noise weights", layout, True),
        tuple(sources.notes),
    )


def _opened(key: str, spec: JobSpec, scratch: Path) -> Windowed:
    sources = loader_of(spec.config)
    name = sources.name(key)
    if key not in spec.series and not (key == "input" and spec.config.demosaic):
        file = None if name.lower().endswith((".csv", ".txt", ".tsv")) else windows.open_input(name)
        painted = file and file.sketch.format == "TIFF" and (file.sketch.alpha is not None or "S" in file.sketch.axes)
        levels = file and file.sketch.data.dtype.kind == "u" and math.prod(file.shape) < _MASK_READ_WHOLE
        if file and not (key == "mask" and (painted or levels)):
            return file
    try:
        header = io.probe(spec.series.get(key, name))
    except InputError:
        pass  # Reading it says why, unless it is a table.
    else:
        fix = "It cannot be read in parts: save it as Zarr, tiled TIFF, .npy or uncompressed .nii."
        memory.require(2 * math.prod(header.shape) * header.dtype.itemsize, name, fix)
    image = io.read_image(spec.series[key]) if key in spec.series else sources.image(key)
    if image.data.dtype == bool:
        image = replace(image, data=image.data.view(np.uint8))
    path = scratch / f"{key}.npy"
    if not path.exists():
        require_disk(spec.output, scratch, bytes_of(image))
        unpacking = open_array(path.with_suffix(".partial"), name, image, fresh=True)
        unpacking.write(tuple(slice(0, size) for size in image.data.shape), image.data, image.alpha)
        os.replace(path.with_suffix(".partial"), path)
    return open_array(path, name, image, fresh=False)


def _order(other: Image, layout: Layout, name: str, broadcast: bool) -> tuple[int | None, ...]:
    """How `Layout.fit` would arrange an image. It is shown a view in which each axis has a stride of its own."""
    strides = range(1, other.data.ndim + 1)
    backing = np.zeros(1 + sum(size * stride for size, stride in zip(other.data.shape, strides, strict=True)), np.uint8)
    marked = np.lib.stride_tricks.as_strided(backing, other.data.shape, strides)
    fitted = layout.fit(replace(other, data=marked), name, broadcast=broadcast)
    return tuple(stride - 1 if size > 1 else None for size, stride in zip(fitted.shape, fitted.strides, strict=True))
