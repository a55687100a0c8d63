"""Between a file's axes and the planes that are restored one by one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.policy.resolve import candidates
from fairpd_cli.imaging.task import Origin
from fairpd_cli.io import Header, Image
from fairpd_cli.pipeline.tasks import stated

_ORDER = "TCSBZYX"
_BARE = {2: "YX", 3: "ZYX", 4: "TZYX", 5: "TCZYX"}


@dataclass(frozen=True)
class Layout:
    """What each axis of an image is taken for.

    Planes have the shape (plane, channel, depth, row, column). Time points and separate channels (T, C) are planes;
    colour samples and bands (S, B) are channels, which are restored together. In a series that is restored across its
    frames, those are the channels, and all the rest are planes.
    """

    axes: str
    shape: tuple[int, ...]
    frames: str = ""
    """The letter of the axis of such frames."""
    sliced: bool = False
    """Whether each slice is a plane of its own."""

    @property
    def groups(self) -> tuple[str, str]:
        """The letters of the axes that make up the planes, and the channels."""
        return ("TCSB".replace(self.frames, ""), self.frames) if self.frames else ("TC" + "Z" * self.sliced, "SB")

    @property
    def spatial(self) -> str:
        """The letters of the spatial axes, in the file's order."""
        return "".join(axis for axis in self.axes if axis in "ZYX")

    @property
    def planes_shape(self) -> tuple[int, ...]:
        """The shape of the planes."""
        return tuple(math.prod(map(self.size, group)) for group in (*self.groups, "" if self.sliced else "Z", "Y", "X"))

    def size(self, axis: str) -> int:
        """The length of the axis with this letter, or 1 if there is none."""
        return self.shape[self.axes.index(axis)] if axis in self.axes else 1

    def to_planes(self, array: Array) -> Array:
        """An array in the file's order as planes; a view where it can be. Axes of length 1 stay so, to broadcast."""
        apart = self.groups[0]
        if any(size > 1 for size, axis in zip(array.shape, self.axes, strict=True) if axis in apart):
            full = zip(array.shape, self.shape, self.axes, strict=True)
            array = np.broadcast_to(array, [whole if axis in apart else size for size, whole, axis in full])
        return array.transpose(self._order).reshape(replace(self, shape=array.shape).planes_shape)

    def to_file(self, planes: Array) -> Array:
        """A view of whole planes in the file's order."""
        return planes.reshape([self.shape[index] for index in self._order]).transpose(np.argsort(self._order))

    def regrouped(self, planes: Array, other: "Layout") -> Array:
        """Planes of this layout, or an array that broadcasts against them, as those of another grouping of its axes."""
        if other.groups == self.groups:
            return planes
        return np.ascontiguousarray(other.to_planes(self.to_file(np.broadcast_to(planes, self.planes_shape))))

    def per_axis(self, factor: Sequence[float]) -> list[float]:
        """A (depth, row, column) factor for each of the file's axes."""
        return [factor["ZYX".index(axis)] if axis in "ZYX" else 1 for axis in self.axes]

    def scaled(self, factor: Sequence[float]) -> "Layout":
        """The layout on a grid that is `factor` times finer along depth, rows and columns."""
        sizes = zip(self.shape, self.per_axis(factor), strict=True)
        return replace(self, shape=tuple(round(size * times) for size, times in sizes))

    def resized(self, plane: Sequence[int]) -> "Layout":
        """The layout of as many planes, each of this (channel, depth, row, column) shape."""
        sizes = {axis: self.size(axis) for axis in "TC"} | dict(zip("ZYXS", (*plane[1:], plane[0]), strict=True))
        axes = "".join(axis for axis, size in sizes.items() if size > 1 or axis in "YX")
        return Layout(axes, tuple(sizes[axis] for axis in axes))

    def factor_to(self, other: "Layout") -> list[float]:
        """How many times finer another layout is along depth, rows and columns."""
        return [other.size(axis) / self.size(axis) for axis in "ZYX"]

    def in_blocks(self, factor: Sequence[int]) -> "Layout":
        """The layout cut to multiples of `factor`."""
        sizes = zip(self.shape, self.per_axis(factor), strict=True)
        return replace(self, shape=tuple(size - size % int(times) for size, times in sizes))

    def fit(self, other: Image, name: str, *, broadcast: bool = False) -> Array:
        """The data of a companion, such as a mask or a reference, in this layout's axis order.

        With `broadcast`, it may lack any axes but rows and columns, and has length 1 along those.
        """
        data, own = other.data, other.axes
        choices = [own] if other.axes_stated else []
        if broadcast and data.ndim < len(self.axes):
            choices += ["".join(axis for axis in self.axes if axis not in left) for left in ("SB", "TCSB", "TCSBZ")]
        for letters in (*choices, self.axes):
            if len(letters) != data.ndim:
                continue
            sizes = dict(zip(letters, data.shape, strict=True))
            needed = [axis for axis in _ORDER if not broadcast or axis in "YX" or sizes.get(axis, 1) > 1]
            if all(sizes.get(axis, 1) == self.size(axis) for axis in needed):
                order = sorted(range(data.ndim), key=lambda index: self.axes.find(letters[index]))
                return data.transpose(order).reshape([sizes.get(axis, 1) for axis in self.axes])
        raise InputError(
            f"{name} has the shape {data.shape}, but the image needs {self.shape}. Their sizes must agree."
        )

    @property
    def _order(self) -> list[int]:
        order = "".join(self.groups) + "ZYX"
        return sorted(range(len(self.axes)), key=lambda index: order.index(self.axes[index]))


