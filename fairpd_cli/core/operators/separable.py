"""Maps that act on each axis in turn: separable blurs and down-sampling."""

import math
from functools import cached_property

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.banded import Band, apply_band
from fairpd_cli.core.operators.base import Operator, lanczos_norm


def source_indices(size: int, taps: int, boundary: str) -> Array:
    """For each place of an axis padded for a filter of `taps`, the index that it is read from."""
    if boundary == "open":
        return np.arange(size + taps - 1)
    mode = "wrap" if boundary == "periodic" else "symmetric"
    return np.pad(np.arange(size), (taps - 1 - taps // 2, taps // 2), mode)  # type: ignore[call-overload]


class AxisMap:
    """Convolution along an axis of `size`, centred at `len(taps) // 2`, then the mean of each `factor` values."""

    def __init__(self, size: int, taps: Array, boundary: str, factor: int = 1) -> None:
        padded = source_indices(size, len(taps), boundary)
        window = np.convolve(taps[::-1], np.full(factor, 1 / factor))
        self.inputs, self.outputs = int(padded.max()) + 1, size // factor
        rows, offsets = np.indices((self.outputs, len(window))).reshape(2, -1)
        columns, values = padded[rows * factor + offsets], window[offsets]
        self.forward = _band(rows, columns, values, self.outputs)
        self.adjoint = _band(columns, rows, values, self.inputs)
        column_sums = np.bincount(columns, np.abs(values))
        self.norm_bound = math.sqrt(np.abs(window).sum() * column_sums.max())  # Schur's test
        self.bound_is_tight = window.min() >= 0 and column_sums.max() * factor < 1.001


def _band(rows: Array, columns: Array, values: Array, size: int) -> Band:
    width = int(columns.max()) + 1
    places, inverse = np.unique(rows * width + columns, return_inverse=True)
    rows, columns = np.divmod(places, width)
    slots = np.arange(len(rows)) - np.searchsorted(rows, rows)
    sources, weights = np.zeros((size, slots.max() + 1), np.uint32), np.zeros((size, slots.max() + 1))
    sources[rows, slots], weights[rows, slots] = columns, np.bincount(inverse, values)
    middle = size // 2
    shifted = sources.astype(np.int64) - np.arange(size)[:, None]
    odd = np.flatnonzero(((shifted != shifted[middle]) | (weights != weights[middle])).any(axis=1))
    start, stop = int(odd[odd < middle].max(initial=-1)) + 1, int(odd[odd > middle].min(initial=size))
    return Band(sources, weights, (start, stop))


class Separable(Operator):
    """One `AxisMap` for each of some axes of an array of shape `domain`."""

    def __init__(self, domain: tuple[int, ...], maps: dict[int, AxisMap]) -> None:
        super().__init__(domain, tuple(maps[i].outputs if i in maps else n for i, n in enumerate(domain)))
        # The last axis is the slowest to filter, so it is done on the smallest array.
        self.maps = dict(sorted(maps.items()))

    def forward(self, x: Array, out: Array) -> None:
        self._chain([(axis, along.forward) for axis, along in self.maps.items()], x, out)

    def adjoint(self, y: Array, out: Array) -> None:
        self._chain([(axis, along.adjoint) for axis, along in reversed(self.maps.items())], y, out)

    def once(self, x: Array) -> Array:
        for axis, along in self.maps.items():
            x = along.forward.product(x, axis)
        return x if self.maps else x.copy()

    def _chain(self, bands: list[tuple[int, Band]], x: Array, out: Array) -> None:
        if not bands:
            np.copyto(out, x)
        for left, (axis, band) in zip(range(len(bands) - 1, -1, -1), bands, strict=True):
            shape = (*x.shape[:axis], len(band.sources), *x.shape[axis + 1 :])
            target = self._work.get((left % 2, shape), shape, x.dtype) if left else out
            apply_band(band, axis, x, target)
            x = target

    @cached_property
    def norm(self) -> float:
        """The product of the axes' norms."""
        return math.prod(
            along.norm_bound
            if along.bound_is_tight
            else min(along.norm_bound, lanczos_norm(Separable((along.inputs,), {0: along})))
            for along in self.maps.values()
        )
