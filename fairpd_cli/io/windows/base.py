"""An image whose pixels stay on disk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.io import guard, nodata
from fairpd_cli.io.image import Image, arranged, native, rescaled, with_alpha

Box = tuple[slice, ...]
"""A start and a stop for each axis."""


class Store(Protocol):
    """An array on disk. It is small when pickled, and holds no file open."""

    def read(self, box: Sequence[slice]) -> Array: ...

    def write(self, box: Sequence[slice], values: Array) -> None: ...


@dataclass(frozen=True)
class Windowed:
    """A store, and what it means."""

    name: str
    store: Store
    stored_axes: str
    """Those of the store. Alpha is the last sample along S."""
    shape: tuple[int, ...]
    sketch: Image
    """The image with one value along each axis, so that it costs nothing to send."""
    scaling: tuple[float, ...] = ()
    """The slope and intercept that turn stored values into the image's."""

    @classmethod
    def of(cls, name: object, store: Store, stored_axes: str, image: Image) -> "Windowed":
        """For a store that holds the pixels of this image."""
        return cls(str(name), store, stored_axes, image.data.shape, hollow(image, (1,) * image.data.ndim))

    @property
    def image(self) -> Image:
        """The image, with zeros that take no memory for its pixels."""
        return hollow(self.sketch, self.shape)

    def slim(self) -> "Windowed":
        """Without the metadata that pixels do not need, which can run to megabytes."""
        return replace(self, sketch=replace(self.sketch, meta={}))

    def read(self, box: Box) -> Image:
        """A part of the image. It has all the samples along S, whatever the box says."""
        sketch = self.sketch
        with guard.reading(self.name, sketch.format or "image"):
            data, alpha = native(self.store.read(self._stored(box)), self.name), None
        if sketch.alpha is not None:
            axis = self.stored_axes.index("S")
            data, alpha = np.delete(data, -1, axis), data.take(-1, axis)
        if self.scaling:
            data = rescaled(data, *self.scaling)
        part = arranged(Image(data, self.stored_axes, alpha=alpha), sketch.axes)
        return nodata.unified(replace(sketch, data=part.data, alpha=part.alpha))

    def write(self, box: Box, data: Array, alpha: Array | None) -> None:
        """Store a part of the image."""
        part = Image(data, self.sketch.axes, alpha=None if self.sketch.alpha is None else alpha)
        self.store.write(self._stored(box), with_alpha(arranged(part, self.stored_axes)))

    def _stored(self, box: Box) -> Box:
        parts = dict(zip(self.sketch.axes, box, strict=True))
        if "S" in self.stored_axes:
            parts["S"] = slice(0, self.image.size("S") + (self.sketch.alpha is not None))
        return tuple(parts.get(axis, slice(0, 1)) for axis in self.stored_axes)


def hollow(image: Image, shape: Sequence[int]) -> Image:
    """The image in this shape, with zeros that take no memory for its pixels and its alpha."""

    def zeros(like: Array, sizes: Sequence[int]) -> Any:
        return np.broadcast_to(np.zeros((), like.dtype), tuple(sizes))

    flat = [size for size, axis in zip(shape, image.axes, strict=True) if axis != "S"]
    return replace(
        image, data=zeros(image.data, shape), alpha=None if image.alpha is None else zeros(image.alpha, flat)
    )


def sizes_of(box: Sequence[slice]) -> list[int]:
    """The shape of a box."""
    return [part.stop - part.start for part in box]
