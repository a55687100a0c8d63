"""A banded matrix applied along one axis of an array: the building block of separable filters."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.threads import each, spread

# `Band.product` takes so many outputs at a time, from about so many values.
_BLOCK, _VALUES_AT_ONCE = 32, 1 << 17


@dataclass(frozen=True)
class Band:
    """Output i is Σₖ weights[i, k] · input[sources[i, k]].

    Outputs in `range(*plain)` all have the same weights on consecutive inputs, which lets that stretch be vectorised.
    """

    sources: Array
    weights: Array
    plain: tuple[int, int] = (0, 0)
    _blocks: dict[tuple[int, np.dtype], tuple[Any, Array]] = field(default_factory=dict, init=False, repr=False)
    _tables: dict[tuple[bool, np.dtype], tuple[Array, Array]] = field(default_factory=dict, init=False, repr=False)

    def tables(self, transposed: bool, dtype: np.dtype) -> tuple[Array, Array]:
        """The sources and the weights as a kernel takes them."""
        if (transposed, dtype) not in self._tables:
            sources, weights = (a.T if transposed else a for a in (self.sources, self.weights))
            self._tables[transposed, dtype] = np.ascontiguousarray(sources), np.ascontiguousarray(weights, dtype)
        return self._tables[transposed, dtype]

    def product(self, x: Array, axis: int) -> Array:
        """The band along an axis of finite values, as dense blocks. For one use, that is quicker than loading Numba."""
        axis, size = axis % x.ndim, len(self.sources)
        lines = x.reshape(math.prod(x.shape[:axis]), x.shape[axis], -1)
        out = np.empty((len(lines), size, lines.shape[2]), x.dtype)
        step = _BLOCK * max(_VALUES_AT_ONCE * size // (_BLOCK * max(out.size, 1)), 1)

        def multiply(start: int) -> None:
            for first in range(start, min(start + step, size), _BLOCK):
                read, matrix = self._block(first, x.dtype)
                if lines.shape[2] == 1:
                    np.matmul(lines[:, read, 0], matrix.T, out=out[:, first : first + _BLOCK, 0])
                else:
                    np.matmul(matrix, lines[:, read], out=out[:, first : first + _BLOCK])

        each(multiply, range(0, size, step))
        return out.reshape(*x.shape[:axis], size, *x.shape[axis + 1 :])

    def _block(self, first: int, dtype: np.dtype) -> tuple[Any, Array]:
        """The inputs that a block of outputs reads, and its matrix."""
        if (first, dtype) not in self._blocks:
            weights = self.weights[first : first + _BLOCK]
            rows, slots = np.nonzero(weights)
            read, columns = np.unique(self.sources[first + rows, slots], return_inverse=True)
            matrix = np.zeros((len(weights), len(read)), dtype)
            np.add.at(matrix, (rows, columns), weights[rows, slots].astype(dtype))
            is_run = len(read) and read[-1] - read[0] == len(read) - 1
            self._blocks[first, dtype] = slice(read[0], read[-1] + 1) if is_run else read, matrix
        return self._blocks[first, dtype]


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
