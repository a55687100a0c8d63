"""How far a picture strays from its PSF. No measured kernel is exact, and its error acts as noise."""

import numpy as np
from scipy import fft

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur.edgetaper import power, transfer
from fairpd_cli.imaging.estimate.blur.grey import brightness, finest_noise
from fairpd_cli.imaging.estimate.blur.pyramid import busiest

# In cycles per pixel. These are the frequencies at which deblurring rings, and where a scene's spectrum falls as
# 1/f².⁴.
_BANDS, _FALL = ((0.12, 0.18), (0.18, 0.25), (0.25, 0.35)), 2.4
_WINDOW, _KERNELS_PER_WINDOW = 384, 4
# The floor is the lowest whose likelihood is within this of the best: four standard errors, before the taper's overlap.
_DOUBT = 8.0
# A floor counts from this many times the finest noise, and then by the second factor. Under it, the finest noise counts
# by the third, up to the share of the picture's standard deviation. From the last share the PSF is taken as inexact.
_NOTICED, _GAIN, _UNSEEN_GAIN, _MOST_UNSEEN, _SEEN = 1.5, 1.4, 1.8, 0.015, 0.01
# A short kernel has no zeros in those bands. But a camera's noise, unlike white noise, falls by this much between the
# two finest, and the floor then counts by the second factor. All were chosen on Levin's first scene.
_FINE, _FINEST, _FALLEN, _FINE_GAIN = (0.35, 0.5), (0.5, 0.71), 1.8, 2.5


def model_error(image: Array, mask: Array | None, psf: Array) -> tuple[float, bool]:
    """The least noise to allow for when a flat picture is deblurred with this PSF, and whether the PSF's error shows.

    Where the PSF passes almost nothing, all that the picture holds is noise or the PSF's error.
    """
    grey, known = brightness(image, mask)
    if len(grey) > 1 or min(grey.shape[1:]) < max(_KERNELS_PER_WINDOW * max(psf.shape), 32) or not known.any():
        return 0.0, False
    unit = float(np.ptp(image.mean(axis=0)[known]))
    part, clear = busiest(grey[0], known[0], max(_WINDOW, _KERNELS_PER_WINDOW * max(psf.shape)))
    finest = finest_noise(part[None], clear[None])
    *coarser, fine, corner = _floors(part, psf[0], (*_BANDS, _FINE, _FINEST))
    floor, deviation = float(np.median(coarser)), float(part.std())
    noticed = min(floor, coarser[-1]) > _NOTICED * finest  # In the coarser bands a scene's own lines can pass for one.
    excess = max(_GAIN * floor * noticed, _FINE_GAIN * fine * (fine > _FALLEN * corner))
    return unit * max(min(_UNSEEN_GAIN * finest, _MOST_UNSEEN * deviation), excess), excess > _SEEN * deviation


def _floors(picture: Array, kernel: Array, bands: tuple[tuple[float, float], ...]) -> list[float]:
    """Fit the periodogram as scene·|K|² + floor² in each band."""
    shape = picture.shape
    taper = np.outer(*(np.hanning(side + 2)[1:-1] for side in shape))
    taper /= np.linalg.norm(taper)
    observed = power(fft.rfft2((picture - picture.mean()) * taper))
    # The taper smears the spectrum, and so fills the kernel's zeros a little.
    lags = fft.irfft2(power(transfer(kernel, shape)), shape) * fft.irfft2(power(fft.rfft2(taper)), shape)
    passed = np.maximum(fft.rfft2(lags).real, 1e-12)
    frequency = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    shares, floors = np.geomspace(1e-4, 100, 40), []
    for low, high in bands:
        band = (low < frequency) & (frequency <= high)
        signal = passed[band] / frequency[band] ** _FALL
        variances = signal / signal.mean() + shares[:, None]
        scales = (observed[band] / variances).mean(axis=1) + 1e-30
        costs = np.log(scales) + np.log(variances).mean(axis=1)
        lowest = np.argmax(costs < costs.min() + _DOUBT / len(signal))
        floors.append(float(np.sqrt(scales[lowest] * shares[lowest])))
    return floors
