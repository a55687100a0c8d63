"""How a file encodes light: by the sRGB curve, or as a power of it. Blur acts on the light itself."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.strips import in_strips

Gamma = str | float

# IEC 61966-2-1: the curve is straight up to the knee, and a shifted power from there.
_KNEE, _SLOPE, _SHIFT, _POWER = 0.04045, 12.92, 0.055, 2.4


def linear(values: Array, gamma: Gamma) -> Array:
    """The light behind encoded values. On both scales white is 1, and a negative value mirrors a positive one."""
    return in_strips(lambda strip: _linear(strip, gamma), values)


def _linear(values: Array, gamma: Gamma) -> Array:
    size = np.abs(values)
    if gamma != "srgb":
        return np.copysign(size ** float(gamma), values)
    return np.copysign(np.where(size <= _KNEE, size / _SLOPE, ((size + _SHIFT) / (1 + _SHIFT)) ** _POWER), values)


def encoded(light: Array, gamma: Gamma) -> Array:
    """Undo `linear`."""
    return in_strips(lambda strip: _encoded(strip, gamma), light)


def _encoded(light: Array, gamma: Gamma) -> Array:
    size = np.abs(light)
    if gamma != "srgb":
        return np.copysign(size ** (1 / float(gamma)), light)
    curved = (1 + _SHIFT) * size ** (1 / _POWER) - _SHIFT
    return np.copysign(np.where(size <= _KNEE / _SLOPE, size * _SLOPE, curved), light)


def slope(values: Array, gamma: Gamma) -> float:
    """How many times larger a small error of these values is in linear light, as a root mean square."""
    values, step = values.astype(np.float64), 1e-3
    slopes = (linear(values + step, gamma) - linear(values, gamma)) / step
    return float(np.sqrt(np.mean(slopes**2))) if slopes.any() else 1.0
