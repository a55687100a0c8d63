"""A blur that varies across a flat picture: a few convolutions, mixed by smooth weights (Hirsch et al. 2010)."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.operators.base import Operator, lanczos_norm
from fairpd_cli.core.operators.blur import FourierBlur
from fairpd_cli.core.operators.separable import source_indices

Part = tuple[Array, tuple[int, int], Array]
"""A flat kernel, the first row and column of the box in which it counts, and its share of each pixel there."""


class VaryingBlur(Operator):
    """Σ share · (kernel ∗ x). The kernels are of one size, and the shares add up to 1 at every pixel.

    Each convolution covers only its own box, and only as much of the kernel as is not zero.
    """

    def __init__(self, shape: tuple[int, ...], parts: Sequence[Part], boundary: str) -> None:
        taps = parts[0][0].shape
        self._scene = (*shape[:2], *(n + side - 1 for n, side in zip(shape[2:], taps, strict=True)))
        super().__init__(self._scene if boundary == "open" else shape, shape)
        sides = zip(shape[2:], taps, strict=True)
        self._sources = None if boundary == "open" else [source_indices(*side, boundary) for side in sides]
        self._is_positive = all(kernel.min() >= 0 for kernel, _, _ in parts)
        self._pieces = [_Piece(shape, *part) for part in parts]

    def forward(self, x: Array, out: Array) -> None:
        if self._sources:
            x = x.take(self._sources[0], 2).take(self._sources[1], 3)
        out.fill(0)
        for piece in self._pieces:
            out[piece.box] += piece.forward(x[piece.seen])

    def adjoint(self, y: Array, out: Array) -> None:
        scene = self._work.get("scene", self._scene, y.dtype) if self._sources else out
        scene.fill(0)
        for piece in self._pieces:
            scene[piece.seen] += piece.adjoint(y[piece.box])
        if self._sources:
            out.fill(0)
            places: Any = (..., *np.ix_(*self._sources))
            np.add.at(out, places, scene)

    @cached_property
    def norm(self) -> float:
        """Schur's bound: every row sums to 1, so it is the root of the largest sum of a column."""
        if not self._is_positive:
            return lanczos_norm(self, np.float32)
        sums = np.empty(self.domain, np.float32)
        self.adjoint(np.ones(self.codomain, np.float32), sums)
        return math.sqrt(float(sums.max()))


class _Piece:
    """One kernel: `box` is the part of the frame that it blurs, and `seen` the part of the scene that it reads."""

    def __init__(self, shape: tuple[int, ...], kernel: Array, corner: tuple[int, int], share: Array) -> None:
        spans = [(int(places.min()), int(places.max()) + 1) for places in kernel.nonzero()]
        self.box: tuple[Any, ...] = (
            ...,
            *(slice(first, first + n) for first, n in zip(corner, share.shape, strict=True)),
        )
        reads = zip(corner, share.shape, kernel.shape, spans, strict=True)
        seen = (slice(at + taps - stop, at + n + taps - 1 - start) for at, n, taps, (start, stop) in reads)
        self.seen: tuple[Any, ...] = (..., *seen)
        kernel, self._share = kernel[tuple(slice(*span) for span in spans)], share
        self._blur = FourierBlur((*shape[:2], *share.shape), kernel[None], "open") if kernel.size > 1 else None

    def forward(self, scene: Array) -> Array:
        if self._blur is None:
            return np.asarray(scene * self._share)
        blurred = self._blur(scene)
        blurred *= self._share
        return blurred

    def adjoint(self, values: Array) -> Array:
        values = values * self._share
        if self._blur is None:
            return values
        scene = np.empty(self._blur.domain, values.dtype)
        self._blur.adjoint(values, scene)
        return scene
