"""Block principal pivoting (Júdice and Pires), an active-set method on the Gram matrix that needs few factors."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.linalg import blas, lapack

from fairpd_cli._types import Array
from fairpd_cli.regression.design import Design, Point

_CHANCES = 3
"""It gives up after so many exchanges in a row that leave no fewer variables on the wrong side."""
_GAIN = 0.1
"""It ends when a round fails to cut the projected gradient to this share."""
_SINGLE_RANGE = 1e15
"""Columns with lengths between this and its inverse can be multiplied in single precision."""


def pivots(design: Design, weight: float, point: Point) -> Iterator[tuple[Array, Array] | Point]:
    """After each factor, yield its x and the best x so far, or an exact point if the active set has settled.

    AᵀA has the precision of A. Each round solves for a correction from an exact gradient, and so removes the rounding
    errors of the last. Nothing more is yielded if the columns are too near to dependent for that.
    """
    gram, lengths, error = _UnitGram(design), design.lengths, np.inf
    while True:
        u, slope = point.x * lengths, (point.gradient + weight) / lengths
        before, error = error, float(np.abs(np.minimum(u, slope)).max())
        if not error < _GAIN * before:
            return
        free, best, lowest = u > slope, point.x, 0.0
        fewest, chances = len(u) + 1, _CHANCES
        while True:
            if not gram.factor(free):
                return
            d = np.where(free, 0, -u)
            d[free] = gram.solve(-(slope + gram.times(d))[free])
            wrong = np.where(free, u + d, slope + gram.times(d) + gram.rounding * np.abs(d).max()) < 0
            x, count = np.maximum(point.x + d / lengths, 0) * free, int(wrong.sum())
            if not count:
                break
            fewest, chances = (count, _CHANCES) if count < fewest else (fewest, chances - 1)
            if not chances:
                return
            d = np.maximum(d, -u)
            if (change := d @ (slope + gram.times(d) / 2)) < lowest:
                best, lowest = x, change
            free ^= wrong
            yield x, best
        yield (point := design.at(x))


class _UnitGram:
    """AᵀA for columns of unit length. Only its lower triangle is kept, in Fortran's order."""

    def __init__(self, design: Design) -> None:
        A, lengths = design.A, design.lengths
        if not (design.dense and _SINGLE_RANGE**-1 < lengths.min() <= lengths.max() < _SINGLE_RANGE):
            A = A.astype(float, copy=False)
        if design.dense:
            by_columns = A.flags.f_contiguous
            self._gram = blas.get_blas_funcs("syrk", [A])(1, A if by_columns else A.T, trans=by_columns, lower=1)
        else:
            self._gram = (A.T @ A).toarray("F")
        scales = (1 / lengths).astype(A.dtype)
        self._gram *= scales
        self._gram *= scales[:, None]
        np.fill_diagonal(self._gram, 1)  # for the sake of empty columns
        self.rounding = 10 * float(np.finfo(A.dtype).eps)
        self._times, self._substitute = blas.get_blas_funcs(("symv", "trsv"), [self._gram])
        self._free = np.zeros(0, bool)

    def times(self, d: Array) -> Array:
        size = np.abs(d).max() or 1.0
        return np.multiply(self._times(1, self._gram, d / size, lower=1), size, dtype=float)

    def factor(self, free: Array) -> bool:
        """Prepare to `solve` with these rows and columns, and tell whether they are positive definite."""
        if np.array_equal(free, self._free) or not free.any():
            return True
        chosen, self._free = np.flatnonzero(free), free.copy()
        part = self._gram.T.take(chosen, 0).take(chosen, 1).T
        self._factor, failed = lapack.get_lapack_funcs("potrf", [part])(part, lower=1, overwrite_a=1, clean=0)
        return not failed

    def solve(self, right: Array) -> Array:
        if not (size := np.abs(right).max(initial=0)):
            return right
        half = self._substitute(self._factor, right / size, lower=1)
        return np.multiply(self._substitute(self._factor, half, lower=1, trans=1), size, dtype=float)
