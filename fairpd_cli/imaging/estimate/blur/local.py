"""Straight motion or defocus in each cell of a picture, from the dips that it leaves in the local spectrum.

The logarithm of a window's periodogram is that of the blur's power, plus the scene's own, plus a known scatter. The
scene's part is smooth along the frequency, and in each direction has a factor of its own. It is integrated out as a
Gaussian process, so one matrix product gives the likelihood of every blur in every window. Neighbouring cells mostly
have much the same blur, which belief propagation uses to tell a cell with little in it.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import fft, special

from fairpd_cli._types import Array
from fairpd_cli.imaging.psf.shapes import disk, ellipse, line

SIDE = 128
"""Of a window, in pixels."""
# In cycles per pixel. Under this band is the taper's leak, and above it the camera's own processing.
_BAND = (0.02, 0.3)
# Lines and disks run between these lengths and radii. Each differs from the next by a pixel or this share of its size.
_LENGTHS, _RADII, _STEP = (3.0, 52.0), (1.5, 20.0), 0.06
# The noise's power over the sharp scene's at 0.1 cycles per pixel. The likeliest counts.
_NOISE_RATIOS = (3e-4, 3e-3, 3e-2)
# The logarithm of an exponential variable has the variance π²/6, and a Hann taper ties about four values together.
_SCATTER = math.pi**2 / 6 * (35 / 18) ** 2
# The scene's factor is drawn for this many directions, and its logarithm has this standard deviation.
_DIRECTIONS, _ANISOTROPY = 24, 0.6
# A neighbour's blur differs by about a pixel and this share of its size, or with the second chance is any other.
_DRIFT, _JUMP = 0.06, 0.02
_SWEEPS = 6
# Radii for all of a picture are tried this share apart. The logarithm of the odds that counts is Jeffreys's "decisive".
_FINE_STEP, _DECISIVE = 0.02, math.log(100)


@dataclass(frozen=True)
class Shapes:
    """The blurs that are tried. The first is none."""

    length: Array
    angle: Array
    radius: Array

    @property
    def places(self) -> Array:
        """Points whose distance says how unlike two blurs are. A line and its reverse are one point."""
        turned = self.length / 2 * np.exp(2j * self.angle)
        return np.stack([turned.real, turned.imag, self.length * math.sqrt(3) / 2, 2 * self.radius], axis=1)


def _sizes(least: float, most: float, step: float) -> list[float]:
    sizes = [least]
    while sizes[-1] < most:
        sizes.append(sizes[-1] + max(step, _STEP * sizes[-1]))
    return sizes


@cache
def shapes() -> Shapes:
    """No blur, lines and disks."""
    rows = [(0.0, 0.0, 0.0)]
    for length in _sizes(*_LENGTHS, 1.0):
        count = 2 * round(math.pi / 2 * min(length / 1.5, 1 / _STEP))
        rows += [(length, math.pi * turn / count, 0.0) for turn in range(count)]
    rows += [(0.0, 0.0, radius) for radius in _sizes(*_RADII, 0.25)]
    return Shapes(*np.array(rows).T)


def likeliest(picture: Array, known: Array, cells: tuple[int, int]) -> list[Array | None]:
    """The line or disk of each cell, row by row, or `None`. A scene's own streaks can pass for one."""
    tried, found = shapes(), list[Array | None]()
    for index in beliefs(Spectra(picture, known, cells).of_shapes(), cells).argmax(axis=-1).ravel():
        radius, length = tried.radius[index], tried.length[index]
        kernel = disk(radius) if radius else line(length, tried.angle[index]) if length else None
        found.append(None if kernel is None else kernel.astype(np.float32))
    return found


def defocus(picture: Array, known: Array, cells: tuple[int, int]) -> float | None:
    """The radius of a disk whose dark rings show in most cells. A soft scene, like a Gaussian blur, has none."""
    spectra, radii = (
        Spectra(picture, known, cells),
        np.exp(np.arange(math.log(_RADII[0]), math.log(_RADII[1]), _FINE_STEP)),
    )
    bells = [ellipse(sigma, sigma, 0) for sigma in np.geomspace(0.3, _RADII[1] / 2, 24)]
    odds = spectra.of_kernels(list(map(disk, radii))) - spectra.of_kernels(bells).max(axis=1, keepdims=True)
    best = int(odds.sum(axis=0).argmax())
    return float(radii[best]) if np.median(odds[:, best]) > _DECISIVE else None


