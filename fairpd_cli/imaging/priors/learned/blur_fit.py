"""The data step of plug-and-play for a flat picture under a blur.

What the model leaves unexplained is white noise, and the PSF's own error as it acts on the scene. The second is, like
the scene, stronger in long waves and where there is detail, so the data are trusted less there.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.fourier import Fourier, fast_size
from fairpd_cli.core.kernels.vector import combine
from fairpd_cli.core.solvers.dual_conjugate import DualConjugateGradients
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.rounds import Rounds
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.core.terms.proximal_term import ProximalTerm
from fairpd_cli.imaging.estimate.blur.grey import finest_noise
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.task import Task

_ACCURACY = 3, 0.02
# In cycles per pixel. The error's power falls as 1/f² from the first, and is that of the weight at the second, which is
# amid the bands where it is measured.
_KNEE, _MEASURED_AT = 0.1, 0.22
# This share of the error's variance follows the detail, which is averaged over a Gaussian of so many pixels.
_LOCAL_SHARE, _NEARBY = 0.5, 2.0
# Before these rounds the picture has lost its ringing but still has its edges. The first also finds the detail.
_REFIT_ROUNDS = (1, 2)


class BlurFit:
    """Called with a round's z and number, it gives x. `white` is the `white_share`."""

    def __init__(self, task: Task, rounds: Rounds, coupling: Callable[[int], float], white: float) -> None:
        self._task, self._rounds, self._coupling = task, rounds, coupling
        self._refit, observed = task.forward.refitter(task), task.observed
        psf = cast(Array, cast(Blur, task.forward).psf)
        sides = zip(observed.shape[2:], psf.shape[-2:], strict=True)
        self._fourier = Fourier((1, *(fast_size(n + taps - 1) for n, taps in sides)))
        _, down, across = self._fourier.frequencies()
        squares = (np.sin(np.pi * down) ** 2 + np.sin(np.pi * across) ** 2) / np.pi**2
        self._white = white
        self._colour = ((1 - self._white) * (_MEASURED_AT**2 + _KNEE**2) / (squares + _KNEE**2)).astype(observed.dtype)
        self._local = np.ones((), observed.dtype)
        self._scratch = self._fourier.empty(len(observed), observed.dtype)
        self._use(task)

    def _use(self, task: Task) -> None:
        self._data = LeastSquares(task.observed, task.operator(), task.mask)
        lags = _mean_autocorrelation(cast(Array, cast(Blur, task.forward).psf))[None]
        response = self._fourier.response(lags, tuple(n // 2 for n in lags.shape), task.observed.dtype)
        self._power = response[0, ..., 0, :].clip(0)

    def __call__(self, z: Array, turn: int) -> Array:
        if self._refit and turn in _REFIT_ROUNDS:
            self._use(replace(self._task, forward=self._refit(z)))
        if turn == _REFIT_ROUNDS[0] and self._white < 1:
            self._local = self._detail(z)
        coupling = self._coupling(turn)
        inverse = self._filter(1 / (self._power + coupling * (self._white + self._colour)))
        covariance = partial(self._covariance, self._filter(self._colour))
        fastest = partial(DualConjugateGradients, covariance=covariance, inverse=inverse)
        problem = Problem(start=z, f=self._data, h=ProximalTerm(z, coupling), fastest=fastest)
        return self._rounds.solve(problem, *_ACCURACY).astype(z.dtype, copy=False)

    def _covariance(self, colour: Callable[[Array, Array], None], values: Array, out: Array) -> None:
        if self._white < 1:
            colour(np.multiply(values, self._local, out=out), out)
            combine(out, (1, np.multiply(out, self._local, out=out)), (self._white, values))
        else:
            out[...] = values

    def _filter(self, gains: Array) -> Callable[[Array, Array], None]:
        response = self._fourier.empty(1, gains.dtype)
        response[0, ..., 0, :], response[..., 1, :] = gains, 0

        def apply(values: Array, out: Array) -> None:
            if values.dtype == response.dtype:
                self._fourier.convolve(values, response, out, self._scratch)
            else:  # A fine tolerance has taken the solver on to double precision.
                self._fourier.convolve(values, response.astype(out.dtype), out, self._scratch.astype(out.dtype))

        return apply

    def _detail(self, scene: Array) -> Array:
        """The factor on the error's deviation at each datum. Its mean square is 1."""
        assert self._data.operator
        grey = scene.mean(axis=0)[0]
        energy = ndimage.gaussian_filter((grey - ndimage.gaussian_filter(grey, 1.0)) ** 2, _NEARBY)
        seen = self._data.operator(np.tile(energy, (len(scene), 1, 1, 1)))[0].clip(0)
        return np.asarray(np.sqrt(1 - _LOCAL_SHARE + _LOCAL_SHARE * seen / (seen.mean() or 1)))


def white_share(task: Task, sigma: float) -> float:
    """How much of the variance of errors of this level is white noise."""
    known = np.broadcast_to(True if task.mask is None else ~task.mask, task.observed.shape)
    noise = float(np.mean([finest_noise(*channel) for channel in zip(task.observed, known, strict=True)]))
    return 1.0 if task.asked.simulated else min(noise / sigma, 1.0) ** 2


def _mean_autocorrelation(psf: Array) -> Array:
    """Of a flat PSF, or over a grid of them."""
    shape = [2 * taps - 1 for taps in psf.shape[-2:]]
    power = np.abs(np.fft.rfft2(psf.reshape(-1, *psf.shape[-2:]), shape)) ** 2
    return np.fft.fftshift(np.fft.irfft2(power.mean(axis=0), shape))
