"""From a sensor's colours to a picture. Arrays have the three colours first."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.gamma import encoded


def developed(light: Array, balance: Array, matrix: Array) -> Array:
    """sRGB from 0 to 1. Each colour is cut at white after the balance, so that saturated highlights stay neutral."""
    balanced = np.minimum(light * balance.astype(light.dtype).reshape(3, *[1] * (light.ndim - 1)), 1)
    linear = np.tensordot(matrix.astype(light.dtype), balanced, 1).clip(0, 1)
    return encoded(linear, "srgb")
