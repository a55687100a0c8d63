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
    """weight · Σⱼ wⱼ‖Wⱼx‖₁ over the levels of the Haar frame: three in a flat picture, and two in a volume.

    wⱼ follows the standard deviation of white noise in level j, since aliasing lies at every scale. Where the data are
    a `picture`, they fix the coarse levels, so wⱼ follows the variance; its colours are also decorrelated. The scale
    makes a straight edge cost its height times its length, as in TV, so that the two priors take like weights.
    """

    def __init__(self, shape: tuple[int, ...], weight: float, picture: bool = False) -> None:
        frame = HaarFrame(shape, 2 if min(shape[1:]) > 1 else 3, picture)
        levels, bands = frame.codomain[:2]
        noise = (bands + 1) ** (-np.arange(levels) * (1.0 if picture else 0.5))
        edge = float(noise @ 2.0 ** np.arange(levels)) / 2
        super().__init__(LevelNorm((weight / edge * noise).tolist()), frame)
