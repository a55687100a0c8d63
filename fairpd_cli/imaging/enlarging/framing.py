"""Enlarging is solved at a whole factor, within a frame that mirrors. This turns other cases into that."""

from dataclasses import dataclass

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.enlarging.labels import enlarge_values
from fairpd_cli.imaging.enlarging.resampling import LANCZOS, nearest, resample
from fairpd_cli.imaging.substitution import Substitution
from fairpd_cli.imaging.task import Task

_MARGIN = 16
"""Small pixels: past the reach of the enlarging network, and a whole number of JPEG blocks."""
_STEEPEST_JOIN = 2.0
"""Times the largest step between other neighbouring rows. Past it, the two ends of an axis do not belong together."""


@dataclass(frozen=True)
class Framing(Substitution):
    """A periodic picture is continued past its ends. A fractional factor is reached from the next whole one."""

    sizes: tuple[int, ...] | None = None
    """The depth, rows and columns of the answer, if they are not those of the whole factor."""
    periodic: bool = False
    labels: bool = False
    """Whether the values are classes, which must not be blended."""

    def solved(self, stated: Task) -> Task:
        if not self.periodic:
            return stated
        margins = self._margins(stated)
        mask = None if stated.mask is None else _wrapped(stated.mask, margins)
        return stated.with_data(values=_wrapped(stated.observed, margins), mask=mask).with_forward(boundary="reflect")

    def unknown(self, stated: Task, image: Array) -> Array:
        whole = _picked(image, stated.shape[1:])
        return _wrapped(whole, np.multiply(self._margins(stated), stated.forward.decimation or 1))

    def answer(self, stated: Task, x: Array) -> Array:
        margins = [(padded - size) // 2 for padded, size in zip(x.shape[1:], stated.shape[1:], strict=True)]
        x = x[:, *(slice(margin, margin + size) for margin, size in zip(margins, stated.shape[1:], strict=True))]
        if self.sizes is None:
            return np.ascontiguousarray(x)
        if self.labels and stated.mask is None and not self.periodic:  # Picking pixels would roughen the borders.
            return enlarge_values(stated.observed, self.sizes)
        if self.labels:
            return _picked(x, self.sizes)
        return resample(x, self.sizes, LANCZOS, tuple(margin > 0 for margin in margins)).clip(x.min(), x.max())

    def _margins(self, stated: Task) -> list[int]:
        factors = enumerate(stated.forward.decimation or (), 1)
        return [_MARGIN * (self.periodic and times > 1 and joins(stated.observed, axis)) for axis, times in factors]


def joins(values: Array, axis: int) -> bool:
    """Whether the two ends of an axis meet as other neighbours do. A panorama's top and bottom do not."""
    lines = np.moveaxis(values, axis, 0)
    steps = [np.abs(lines[at] - lines[at - 1]).mean(dtype=float) for at in range(len(lines))]
    return len(lines) > 1 and bool(steps[0] <= _STEEPEST_JOIN * max(steps[1:]))


def _picked(image: Array, sizes: tuple[int, ...]) -> Array:
    return image[np.ix_(*map(nearest, image.shape, (len(image), *sizes)))]


def _wrapped(array: Array, margins: Array | list[int]) -> Array:
    return np.pad(array, [(0, 0), *((margin, margin) for margin in margins)], "wrap")
