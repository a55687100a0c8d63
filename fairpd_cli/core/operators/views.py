"""Several views of one image, each through its own blur and sampling."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.resampling import cut, paste, sparse_filter
from fairpd_cli.core.operators.base import Operator


class Taps(NamedTuple):
    """A blur as its weights and their (depth, row, column) offsets. An oblique one fills little of its box."""

    offsets: Array
    weights: Array

    @classmethod
    def of(cls, psf: Array, least: float = 0.0) -> "Taps":
        """The convolution with a PSF of odd sides, without its entries of up to `least` times the largest."""
        kept = np.abs(psf) > least * np.abs(psf).max()
        return cls(np.ascontiguousarray(np.array(psf.shape) // 2 - np.argwhere(kept)), psf[kept] / psf[kept].sum())

    def apply(self, x: Array, out: Array | None = None) -> Array:
        """The blur of an image that is zero outside."""
        return sparse_filter(x, self.offsets, self.weights, np.empty_like(x) if out is None else out)

    def adjoint(self, x: Array, out: Array) -> Array:
        """Its adjoint."""
        return sparse_filter(x, -self.offsets, self.weights, out)


class View(NamedTuple):
    """A blur, samples of its result, and a factor on each sample."""

    blur: Taps
    scales: Array
    """Of shape (slice, row, column)."""
    planes: Array | None = None
    """As `cut` takes them. With none, the samples are the pixels."""


class Views(Operator):
    """The samples of each view, one after another along the last axis. Those of a single view keep their shape."""

    def __init__(self, shape: tuple[int, ...], views: Sequence[View]) -> None:
        samples = views[0].scales.shape if len(views) == 1 else (1, 1, sum(view.scales.size for view in views))
        super().__init__(shape, (shape[0], *samples))
        self.views = views

    def parts(self, data: Array) -> Iterator[tuple[View, Array]]:
        """Each view with its part of the data, of shape (channel, slice, row, column)."""
        end = 0
        for view in self.views:
            start, end = end, end + view.scales.size
            yield view, data.reshape(len(data), -1)[:, start:end].reshape(len(data), *view.scales.shape)

    def forward(self, x: Array, out: Array) -> None:
        for view, part in self.parts(out):
            if view.planes is None:
                view.blur.apply(x, part)
            else:
                blurred = view.blur.apply(x, self._work.get("blurred", self.domain, x.dtype))
                for volume, slices in zip(blurred, part, strict=True):
                    cut(volume, view.planes, slices)
            part *= view.scales

    def adjoint(self, y: Array, out: Array) -> None:
        spread = self._work.get("blurred", self.domain, y.dtype)
        for number, (view, part) in enumerate(self.parts(y)):
            if view.planes is None:
                np.multiply(part, view.scales, out=spread)
            else:
                spread.fill(0)
                for volume, slices in zip(spread, part, strict=True):
                    paste(slices * view.scales, view.planes, volume)
            if number:
                out += view.blur.adjoint(spread, self._work.get("share", self.domain, y.dtype))
            else:
                view.blur.adjoint(spread, out)

    @cached_property
    def density(self) -> Array:
        """The row sums of |K|ᵀ|K|, for one channel: how much is known about each pixel."""
        views = [view._replace(blur=Taps(view.blur.offsets, np.abs(view.blur.weights))) for view in self.views]
        plain, ones = Views((1, *self.domain[1:]), views), np.ones((1, *self.domain[1:]), np.float32)
        plain.adjoint(plain(ones), ones)
        return ones

    @cached_property
    def norm(self) -> float:
        """By Gershgorin's theorem."""
        return math.sqrt(float(self.density.max())) or 1.0
