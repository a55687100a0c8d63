"""The inputs that are to be fused, their masks, and what the user is told about them."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fairpd_cli import io
from fairpd_cli._types import Array
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.fusion.fit import Fit
from fairpd_cli.io import Image
from fairpd_cli.io.several import images_in, with_slices
from fairpd_cli.pipeline.load import memory, mosaics
from fairpd_cli.pipeline.load.images import as_configured
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.layout import Layout, layout_of
from fairpd_cli.pipeline.load.pixels import absent_values, bare, blank, hidden, union
from fairpd_cli.pipeline.load.sources import Sources, real_array

_SHORTEST = 8


@dataclass(frozen=True, eq=False)
class Member:
    """One frame or volume."""

    name: str
    image: Image
    region: Array | None = None
    """(depth, row, column), true where it is to be aligned."""

    @property
    def layout(self) -> Layout:
        """That of its file."""
        return Layout(self.image.axes, self.image.data.shape)

    @property
    def stored(self) -> Array:
        """(channel, depth, row, column), in the file's type."""
        return self._joined(self.layout.to_planes(self.image.data))

    @property
    def absent(self) -> Array | None:
        """(depth, row, column), true where a channel is NaN, infinite, no-data or transparent."""
        planes = union(absent_values(self.image, self.layout), hidden(self.image, self.layout))
        return None if planes is None else np.asarray(planes.any((0, 1)))

    @property
    def is_volume(self) -> bool:
        """Whether it has depth."""
        return self.image.size("Z") > 1

    @property
    def kind(self) -> str:
        """In words."""
        count, noun = len(self.stored), "volume" if self.is_volume else "picture"
        return f"a grey {noun}" if count == 1 else f"a {noun} of {count} channels"

    @staticmethod
    def _joined(planes: Array) -> Array:
        return planes.reshape(-1, *planes.shape[2:])


def read(sources: Sources) -> list[Member]:
    """Every frame or volume that the config names, or that was handed over."""
    config, found, seen = sources.config, [], set()
    named = config.input if isinstance(config.input, list) else [str(config.input)]
    items = sources.given["input"] if "input" in sources.given else images_in(named)
    files = with_slices([item for item in items if isinstance(item, str)])
    for number, item in enumerate(items, 1):
        name = item if isinstance(item, str) else f"input {number}"
        if isinstance(item, str):
            if name not in files:
                continue
            if (real := os.path.realpath(name)) in seen:
                warnings.warn(f"{name} is named twice, and is used once.", FairpdWarning, 2)
                continue
            seen.add(real)
            memory.require_room(io.probe(files[name], variable=config.variable), name)
        image = (
            io.read_image(files[name], variable=config.variable) if isinstance(item, str) else _handed_over(item, name)
        )
        if name not in named and re.match(r"fairpd \S+ fuse\b", str(image.meta.get("software"))):
            sources.notes.append(f"{name} is an earlier result of fuse, and is passed over.")
            continue
        found += split(sources, name, image)
    return found


def _handed_over(item: Any, name: str) -> Image:
    return item if isinstance(item, Image) else io.from_array(real_array(item, name), name)


def split(sources: Sources, name: str, image: Image) -> list[Member]:
    """A file's time points."""
    image = as_configured(image, layout_of(image.header, sources.config, name), sources.config)
    count = image.size("T")
    images = [_time_point(image, index) for index in range(count)] if "T" in image.axes else [image]
    # Moving a mosaic would mix its colours.
    images = [mosaics.interpolated(one, name) if one.mosaic and one.axes == "YX" else one for one in images]
    return [Member(name + f"[{index}]" * (count > 1), replace(one, mosaic=None)) for index, one in enumerate(images)]


