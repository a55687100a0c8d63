"""The second derivative of an image along the edges of a guide."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import curvature as kernels
from fairpd_cli.core.kernels.threads import spread
from fairpd_cli.core.operators.base import Operator
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.operators.separable import AxisMap, Separable

# The Gaussian window of the structure tensor, in pixels. On Set12, 2 is best for random loss and 3 for scratches.
_WINDOW = 2.5
# Spans are made of blocks of this many pixels, two vectors of the processor.
_BLOCK = 16


class Spans:
    """Stretches of an image's lines that cover the `wanted` pixels, or else all, for the curvature kernels."""

    def __init__(self, shape: tuple[int, ...], wanted: Array | None = None) -> None:
        channels, depth, rows, columns = shape
        # The first and last columns are spans of their own, since their neighbours differ.
        cuts = np.unique([0, *range(1, columns, columns if wanted is None else _BLOCK), columns - 1, columns])
        if wanted is None:
            blocks = np.ones((depth * rows, len(cuts) - 1), bool)
        else:
            blocks = np.logical_or.reduceat(wanted.reshape(-1, columns), cuts[:-1], axis=1)
        joined = np.pad(blocks[:, :-1] & blocks[:, 1:], ((0, 0), (1, 1)))
        joined[:, [1, -2]] = False
        line, start = np.nonzero(blocks & ~joined[:, :-1])
        start, stop = cuts[start], cuts[np.nonzero(blocks & ~joined[:, 1:])[1] + 1]
        z, y = np.divmod(line, rows)
        strides = np.array([1, columns, rows * columns])
        behind = -strides * np.column_stack([start > 0, y > 0, z > 0])
        ahead = strides * np.column_stack([stop < columns, y < rows - 1, z < depth - 1])
        self.table = np.column_stack([line * columns + start, stop - start, behind, ahead])
        self.values = channels * int((stop - start).sum())

    def run(self, kernel: Callable[..., Any], *args: Array) -> None:
        """Call a kernel on every span. Images among the arguments are passed with their pixels flattened."""
        flat = (a.reshape(len(a), -1) if a.ndim == 4 else a for a in args)
        spread(kernel, len(self.table), 3 * self.values, self.table, *flat)


class Curvature(Operator):
    """x ↦ trace(D · Hessian of x) at each pixel, with reflected borders.

    D is the inverse of the guide's structure tensor, scaled to a Frobenius norm of 1. Along an edge of the guide this
    is the second derivative in the edge's direction; where no direction stands out it is a multiple of the Laplacian.
    D does not depend on the guide's scale or offset.
    """

    def __init__(self, guide: Array, spacing: tuple[float, ...] = (1.0, 1.0, 1.0), width: float = _WINDOW) -> None:
        super().__init__(guide.shape, guide.shape)
        self._spans, gradient = Spans(guide.shape), Gradient(guide.shape, spacing)
        self.weights = weights = gradient.weights[: gradient.codomain[0]]
        structure = np.zeros((math.comb(len(weights) + 1, 2), *guide.shape[1:]), guide.dtype)
        self._spans.run(kernels.add_structure, structure, guide, weights.astype(guide.dtype))
        windows = {3 - a: AxisMap(guide.shape[3 - a], window(w, width), "reflect") for a, w in enumerate(weights) if w}
        smooth = Separable((1, *guide.shape[1:]), windows)
        for plane in structure:
            plane[...] = smooth(plane[None])[0]
        self._spans.run(kernels.invert_structure, structure, weights)
        self._field = structure
        self.norm = curvature_norm(weights)

    def _field_for(self, x: Array) -> Array:
        self._field = self._field.astype(x.dtype, copy=False)
        return self._field

    def forward(self, x: Array, out: Array, spans: Spans | None = None) -> None:
        (spans or self._spans).run(kernels.curvature, out, x, self._field_for(x))

    def adjoint(self, y: Array, out: Array, spans: Spans | None = None) -> None:
        (spans or self._spans).run(kernels.curvature_adjoint, out, y, self._field_for(y))


def curvature_norm(weights: Array) -> float:
    """|trace(DH)| ≤ ‖H‖, and the Hessian is largest on a checkerboard."""
    return 4 * max(math.hypot(*weights**2), 1.0)


def window(fineness: float, width: float = _WINDOW) -> Array:
    """The structure tensor's window along an axis, whose voxels are this fine beside the finest."""
    width *= fineness
    reach = math.ceil(2.5 * width)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.asarray(taps / taps.sum())
