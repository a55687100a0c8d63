"""Deconvolving stacks and fields of stars, with no options given."""

from pathlib import Path

import numpy as np
import tifffile
from quality_blur import Rows
from quality_parts import main
from scipy import ndimage, signal
from speed_stacks import wide_field

import fairpd_cli
from fairpd_cli._types import Array


def bars(data: Path | None) -> Rows:
    """The correlation of a wide-field stack of hollow bars with its truth."""
    yield "Input", "fairpd"
    if data:
        folder = data / "real" / "microscopy" / "bars"
        seen, psf, truth = (tifffile.imread(folder / f"bars_{part}.tif") for part in ("blurred", "psf", "truth"))
        yield [float(np.corrcoef(x.ravel(), truth.ravel())[0, 1]) for x in (seen, fairpd_cli.deblur(seen, psf).x)]


def points(data: Path | None) -> Rows:
    """Stars and beads: their flux over the true one, and the darkest ring in standard deviations of the sky."""
    cone, bell = wide_field((24, 64, 64)), np.exp(-np.sum(np.mgrid[:1, -8:9, -8:9] ** 2, axis=0) / (2 * 1.8**2))
    kinds = {"Stars": bell, "Confocal beads": cone[6:19, 24:41, 24:41] ** 2, "Wide-field beads": cone}
    levels = (10, 300), (200, 5000), (200, 300)
    yield "Sources", *(f"Peak {peak} on {sky}" for sky, peak in levels)
    for name, psf in kinds.items():
        yield name, *("{:.3f}, {:.1f} σ".format(*_photometry(psf / psf.sum(), *level)) for level in levels)


def _photometry(psf: Array, sky: float, peak: float) -> tuple[float, float]:
    shape = (24, 96, 96) if len(psf) > 1 else (1, 204, 204)
    places = np.zeros(shape)
    for i, (row, column) in enumerate(np.ndindex(shape[1] // 18, shape[2] // 18)):
        places[(10 + i % 5) % shape[0], 12 + 18 * row, 12 + 18 * column] = 1
    frame = tuple(slice(taps // 2, taps // 2 + n) for taps, n in zip(psf.shape, shape, strict=True))
    blurred = signal.fftconvolve(ndimage.gaussian_filter(places, 0.6), psf)[frame].clip(0)
    counts = np.random.default_rng(7).poisson(sky + peak * blurred / blurred.max()).astype(np.float32)
    light = fairpd_cli.deblur(counts.squeeze(), psf.squeeze()).image.reshape(shape) - sky
    flux = light[ndimage.maximum_filter(places, 9) > 0].sum() / (places.sum() * peak / blurred.max())
    return float(flux), float(-ndimage.uniform_filter(light, 2).min() / sky**0.5)


if __name__ == "__main__":
    main(__doc__, [bars, points])