def _time_point(image: Image, index: int) -> Image:
    def part(array: Array, axes: str) -> Array:
        return np.moveaxis(array, axes.index("T"), 0)[index]

    axes = image.axes.replace("T", "")
    alpha = None if image.alpha is None else part(image.alpha, image.axes.replace("S", ""))
    meta = {key: value for key, value in image.meta.items() if key not in ("durations", "loop", "_read_axes")}
    spacing = tuple(map(image.step, axes))
    return replace(image, data=part(image.data, image.axes), axes=axes, alpha=alpha, spacing=spacing, meta=meta)


def check_alike(members: Sequence[Member]) -> None:
    """Refuse a single input, and inputs of mixed kinds."""
    if len(members) < 2:
        only = f"{members[0].name} is only one" if members else "there are none"
        series = members and members[0].is_volume and members[0].image.affine is None
        fix = "If it is a series of frames, add --axes TYX." if series else "For one, use denoise or upscale."
        raise InputError(f"fuse needs two or more inputs, and {only}. {fix}")
    first = members[0]
    for member in members:
        if member.kind != first.kind:
            raise InputError(
                f"{first.name} is {first.kind}, and {member.name} is {member.kind}. Fuse inputs of one kind."
            )
        if min(member.stored.shape[2:]) < _SHORTEST and not member.is_volume:
            raise InputError(f"{member.name} is under {_SHORTEST} pixels on a side, which is too small to align.")


def with_masks(sources: Sources, members: list[Member]) -> list[Member]:
    """The members with the regions to align them on."""
    named = sources.config.mask
    masks = sources.given.get("mask") or ([] if named is None else named if isinstance(named, list) else [named])
    if len(masks) not in (0, 1, len(members)):
        raise InputError(
            f"There are {len(members)} inputs and {len(masks)} masks. Give one for each, or one for the first."
        )
    for index, (member, mask) in enumerate(zip(members, masks, strict=False)):
        name = f"The mask {mask}" if isinstance(mask, str) else f"Mask {index + 1}"
        image = io.read_mask(mask) if isinstance(mask, str) else _handed_over(mask, name)
        drawn = member.layout.to_planes(member.layout.fit(image, name, broadcast=True) != 0).any((0, 1))
        if not drawn.any():
            raise InputError(f"{name} is empty. Non-zero marks the region to align on.")
        members[index] = replace(member, region=np.broadcast_to(drawn, member.stored.shape[1:]))
    return members


def unrelated(members: Sequence[Member], hint: str) -> InputError:
    """The error for inputs of which no two can be aligned."""
    others = members[1].name if len(members) == 2 else f"the other {len(members) - 1} inputs"
    return InputError(
        f"{members[0].name} and {others} cannot be aligned: they show different subjects, or too little of one. {hint}"
    )


def inputs_of(
    members: Sequence[Member], agreements: Sequence[float | None], used: Sequence[bool], fit: Fit, target: Image
) -> ImageInputs:
    """The loaded problem. `fit` describes the members that are `used`, and a warning names each of the others."""
    described, rows = iter(fit.inputs), []
    first = members[list(used).index(True)]
    for member, agreement, is_used in zip(members, agreements, used, strict=True):
        if not is_used:
            warnings.warn(f"{member.name} cannot be aligned with {first.name}, and is left out.", FairpdWarning, 2)
        found = next(described) if is_used else {"weight": 0.0, "motion": None}
        rows.append({"name": member.name, "used": is_used, "agreement": agreement, **found})
    affine = {} if target.affine is None else {"affine": target.affine.tolist()}
    layout, stored = Layout("SZYX", fit.data.shape), target.data.dtype
    answer = Layout(target.axes, target.data.shape, frames="C" * ("C" in target.axes))
    return ImageInputs(
        first.name,
        fit.data[None],
        layout,
        blank(bare(layout), dtype=stored),
        target,
        bounds=None if stored.kind != "u" else (0.0, 1.0 if stored.itemsize == 1 else np.inf),
        nodata=None if fit.blank is None else fit.blank[None, None, None],
        parameters=[{"views": fit.operator, "noise": fit.sigma, "found": {"inputs": rows, **affine}}],
        answer_layout=answer,
    )
