"""The shift-invariant (undecimated) Haar wavelet transform."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import scipy.fft

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import haar
from fairpd_cli.core.kernels.threads import spread
from fairpd_cli.core.kernels.vector import flat
from fairpd_cli.core.operators.base import Operator


class HaarFrame(Operator):
    """The details of a (channel, depth, row, column) image, with shape (level, band, channel, depth, row, column).

    Level j holds differences between neighbouring blocks of 2ʲ pixels a side, at every position: three bands for a flat
    picture and seven for a volume. They belong to a Parseval frame, so the norm is at most 1. The coarsest means are
    left out, and so are differences across the image's edge. With `decorrelate`, the channels first go through
    a cosine transform, which turns colours into a brightness and two differences.
    """

    norm = 1.0

    def __init__(self, shape: tuple[int, ...], levels: int, decorrelate: bool = False) -> None:
        self._decorrelate = decorrelate and shape[0] > 1
        self._axes = [axis for axis in (1, 2, 3) if shape[axis] > 1] or [3]
        super().__init__(shape, (levels, 2 ** len(self._axes) - 1, *shape))

    def forward(self, x: Array, out: Array) -> None:
        if self._decorrelate:
            x = scipy.fft.dct(x, axis=0, norm="ortho")
        for step in self._splits(x, out):
            self._run(haar.split, *step)

    def adjoint(self, y: Array, out: Array) -> None:
        steps = list(self._splits(out, y))
        self._means(len(y) - 1, y).fill(0)
        for step in reversed(steps):
            self._run(haar.merge, *step)
        if self._decorrelate:
            out[...] = scipy.fft.idct(out, axis=0, norm="ortho")

    def _means(self, level: int, like: Array) -> Array:
        return self._work.get(("means", level % 2), self.domain, like.dtype)

    def _splits(self, x: Array, details: Array) -> Iterator[tuple[Array, Array, Array, int, int]]:
        """The whole, its low and high halves, the axis and the level of every split, from the finest level on."""
        for level, bands in enumerate(details):
            wholes = [x]
            for axis in self._axes:
                if axis == self._axes[-1]:
                    halves = [self._means(level, x), *bands]
                else:
                    halves = [self._work.get((axis, i), self.domain, x.dtype) for i in range(2 * len(wholes))]
                for whole, low, high in zip(wholes, halves[::2], halves[1::2], strict=True):
                    yield whole, low, high, axis, level
                wholes = halves
            x = wholes[0]

    def _run(self, kernel: Callable[..., Any], x: Array, low: Array, high: Array, axis: int, level: int) -> None:
        size, stride = self.domain[axis], math.prod(self.domain[axis + 1 :])
        length, lag, blind = size * stride, 2**level % size * stride, min(2 ** (level + 1) - 1, size) * stride
        arrays = flat(x), flat(low), flat(high)
        spread(kernel, x.size // length, 2 * x.size, *arrays, length, lag, blind, x.dtype.type(0.5))