def layout_of(header: Header, config: Config, name: str) -> Layout:
    """The file's own axes, after `axes` and `channel_axis`."""
    shape, axes = header.shape, header.axes
    if 0 in shape:
        raise InputError(f"{name} has the shape {shape}, so it holds no pixels.")
    if config.axes is not None:
        axes = config.axes
        if len(axes) != len(shape):
            raise InputError(f"axes is {axes}, but {name} has the shape {shape}. Give one letter per axis.")
    elif config.channel_axis == "none":
        if header.axes_stated or len(shape) not in _BARE:
            free = next((axis for axis in "CT" if axis not in axes), "S")
            axes = axes.replace("S", free).replace("B", free)
        else:
            axes = _BARE[len(shape)]
    elif isinstance(config.channel_axis, int):
        axes = with_channels(header, config.channel_axis, name)
    return Layout(axes, shape)


def arranged(layout: Layout, config: Config) -> Layout:
    """The layout with its frames together, if the config's prior works across them. No pixel has a say in that.

    A prior that is named takes any axis for frames. The default only takes time, and leaves films in colour alone.
    """
    stacked = [axis for axis in "TBSC" if layout.size(axis) > 1]
    if layout.frames or not stacked:
        return layout
    if config.model.prior == "auto" and (stacked[0] != "T" or layout.planes_shape[1] > 1):
        return layout
    joined = replace(layout, frames=stacked[0])
    outline = stated(config, np.broadcast_to(np.float32(0), joined.planes_shape[1:]), origin=Origin(series=True))
    return joined if candidates(outline)[0].prior.across_frames else layout


def with_channels(header: Header, index: int, name: str) -> str:
    """The axes, if the one at `index` holds channels that are restored together."""
    count = len(header.shape)
    if not -count <= index < count or count - 1 not in _BARE:
        raise InputError(f"channel_axis is {index}, but {name} has the shape {header.shape}, with no such channels.")
    index %= count
    others = header.axes[:index] + header.axes[index + 1 :]
    if not header.axes_stated or not set("YX") <= set(others) <= set("TCZYX"):
        others = _BARE[count - 1]
    return others[:index] + "S" + others[index:]
