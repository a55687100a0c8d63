"""How far the effect of a cut reaches into a tile, from the weight and the PSF."""

import math
from collections.abc import Sequence

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.task import Task

_LEAST = 8
_LEVELS = 255
"""Cutting TV takes away a pull of at most `weight` on each pixel of the edge. Spread over a flat stretch of d pixels,
that moves them by weight/d. So d = 255 · weight/range keeps it under one level in 255."""
_WITHOUT_BOUND = 32
"""For the other models. It spans the non-local prior's search window and patch."""
_COARSE_PIXELS = 12
"""For upscaling: six times the radius of the default blur."""

_SLOPE = 0.05
"""TV is taken as a quadratic prior at this gradient, as a share of the range."""
_USUAL_STIFFNESS, _LEAST_STIFFNESS = 0.02, 1e-4
_OVERSAMPLING, _MOST_FREQUENCIES = 16, 1 << 21


def overlap_of(task: Task, shape: Sequence[int], spread: float) -> list[int]:
    """The overlap along depth, rows and columns, in observed pixels. `spread` is the range of the values."""
    plain = task.prior == "tv" and task.noise_model == "gaussian" and spread > 0
    weight = (task.weight or 0.0) / spread if plain else 0.0
    pull = _LEAST + _LEVELS * weight if plain else _WITHOUT_BOUND
    if task.problem == "upscale":
        pull = max(pull, _COARSE_PIXELS * max(task.factor))
    stiffness = max(weight / _SLOPE, _LEAST_STIFFNESS) if plain else _USUAL_STIFFNESS
    echoes = [0.0] * 3 if task.psf is None else _echoes(task.psf, stiffness)
    finest = min((step for step, size in zip(task.spacing, shape, strict=True) if size > 1), default=1.0)
    overlap = []
    for size, step, echo, times in zip(shape, task.spacing, echoes, task.factor, strict=True):
        fine = max(pull * finest / step, _LEAST) + echo
        overlap.append(4 * math.ceil(min(fine / times, size) / 4) if size > 1 else 0)
    return overlap


def _echoes(psf: Array, stiffness: float) -> list[float]:
    """How far deblurring rings along each axis.

    Near a zero of the PSF's spectrum H, the inverse filter 1/(|H|² + stiffness·|∇|²) has a narrow peak, and so a tail
    of length |∂H/∂ω| / √(|H|² + stiffness·|∇|²). That is short for a Gaussian, and long for a disk or a line.
    """
    blurred = sum(taps > 1 for taps in psf.shape)
    times = max(1, min(_OVERSAMPLING, int((_MOST_FREQUENCIES / psf.size) ** (1 / max(blurred, 1)))))
    sizes = [taps * times if taps > 1 else 1 for taps in psf.shape]

    def response(filter: Array) -> Array:
        return np.abs(np.fft.rfftn(filter, sizes, (0, 1, 2)))

    power = response(psf) ** 2
    waves = [(2 * np.sin(np.pi * np.arange(kept) / size)) ** 2 for kept, size in zip(power.shape, sizes, strict=True)]
    damping = np.sqrt(power + stiffness * sum(np.ix_(*waves)))
    echoes = []
    for taps, places in zip(psf.shape, np.ix_(*map(np.arange, psf.shape)), strict=True):
        tail = float((response(psf * (places - (psf * places).sum())) / damping).max())
        # With nine PSFs on two pictures, the effect of a cut was down to half a level at this distance or sooner.
        echoes.append(taps // 2 + min(8 * tail, 16 + 4 * tail))
    return echoes