class Spectra:
    """The windows of a picture, about the middles of a grid of cells."""

    def __init__(self, picture: Array, known: Array, cells: tuple[int, int]) -> None:
        self._taper = np.hanning(SIDE + 2)[1:-1].astype(np.float32)
        down, along = np.meshgrid(fft.fftfreq(SIDE), fft.rfftfreq(SIDE), indexing="ij")
        size = np.hypot(down, along)
        self._band = (_BAND[0] < size) & (size < _BAND[1]) & ((along > 0) | (down > 0))
        self._down, self._along, self._size = (part[self._band].astype(np.float32) for part in (down, along, size))
        self._scene = self._scene_basis()
        tops, lefts = (
            ((np.arange(count) + 0.5) * n / count - SIDE / 2).clip(0, n - SIDE).astype(int)
            for count, n in zip(cells, picture.shape, strict=True)
        )
        windows, clear = (
            np.lib.stride_tricks.sliding_window_view(part, (SIDE, SIDE))[np.ix_(tops, lefts)].reshape(-1, SIDE, SIDE)
            for part in (picture, known)
        )
        taper = np.outer(self._taper, self._taper)
        # Differences flatten the spectrum, so that its strong low end does not leak into the dips.
        steps = (np.diff(windows, axis=axis, append=windows.take([-1], axis)) for axis in (1, 2))
        power = sum(np.abs(fft.rfft2(step * clear * taper)[:, self._band]) ** 2 for step in steps)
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

    def _evidence(self, passed: Array) -> Array:
        """As (cell, blur): the logarithm of the likelihood, but for a constant in each cell, of blurs of this power."""
        scores = []
        for ratio in _NOISE_RATIOS:
            model = self._whitened(np.log(passed + ratio * (self._size / np.float32(0.1)) ** 2))
            scores.append(2 * self._seen @ model.T - np.square(model).sum(axis=1))
        return np.asarray(np.max(scores, axis=0))

    def of_shapes(self) -> Array:
        """The evidence for each of the `shapes`."""
        tried, lags = shapes(), np.arange(-SIDE / 2, SIDE / 2, 0.25)
        passed, waves = np.ones((len(tried.length), len(self._size)), np.float32), np.arange(1024) / 2048
        overlap = np.interp(np.abs(lags), np.arange(SIDE), self._overlap())
        cosines = np.cos(2 * np.pi * np.outer(waves, lags)) * overlap
        for length in np.unique(tried.length[tried.length > 0]):
            profile, own = (1 - np.abs(lags) / length).clip(0), tried.length == length
            ways = np.stack([np.cos(tried.angle[own]), -np.sin(tried.angle[own])], axis=1).astype(np.float32)
            places = np.rint(2048 * np.abs(ways @ np.stack([self._along, self._down]))).astype(np.intp)
            passed[own] = (cosines @ profile / profile.sum()).clip(0)[places]
        for index in np.flatnonzero(tried.radius):
            passed[index] = self._power(disk(tried.radius[index]))
        return self._evidence(passed)

    def of_kernels(self, kernels: list[Array]) -> Array:
        """The evidence for each of these."""
        return self._evidence(np.array([self._power(kernel) for kernel in kernels]))

    def _overlap(self) -> Array:
        """The taper's autocorrelation, by which it smears a spectrum."""
        return np.asarray(np.correlate(self._taper, self._taper, "full")[SIDE - 1 :] / (self._taper @ self._taper))

    def _power(self, kernel: Array) -> Array:
        overlap = np.append(self._overlap(), 0)[np.abs(fft.fftfreq(2 * SIDE, 1 / (2 * SIDE))).astype(int)]
        lags = fft.irfft2(np.abs(fft.rfft2(kernel, (2 * SIDE, 2 * SIDE))) ** 2) * np.outer(overlap, overlap)
        return np.asarray(fft.rfft2(lags).real[::2, ::2][self._band].clip(0), np.float32)


def beliefs(evidence: Array, cells: tuple[int, int]) -> Array:
    """As (row, column, blur): the chance of each of the `shapes` in each cell, given all the cells."""
    places = shapes().places
    spread = 1 + _DRIFT * np.linalg.norm(places, axis=1)
    squares = np.square(places).sum(axis=1)
    alike = np.exp(-0.5 * ((squares[:, None] + squares - 2 * places @ places.T) / np.outer(spread, spread)).clip(0, 60))
    totals = alike.sum(axis=1)
    onward = ((1 - _JUMP) * alike / np.sqrt(np.outer(totals, totals)) + _JUMP / len(places)).astype(np.float32)
    own = evidence.reshape(*cells, -1)
    heard = np.zeros((4, *own.shape), np.float32)  # From above, below, the left and the right.
    for _ in range(_SWEEPS):
        said = np.log((special.softmax(own + heard.sum(axis=0) - heard[[1, 0, 3, 2]], axis=-1) + 1e-12) @ onward)
        heard[0, 1:], heard[1, :-1] = said[0, :-1], said[1, 1:]
        heard[2, :, 1:], heard[3, :, :-1] = said[2, :, :-1], said[3, :, 1:]
    return np.asarray(special.softmax(own + heard.sum(axis=0), axis=-1))
