"""The radius of a defocus, from the dark rings that it leaves in the spectra of a picture's windows.

The logarithm of a window's periodogram is that of the blur's power, plus the scene's own, plus a known scatter. The
scene's part is smooth along the frequency, and in each direction has a factor of its own. It is integrated out as a
Gaussian process, so one matrix product gives the likelihood of every blur in every window.
"""

import math

import numpy as np
from scipy import fft

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur.lags import SIDE
from fairpd_cli.imaging.psf.shapes import disk, ellipse

# In cycles per pixel. Under this band is the taper's leak, and above it the camera's own processing.
_BAND = (0.02, 0.3)
# The noise's power over the sharp scene's at 0.1 cycles per pixel. The likeliest counts.
_NOISE_RATIOS = (3e-4, 3e-3, 3e-2)
# The logarithm of an exponential variable has the variance π²/6, and a Hann taper ties about four values together.
_SCATTER = math.pi**2 / 6 * (35 / 18) ** 2
# The scene's factor is drawn for this many directions, and its logarithm has this standard deviation.
_DIRECTIONS, _ANISOTROPY = 24, 0.6
# Radii are tried this share apart. The logarithm of the odds that counts is Jeffreys's "decisive".
_STEP, _DECISIVE = 0.015, math.log(100)


def defocus(windows: Array, known: Array, least: float, most: float) -> float | None:
    """The radius of a disk whose rings show in most windows. A soft scene, like a Gaussian blur, has none."""
    spectra, radii = _Spectra(windows, known), np.exp(np.arange(math.log(least), math.log(most), _STEP))
    bells = [ellipse(sigma, sigma, 0) for sigma in np.geomspace(0.3, most / 2, 16)]
    odds = spectra.evidence(list(map(disk, radii))) - spectra.evidence(bells).max(axis=1, keepdims=True)
    best = int(odds.sum(axis=0).argmax())
    return float(radii[best]) if np.median(odds[:, best]) > _DECISIVE else None


class _Spectra:
    def __init__(self, windows: Array, known: Array) -> None:
        self._taper = np.hanning(SIDE + 2)[1:-1].astype(np.float32)
        down, along = np.meshgrid(fft.fftfreq(SIDE), fft.rfftfreq(SIDE), indexing="ij")
        size = np.hypot(down, along)
        self._band = (_BAND[0] < size) & (size < _BAND[1]) & ((along > 0) | (down > 0))
        self._down, self._along, self._size = (part[self._band].astype(np.float32) for part in (down, along, size))
        self._scene = self._scene_basis()
        taper = np.outer(self._taper, self._taper)
        # Differences flatten the spectrum, so that its strong low end does not leak into the dips.
        steps = (np.diff(windows, axis=axis, append=windows.take([-1], axis)) for axis in (1, 2))
        power = sum(np.abs(fft.rfft2(step * known * taper)[:, self._band]) ** 2 for step in steps)
        self._seen = self._whitened(np.log(power + 1e-20))

    def _scene_basis(self) -> tuple[Array, Array]:
        """Orthonormal directions in which the scene's log-spectrum varies, and how much of each it explains."""
        turn = np.arctan2(self._down, self._along) / math.pi * _DIRECTIONS
        away = (turn[:, None] - np.arange(_DIRECTIONS) + _DIRECTIONS / 2) % _DIRECTIONS - _DIRECTIONS / 2
        level = np.log(self._size / 0.1)[:, None]
        basis = np.hstack([100 * level ** np.arange(4), _ANISOTROPY * (1 - np.abs(away)).clip(0)])
        vectors, sizes, _ = np.linalg.svd(basis, full_matrices=False)
        return vectors.astype(np.float32), (1 - (1 + sizes**2 / _SCATTER) ** -0.5).astype(np.float32)

    def _whitened(self, logs: Array) -> Array:
        vectors, shares = self._scene
        return np.asarray((logs - (logs @ vectors * shares) @ vectors.T) / math.sqrt(2 * _SCATTER), np.float32)

    def evidence(self, kernels: list[Array]) -> Array:
        """As (window, kernel): the logarithm of the likelihood, but for a constant in each window."""
        passed, scores = np.array([self._power(kernel) for kernel in kernels]), []
        for ratio in _NOISE_RATIOS:
            model = self._whitened(np.log(passed + ratio * (self._size / np.float32(0.1)) ** 2))
            scores.append(2 * self._seen @ model.T - np.square(model).sum(axis=1))
        return np.asarray(np.max(scores, axis=0))

    def _overlap(self) -> Array:
        """The taper's autocorrelation, by which it smears a spectrum."""
        return np.asarray(np.correlate(self._taper, self._taper, "full")[SIDE - 1 :] / (self._taper @ self._taper))

    def _power(self, kernel: Array) -> Array:
        overlap = np.append(self._overlap(), 0)[np.abs(fft.fftfreq(2 * SIDE, 1 / (2 * SIDE))).astype(int)]
        lags = fft.irfft2(np.abs(fft.rfft2(kernel, (2 * SIDE, 2 * SIDE))) ** 2) * np.outer(overlap, overlap)
        return np.asarray(fft.rfft2(lags).real[::2, ::2][self._band].clip(0), np.float32)
