"""The noise of a simulated scan."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError

# A picture has no physical scale. The densest ray lets e⁻² through, at which a scan shows the most for its dose.
_DENSEST = 2.0
_MOST_PHOTONS = 1e15


def noisy(sinograms: Array, photons: float | None, sigma: float, seed: int) -> tuple[Array, float | None]:
    """Line integrals as measured with so many `photons` in an open ray, and with Gaussian noise; and the rate at which
    the logarithm of the photons' variance grows with them."""
    counting, adding = np.random.default_rng(seed).spawn(2)
    scale = None
    if photons:
        if photons > _MOST_PHOTONS:
            raise InputError(f"photons is {photons:g}, which gives too many to count. Lower it.")
        scale = _DENSEST / (float(abs(sinograms).max()) or 1.0)
        counts = counting.poisson(photons * np.exp(-scale * sinograms.astype(float)))
        sinograms = -np.log(np.maximum(counts, 0.5) / photons) / scale
    return (sinograms + adding.normal(0, sigma, sinograms.shape), None) if sigma else (sinograms, scale)
