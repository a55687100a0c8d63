"""A banded matrix applied along one axis of an array: the building block of separable filters."""

import math
from dataclasses import dataclass, field

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.threads import spread


@dataclass(frozen=True)
class Band:
    """Output i is Σₖ weights[i, k] · input[sources[i, k]].

    Outputs in `range(*plain)` all have the same weights on consecutive inputs, which lets that stretch be vectorised.
    """

    sources: Array
    weights: Array
    plain: tuple[int, int]
    _tables: dict[tuple[bool, np.dtype], tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)

    def tables(self, transposed: bool, dtype: np.dtype) -> tuple[Array, Array]:
        """The sources and the weights as a kernel takes them."""
        if (transposed, dtype) not in self._tables:
            sources, weights = (a.T if transposed else a for a in (self.sources, self.weights))
            self._tables[transposed, dtype] = np.ascontiguousarray(sources), np.ascontiguousarray(weights, dtype)
        return self._tables[transposed, dtype]


@lean_kernel
def _across(first: int, last: int, out: Array, x: Array, sources: Array, weights: Array) -> None:
    size, taps = sources.shape
    for line in range(first, last):
        outer, i = line // size, line % size
        target = out[outer, i]
        for j in range(target.size):
            target[j] = 0
        for k in range(0, taps - 1, 2):
            a, u, b, v = weights[i, k], x[outer, sources[i, k]], weights[i, k + 1], x[outer, sources[i, k + 1]]
            for j in range(target.size):
                target[j] += a * u[j] + b * v[j]
        if taps % 2:
            a, u = weights[i, taps - 1], x[outer, sources[i, taps - 1]]
            for j in range(target.size):
                target[j] += a * u[j]


@lean_kernel
def _along(first: int, last: int, out: Array, x: Array, sources: Array, weights: Array, start: int, stop: int) -> None:
    taps, size = sources.shape
    for line in range(first, last):
        target, row = out[line], x[line]
        for i in range(size):
            target[i] = 0
        for k in range(taps):
            for begin, end in ((0, start), (stop, size)):
                edge, places, factors = target[begin:end], sources[k, begin:end], weights[k, begin:end]
                for i in range(edge.size):
                    edge[i] += factors[i] * row[places[i]]
            if stop > start:
                middle, a, u = target[start:stop], weights[k, start], row[sources[k, start] :]
                for i in range(middle.size):
                    middle[i] += a * u[i]


def apply_band(band: Band, axis: int, x: Array, out: Array) -> None:
    """Apply the band along `axis` of x."""
    outer, work = math.prod(x.shape[:axis]), out.size * band.sources.shape[1] / 2
    if axis == x.ndim - 1:
        sources, weights = band.tables(True, x.dtype)
        spread(_along, outer, work, out.reshape(outer, -1), x.reshape(outer, -1), sources, weights, *band.plain)
    else:
        target, source = (a.reshape(outer, a.shape[axis], -1) for a in (out, x))
        spread(_across, outer * out.shape[axis], work, target, source, *band.tables(False, x.dtype))
