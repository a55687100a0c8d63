"""How far deblurring rings."""

import numpy as np

from fairpd_cli._types import Array

_OVERSAMPLING, _MOST_FREQUENCIES = 16, 1 << 21


def ringing_radius(psf: Array, stiffness: float) -> list[float]:
    """The radius in pixels, along each axis.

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
    lengths = []
    for taps, places in zip(psf.shape, np.ix_(*map(np.arange, psf.shape)), strict=True):
        tail = float((response(psf * (places - (psf * places).sum())) / damping).max())
        # With nine PSFs on two pictures, the effect of a cut was down to half a level at this distance or sooner.
        lengths.append(taps // 2 + min(8 * tail, 16 + 4 * tail))
    return lengths
