"""The ℓ1 norm of shift-invariant wavelet coefficients."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import clip
from fairpd_cli.core.operators.wavelets import HaarFrame
from fairpd_cli.core.terms.base import Block, Proximable


class LevelNorm(Proximable):
    """Σ over the first axis of weights[j] · ‖x[j]‖₁."""

    def __init__(self, weights: list[float]) -> None:
        self.weights = weights

    def value(self, x: Array) -> float:
        sums = [sum(float(np.abs(band).sum(dtype=np.float64)) for band in level) for level in x]
        return float(np.dot(self.weights, sums))

    def prox(self, x: Array, step: float) -> None:
        for weight, level in zip(self.weights, x, strict=True):
            level -= np.clip(level, -step * weight, step * weight)

    def prox_conjugate(self, y: Array, step: float) -> None:
        for weight, level in zip(self.weights, y, strict=True):
            clip(level, -weight, weight)


class WaveletSparsity(Block):
    """weight · ‖Wx‖₁, averaged over every shift of an orthonormal Haar transform, up to a constant factor.

    White noise in the frame's coefficients falls by √2 for each axis and level, and so does the weight on them.
    """

    def __init__(self, shape: tuple[int, ...], weight: float, levels: int) -> None:
        frame = HaarFrame(shape, levels)
        fall = (frame.codomain[1] + 1) ** -0.5
        super().__init__(LevelNorm([weight * fall ** (level + 1) for level in range(levels)]), frame)
