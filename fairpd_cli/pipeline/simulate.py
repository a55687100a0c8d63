"""Repeatable damage to a clean image."""

from collections.abc import Iterator

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config.schema import Simulate
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.forward.decimation import degrade
from fairpd_cli.pipeline.psfs import Triple, psf_of

_STRIPE_DEPTH = 0.25
"""The largest offset of a stripe, as a share of the image's range, as in the usual hyperspectral benchmarks."""
_MOST_PHOTONS = 1e15


def damage(
    clean: Array, simulate: Simulate, psf: Array | None, boundary: str, factor: Triple, extremes: tuple[float, float]
) -> tuple[Array, Array | None]:
    """Planes that are blurred, shrunk and then made noisy, and the mask of the pixels to lose, if any.

    Pepper and salt take the two `extremes`. Each kind of damage has its own stream of random numbers, so that turning
    one on leaves the others as they were.
    """
    if psf is None and factor == (1, 1, 1):
        observed = clean.copy()
    else:
        observed = np.stack([degrade(plane, psf_of(psf, index), boundary, factor) for index, plane in enumerate(clean)])
    gaussian, poisson, levels, stripes, impulses, lost = np.random.default_rng(simulate.seed).spawn(6)
    for plane in observed:
        if simulate.photons:
            if plane.max() * simulate.photons > _MOST_PHOTONS:
                raise InputError(f"photons is {simulate.photons:g}, which gives too many to count. Lower it.")
            plane[...] = poisson.poisson(np.maximum(plane, 0) * simulate.photons) / simulate.photons
        for channel in plane:
            if simulate.noise:
                channel += gaussian.normal(0, simulate.noise, channel.shape)
            if simulate.band_noise:
                channel += levels.normal(
                    0, levels.uniform(min(simulate.band_noise), max(simulate.band_noise)), channel.shape
                )
        for band in _some(plane, simulate.bad_bands, stripes) if simulate.stripes else ():
            columns = _chosen(band.shape[-1:], simulate.stripes, stripes)
            band += columns * stripes.uniform(-1, 1, columns.shape) * _STRIPE_DEPTH * (extremes[1] - extremes[0])
        for band in _some(plane, simulate.bad_bands, impulses) if simulate.impulse else ():
            hit = _chosen(band.shape, simulate.impulse, impulses)
            band[hit] = impulses.choice(extremes, np.count_nonzero(hit))
    if not simulate.missing:
        return observed, None
    return observed, _chosen((1, 1, *observed.shape[2:]), simulate.missing, lost)


def _chosen(shape: tuple[int, ...], share: float, random: np.random.Generator) -> Array:
    """A mask that is true at exactly this share of places, to the nearest one."""
    mask = np.zeros(shape, bool)
    mask.ravel()[: round(share * mask.size)] = True
    random.shuffle(mask.ravel())
    return mask


def _some(plane: Array, share: float, random: np.random.Generator) -> Iterator[Array]:
    return (plane[index] for index in np.flatnonzero(_chosen(plane.shape[:1], share, random)))
