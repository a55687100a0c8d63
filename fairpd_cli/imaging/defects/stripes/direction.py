"""The direction of stripes, in degrees anticlockwise from the rows. Their power lies on one ray of the spectrum."""

import numpy as np
from numpy import fft

from fairpd_cli._types import Array
from fairpd_cli.imaging.defects.windows import local_mean, quantile

ROWS, COLUMNS = 0.0, 90.0
_WINDOW = 512
_LOWEST = 0.02  # Cycles per pixel. Below it rays cannot be told apart.


def ripple(plane: Array, known: Array) -> Array:
    """Fine detail over its local size, so that a faint stripe counts for as much as a strong edge."""
    weight = known.astype(np.float32)
    detail = weight * (plane - local_mean(plane * weight, 9) / (local_mean(weight, 9) + 1e-6))
    power = local_mean(detail**2, 7).clip(0)
    return np.asarray(detail / np.sqrt(power + 1e-3 * power.mean() + 1e-12))


def strongest_direction(plane: Array, known: Array) -> tuple[float, float]:
    """The direction, and the power on its ray as a multiple of the usual ray's."""
    window = tuple(slice(max(side - _WINDOW, 0) // 2, (side + _WINDOW) // 2) for side in plane.shape)
    detail = ripple(plane[window], known[window])
    side = 64 * -(-max(detail.shape) // 32)
    taper = np.sqrt(np.outer(*(np.hanning(length + 2)[1:-1] for length in detail.shape))).astype(np.float32)
    power = np.abs(fft.fftshift(fft.rfft2(detail * taper, (side, side), (0, 1)), 0)) ** 2
    angles = np.linspace(0, np.pi, 4 * (side // 4), endpoint=False)[:, None]
    radii = np.arange(_LOWEST * side, side / 2 - 1, 2)
    rays = power[side // 2 + np.rint(radii * np.cos(angles)).astype(int), np.rint(radii * np.sin(angles)).astype(int)]
    scores = (rays / (quantile(rays, 0.5) + 1e-20)).mean(1)
    return float(np.degrees(angles[scores.argmax(), 0])), float(scores.max() / (np.median(scores) + 1e-20))


def exact_slope(plane: Array, known: Array, slope: float) -> float:
    """Near `slope`, the columns by which stripes move from one row to the next. Upright wins if it is half as good."""
    rows, columns = plane.shape
    middle = slice(max(columns - 2 * _WINDOW, 0) // 2, columns // 2 + _WINDOW)
    taken = np.unique(np.linspace(0, rows - 1, _WINDOW).astype(int))
    detail = ripple(plane[:, middle], known[:, middle])[taken]
    length = 128 * ((detail.shape[1] + int(abs(slope) * rows) + 8) // 128 + 1)
    spectra = fft.rfft(detail, length)
    phases = (2 * np.pi * np.outer(taken, fft.rfftfreq(length))).astype(np.float32)

    def energy(trial: float) -> float:
        turn = np.float32(trial) * phases
        return float(np.sum(np.abs((spectra * (np.cos(turn) + 1j * np.sin(turn))).sum(0)) ** 2))

    reach = 3 / min(rows, _WINDOW)
    while reach * rows > 0.02:
        slope, reach = max((slope + reach * step / 4 for step in range(-4, 5)), key=energy), reach / 4
    return 0.0 if abs(slope) * rows < 0.5 or energy(0) > 0.5 * energy(slope) else slope
