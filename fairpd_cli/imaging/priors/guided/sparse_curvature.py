"""The guided prior's energy around the few holes of a flat picture."""

import math
from functools import cached_property

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import sparse_curvature
from fairpd_cli.core.kernels.curvature import invert_structure
from fairpd_cli.core.kernels.sparse_curvature import GROUP, REACH
from fairpd_cli.core.kernels.threads import spread, threads_for
from fairpd_cli.core.kernels.vector import dot
from fairpd_cli.core.operators.curvature import curvature_norm, window
from fairpd_cli.core.terms.base import Smooth


class Surroundings:
    """A list of a picture's missing pixels, then their neighbours, whose terms they enter, and then theirs."""

    def __init__(self, missing: Array) -> None:
        self._shape, self._listed, self.holes = missing.shape, missing.flatten(), np.flatnonzero(missing)
        self.ring = np.concatenate([self.holes, _unlisted(self._squares(self.holes), self._listed)])

    @cached_property
    def places(self) -> Array:
        """The whole list, as flat places in the picture."""
        return np.concatenate([self.ring, _unlisted(self._squares(self.ring), self._listed)])

    @cached_property
    def table(self) -> Array:
        """The square around each pixel of the ring, as places in the list."""
        numbers = np.empty(self._listed.size, np.int32)
        numbers[self.places] = np.arange(len(self.places))
        return numbers[self._squares(self.ring)]

    def _squares(self, places: Array) -> Array:
        rows, columns = (
            (index + np.arange(-1, 2)[:, None]).clip(0, size - 1)
            for index, size in zip(np.divmod(places, self._shape[1]), self._shape, strict=True)
        )
        return np.ascontiguousarray((rows[:, None] * self._shape[1] + columns).reshape(9, -1).T)

    def gather(self, image: Array, places: Array) -> Array:
        """An image's values at these places, with the channels in groups."""
        values = np.zeros((-(-len(image) // GROUP), len(places), GROUP), image.dtype)
        rows, columns = np.divmod(places, self._shape[1])
        for c, channel in enumerate(image):
            values[c // GROUP, :, c % GROUP] = channel[0][rows, columns]
        return values

    def fill(self, image: Array, values: Array) -> Array:
        """Write listed values into the image's holes, and return it."""
        for c, channel in enumerate(image):
            channel.ravel()[self.holes] = values[c // GROUP, : len(self.holes), c % GROUP]
        return image


def _unlisted(places: Array, listed_already: Array) -> Array:
    fresh = np.zeros_like(listed_already)
    fresh[places] = True
    fresh = np.flatnonzero(fresh)
    fresh = fresh[~listed_already[fresh]]
    listed_already[fresh] = True
    return fresh


class SparseCurvature(Smooth):
    """½‖Kx‖² + (tension/2)‖∇x‖² for the `Curvature` K of a guide, without the terms that no missing pixel enters."""

    applications = 4

    def __init__(self, guide: Array, around: Surroundings, weights: Array, tension: float) -> None:
        self._table, self._tension, self._norm = around.table, tension * weights**2, curvature_norm(weights)
        along, down = (np.pad(taps, REACH - len(taps) // 2) for taps in map(window, weights))
        taps = np.outer(down, [*along, 0]).astype(guide.dtype)
        self._field, work = np.empty((3, len(around.ring)), guide.dtype), 100 * len(guide) * len(around.ring)
        scratch = np.empty((threads_for(work), 64), guide.dtype)
        spread(sparse_curvature.structure, len(scratch), work, self._field, guide, around.ring, taps, scratch)
        self._field *= np.array([[weights[0] ** 2], [weights[1] ** 2], [math.prod(weights)]], guide.dtype)
        invert_structure(0, 1, np.array([[0, len(around.ring)]]), self._field, weights)

    @property
    def lipschitz(self) -> float:
        return self._norm**2 + 4 * float(self._tension.sum())

    def value(self, x: Array) -> float:
        slope = np.empty_like(x)
        self.gradient(x, slope)
        return dot(x - x[:, :1], slope) / 2  # It is a quadratic form that takes no notice of a constant.

    def gradient(self, x: Array, out: Array) -> None:
        self._field = self._field.astype(x.dtype, copy=False)
        out.fill(0)
        for slope, values in zip(out, x, strict=True):
            sparse_curvature.add_gradient(slope, values, self._table, self._field, self._tension.astype(x.dtype))
