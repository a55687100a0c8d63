"""The weight of each ray, and that of the prior, from views that the reconstruction has not seen."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, optimize

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.constraints import Box
from fairpd_cli.core.terms.variation import TotalVariation
from fairpd_cli.imaging.tomography.geometry import Geometry, filtered_back_projection
from fairpd_cli.imaging.tomography.iteration import Filtered

_HELD_OUT = 6
"""One direction in this many."""
_ITERATIONS = 30
_LADDER, _RUNGS = 2.5, 8
_BINS = 8
_RUN = 16
# The band in which errors count. On phantoms and a photograph, the roll-off gains up to 2 dB and loses at most 0.2.
_SLOW, _ROLL_OFF = 1 / 4, 8
_MAD_TO_SIGMA = 1.4826
# No scan is taken to be truer to the model than this part of its RMS.
_LEAST_ERROR = 1e-3


class RayNoise(NamedTuple):
    """A ray of attenuation p has the variance `photons` · exp(`growth` · p) / beam + `floor`.

    The first term is that of the logarithm of a count. The floor is what the model misses, such as beam hardening.
    """

    photons: float
    growth: float
    floor: float
    typical: float = 1.0
    """The variance of a ray that has the weight 1."""

    def variances(self, sinograms: Array, beam: Array | float = 1.0) -> Array:
        """Of each ray. They come from smoothed views, since weights that follow the noise would bias the result."""
        smooth = ndimage.uniform_filter1d(sinograms, 3, axis=-1, mode="nearest")
        return np.asarray(self.photons * np.exp((self.growth * smooth).clip(0, 30)) / beam + self.floor, smooth.dtype)

    def weights(self, sinograms: Array, missing: Array | None = None, beam: Array | float = 1.0) -> Array:
        """Of each ray."""
        weights = self.typical / self.variances(sinograms, beam)
        return weights if missing is None else weights * ~missing


def measure_noise(sinograms: Array, growth: float | None, beam: Array | float = 1.0) -> RayNoise:
    """The noise in sinograms, from their finest detail. Its `growth` is known for the logarithms of counts."""
    floor = _LEAST_ERROR**2 * float(np.mean(sinograms**2)) or 1.0
    if sinograms.shape[-1] < 8 or sinograms.shape[-2] < 2:
        return RayNoise(0.0, 0.0, floor, floor)
    detail = np.diff(np.diff(sinograms * np.sqrt(beam), 4, axis=-1), axis=-2).ravel() / math.sqrt(2 * 70)
    levels = ndimage.uniform_filter(sinograms, (2, 5), axes=(-2, -1))[..., 1:, 2:-2].ravel()
    bins = np.array_split(np.argsort(levels), _BINS)
    middles = np.array([np.median(levels[part]) for part in bins], float)
    logs = np.log([(_MAD_TO_SIGMA * np.median(abs(detail[part]))) ** 2 + 1e-6 * floor for part in bins])
    if growth is None:
        # Theil and Sen's slope. Logarithms to any base or scale grow by at most what a detector's range allows.
        rise, run = np.subtract.outer(logs, logs), np.subtract.outer(middles, middles)
        apart = run > np.ptp(middles) / _BINS
        growth = float(np.clip(np.median(rise[apart] / run[apart]), 0, 7 / np.ptp(middles))) if apart.any() else 0.0
    noise = RayNoise(math.exp(np.percentile(logs - growth * middles.clip(0), 25)), growth, floor)
    return _normalised(noise, sinograms, beam)


class CrossValidation:
    """Reconstructs with TV from most of the views, and compares with the others."""

    def __init__(
        self, geometry: Geometry, sinograms: Array, missing: Array | None, beam: Array | float, box: Box,
        spacing: tuple[float, ...] = (1.0, 1.0, 1.0),
    ) -> None:  # fmt: skip
        self._sinograms, self._missing, self._beam, self._box, self._spacing = sinograms, missing, beam, box, spacing
        self._held = _held_out(geometry.angles)
        # Every trial has this start. One that began where another ended would get the credit for both.
        rest = replace(geometry, angles=geometry.angles[~self._held])
        start = filtered_back_projection(sinograms[..., ~self._held, :], rest, geometry.grid(geometry.columns), True)
        self._start, self._projector = start.clip(box.low, box.high), geometry.projector(start.shape)
        self._possible = self._held.any() and self._start.any()

    def with_floor(self, noise: RayNoise) -> RayNoise:
        """The noise with the floor that accounts for the errors in the views held out."""
        if not self._possible:
            return noise
        # An error that neighbouring rays share does not average out as noise does, so it is measured on runs of them.
        squares = _RUN * ndimage.uniform_filter1d(self._errors(self._first(noise), noise), _RUN).astype(float) ** 2
        variances = noise.variances(self._sinograms, self._beam)[..., self._held, :]
        variances = ndimage.uniform_filter1d(variances, _RUN).clip(noise.floor)
        if np.mean(squares / variances) <= 1:
            return noise
        most = 2 * float(squares.mean())
        share = optimize.brentq(lambda share: np.mean(squares / (variances + share * most)) - 1, 0, 1)
        return _normalised(noise._replace(floor=noise.floor + share * most), self._sinograms, self._beam)

    def weight(self, noise: RayNoise) -> float:
        """The weight that best predicts the views held out."""
        first = self._first(noise) / 4
        scales = np.sqrt(noise.weights(self._sinograms, self._missing, self._beam)[..., self._held, :])
        # The slowest errors are the model's, such as beam hardening, and more weight hides them only by losing detail.
        # The quickest come from edges within a pixel, and less weight fits them only by ringing.
        waves = (np.arange(scales.shape[-1]) + 0.5) / scales.shape[-1]
        passed = np.minimum(waves / _SLOW, 1) * np.cos(np.pi / 2 * waves) ** _ROLL_OFF

        def cost(rung: int) -> float:
            return float(np.sum(passed * fft.dct(scales * self._errors(first * _LADDER**rung, noise)) ** 2))

        return float(first * _LADDER ** _lowest(cost)) if self._possible else first

    def _first(self, noise: RayNoise) -> float:
        """The noise of a back projection, which TV has to hold down."""
        return math.sqrt(noise.typical * len(self._held))

    def _errors(self, weight: float, noise: RayNoise) -> Array:
        weights = noise.weights(self._sinograms, self._missing, self._beam) * ~self._held[:, None]
        tv = TotalVariation(self._start.shape, weight, self._spacing)
        trial = Filtered(
            Problem(start=self._start, h=self._box, blocks=[tv]), self._projector, self._sinograms, weights
        )
        trial.advance(_ITERATIONS)
        errors = self._projector(trial.x) - self._sinograms
        return np.asarray((errors if self._missing is None else errors * ~self._missing)[..., self._held, :])


def _normalised(noise: RayNoise, sinograms: Array, beam: Array | float) -> RayNoise:
    return noise._replace(typical=1 / float(np.mean(1 / noise.variances(sinograms, beam))))


def _held_out(angles: Array) -> Array:
    """Views in the same or opposite directions go together, since one would give the other away."""
    order = np.argsort(angles % np.pi)
    apart = np.diff(angles[order] % np.pi, prepend=-1) > np.pi / (4 * len(angles))
    held = np.empty(len(angles), bool)
    held[order] = np.cumsum(apart) % _HELD_OUT == _HELD_OUT // 2
    return held & (np.count_nonzero(apart) > _HELD_OUT // 2)


def _lowest(cost: Callable[[int], float]) -> float:
    """Walk downhill over the integers from 0, and end at the foot of the parabola through the lowest three."""
    costs = {0: cost(0), -1: cost(-1)}
    while (best := min(costs, key=lambda k: costs[k])) in (min(costs), max(costs)):
        if abs(best) == _RUNGS:
            return best
        step = best + (1 if best == max(costs) else -1)
        costs[step] = cost(step)
    left, here, right = (costs[best + k] for k in (-1, 0, 1))
    return best + (left - right) / (2 * (left - 2 * here + right) + 1e-300)
