"""Correct a measured kernel against the picture. Each value may move by about a tenth of itself, so no path is added.

The sharp picture is only known as a denoised estimate. The texture that this lacks has passed through the kernel too,
so each frequency is weighted by the inverse of the residual's spectrum. The estimate is also too smooth, which would
draw the kernel towards a point: a symmetric 3×3 filter is fitted beside it to take that up, and is then dropped.
"""

import numpy as np
from scipy import fft

from fairpd_cli._types import Array
from fairpd_cli.core.operators.blur import blur
from fairpd_cli.imaging.estimate.blur.edgetaper import gradient, power, transfer
from fairpd_cli.imaging.estimate.blur.model_error import model_error
from fairpd_cli.imaging.estimate.blur.pyramid import busiest_part
from fairpd_cli.imaging.task import Task

# A value's standard deviation, as a share of itself. On Levin's first scene, half and twice this gain nearly as much.
_PRIOR_SPREAD = 0.1
_NOISE_SHARE, _LAG_WINDOW = 0.01, 2.0
_MOST_TAPS, _WINDOW, _KERNELS_PER_WINDOW = 1000, 512, 4
_NEIGHBOURS = ((0, 0), (0, 1), (1, -1), (1, 0), (1, 1))


class Refit:
    """Called with the scene as restored so far, it gives a better PSF. It reads the busiest part."""

    def __init__(self, task: Task, psf: Array) -> None:
        self._measured = self._current = psf[0].astype(np.float64)
        seen = task.observed[:, 0].mean(axis=0)
        known = np.ones(seen.shape, bool) if task.mask is None else ~np.asarray(task.mask[:, 0].any(axis=0))
        part = busiest_part(seen, known, _WINDOW)
        self._seen, self._known, spans = seen[part], known[part], zip(part, psf.shape[1:], strict=True)
        self._scene = [slice(span.start, span.stop + taps - 1) for span, taps in spans]

    @classmethod
    def of(cls, task: Task) -> "Refit | None":
        """One for a flat picture that shows its PSF to be inexact. Only the pixels decide, so a repeat agrees."""
        psf = task.forward.kernel
        if psf is None or task.is_volume or not task.forward.margins(task.shape):
            return None
        fits = np.count_nonzero(psf) <= _MOST_TAPS and _KERNELS_PER_WINDOW * max(psf.shape) <= _WINDOW
        return cls(task, psf) if fits and model_error(task.observed, task.mask, psf)[1] else None

    def __call__(self, scene: Array) -> Array:
        sharp = scene[:, 0, self._scene[0], self._scene[1]].mean(axis=0)
        self._current = _refitted(self._measured, self._current, sharp, self._seen, self._known)
        return self._current[None]


def _refitted(measured: Array, current: Array, scene: Array, seen: Array, known: Array) -> Array:
    """A kernel near `measured` that better takes `scene`, which was restored with `current`, to `seen`.

    All are flat and grey, and the scene is larger than the others by the kernel's reach.
    """
    frame = tuple(slice((n - 1) // 2, (n - 1) // 2 + size) for n, size in zip(current.shape, seen.shape, strict=True))
    taper = np.outer(*(_taper(size, max(current.shape)) for size in seen.shape))
    taper *= known & np.roll(known, -1, 0) & np.roll(known, -1, 1)
    edges = fft.rfft2(gradient(scene[frame]) * taper)
    left = fft.rfft2(gradient(seen - blur((1, 1, *seen.shape), current[None], "open")(scene[None, None])[0, 0]) * taper)
    if not (edges.any() and left.any()):
        return current
    weights = seen.size * _inverse_spectrum(left, transfer(current, seen.shape), seen.shape)
    lags, pull = (fft.irfft2((edges.conj() * other).sum(0) * weights, seen.shape) for other in (edges, left))

    now, before = np.pad(current, 1), np.pad(measured, 1)
    filtered = np.array([np.roll(now, step, (0, 1)) + np.roll(now, np.negative(step), (0, 1)) for step in _NEIGHBOURS])
    free = before != 0
    touched = np.nonzero(free | filtered.any(axis=0))
    basis = np.hstack([np.eye(len(touched[0]))[:, free[touched]], filtered[:, touched[0], touched[1]].T])
    rows, columns = (places - side // 2 for places, side in zip(touched, now.shape, strict=True))
    stiffness = np.append((_PRIOR_SPREAD * before[free]) ** -2.0, np.full(len(filtered), 1e-3))
    normal = basis.T @ lags[rows[:, None] - rows, columns[:, None] - columns] @ basis + np.diag(stiffness)
    target = basis.T @ pull[rows, columns] - stiffness * np.append((now - before)[free], np.zeros(len(filtered)))
    now[free] += np.linalg.solve(normal, target)[: -len(filtered)]
    kernel = np.where(now * before > 0, now, 0)[1:-1, 1:-1]
    return np.asarray(kernel / kernel.sum())


def _taper(size: int, ramp: int) -> Array:
    """Tukey's window."""
    inside = np.minimum(np.arange(size), np.arange(size)[::-1])
    return np.asarray(np.sin(np.pi / 2 * np.minimum(inside / ramp, 1)) ** 2)


def _inverse_spectrum(errors: Array, response: Array, shape: tuple[int, ...]) -> Array:
    """One over the residual's power, taken to be the kernel's own times a smooth function."""
    weights = 1 / (power(response) + _NOISE_SHARE)
    left = power(errors).sum(0) * weights
    window = np.outer(*(np.exp(-0.5 * (fft.fftfreq(size, 1 / size) / _LAG_WINDOW) ** 2) for size in shape))
    return np.asarray(weights / np.maximum(fft.rfft2(fft.irfft2(left, shape) * window).real, 1e-3 * left.mean()))
