"""How well a kernel explains a picture, so that rival kernels can be compared."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur.edgetaper import EdgeTapered, energy, gradient, laplacian, power, transfer

# The variance of the noise over that of the sharp picture's gradient: the likeliest of these is taken.
_NOISE_RATIOS = (0.06, 0.01, 0.0015)
VIEWS = ((0.5, (0.0, 0.7, 1.1)), (0.3, (0.0, 1.0, 1.6)))
"""Two bands, each with its softness. Short kernels show in the first, and long or noisy ones in the second."""


class MarginalLikelihood:
    """The cost of a kernel is about twice the negative log-likelihood per pixel, with the sharp picture integrated out.

    For Gaussian gradients that is log(mean|∇x|² + misfit) + mean log(|K|² + ε|∇|²), where x is the Wiener estimate. The
    second term keeps "no blur" from winning. The mean of |∇x|² is replaced by the squared mean of |∇x|, which rewards
    the sparse gradients of a picture without ringing, and so tells a kernel from its mirror image.

    Only the share `band` of the frequencies along each axis counts, since the highest hold the camera's noise and its
    JPEG more than the blur. The sharp picture may itself be soft, by the likeliest Gaussian of those in `softness`.
    """

    def __init__(self, picture: Array, known: Array, band: float, softness: Sequence[float], longest: int = 0) -> None:
        canvas = EdgeTapered(picture, known, max(min(picture.shape) // 5, longest))
        self._whole, self._shape = canvas.shape, tuple(2 * _fast_below(int(band * n / 2)) for n in canvas.shape)
        self._spectrum = self._within_band(fft.rfft2(canvas.picture))
        self._laplacian = laplacian(self._shape)
        self._softenings = [np.exp(-0.5 * sigma**2 * self._within_band(canvas.laplacian)) for sigma in softness]
        counted = canvas.known.copy()
        for lines, side in zip((counted, counted.T), picture.shape, strict=True):
            lines[: side // 16] = lines[side - side // 16 - 1 :] = False
        counted = counted[
            np.ix_(*(np.arange(n) * whole // n for n, whole in zip(self._shape, self._whole, strict=True)))
        ]
        self._weights = (counted / max(counted.sum(), 1)).astype(np.float32)

    def _within_band(self, spectrum: Array) -> Array:
        rows, columns = (size // 2 for size in self._shape)
        return np.concatenate([spectrum[:rows, : columns + 1], spectrum[-rows:, : columns + 1]])

    def __call__(self, kernel: Array) -> float:
        blur = self._within_band(transfer(kernel, self._whole))
        return min(self._cost(blur * softening, ratio) for softening in self._softenings for ratio in _NOISE_RATIOS)

    def _cost(self, blur: Array, ratio: float) -> float:
        variance = power(blur) + ratio * self._laplacian
        whitened = self._spectrum * (1 / variance)
        edges = energy(gradient(fft.irfft2(whitened * blur.conj(), self._shape)))
        edges[1:] += edges[:-1]  # Pooled over 2 × 2 pixels, so that an edge's place within a pixel is no matter.
        edges[:, 1:] += edges[:, :-1]
        spread = float(np.vdot(np.sqrt(edges), self._weights)) ** 2 / 4
        misfit = float(np.vdot(np.square(fft.irfft2(whitened * self._laplacian, self._shape)), self._weights))
        return math.log(spread + ratio * misfit + 1e-30) + float(np.log(variance).mean())


def _fast_below(size: int) -> int:
    return int(fft.prev_fast_len(max(size, 2), real=True))
