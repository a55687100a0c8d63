"""Repeatable damage to a clean image."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config import Config
from fairpd_cli.config.schema import Simulate
from fairpd_cli.errors import InputError
from fairpd_cli.pipeline.load.inputs import ImageInputs
from fairpd_cli.pipeline.load.pixels import bare, enlarged, union
from fairpd_cli.pipeline.load.reference import reference_of

_STRIPE_DEPTH = 0.25
"""The largest offset of a stripe, as a share of the image's range, as in the usual hyperspectral benchmarks."""
_MOST_PHOTONS = 1e15


def simulated(clean: ImageInputs, config: Config, absent: Array | None) -> ImageInputs:
    """The inputs that the config's forward model and noise make of clean ones, which become their reference."""
    assert config.simulate is not None
    truth, forwards = clean.observed, [clean.forward(config, plane) for plane in range(len(clean.observed))]
    if absent is not None and not forwards[0].is_diagonal:
        raise InputError(f"{clean.name} has no-data pixels, so it cannot be blurred. Fill them with inpaint first.")
    reference = reference_of(truth, clean.source.data.dtype, clean.layout, absent)
    extremes = (0.0, 1.0) if reference.peak == 1 and truth.min() >= 0 else (float(truth.min()), float(truth.max()))
    observed = np.stack([forward.simulate(plane) for forward, plane in zip(forwards, truth, strict=True)])
    if (shape := forwards[0].image_shape(observed.shape[1:])) != truth.shape[1:]:
        sizes = " × ".join(str(size) for size in shape[1:] if size > 1)
        raise InputError(f"{config.problem} would restore {clean.name} at {sizes} pixels. Crop or pad it to that.")
    mask = union(clean.mask if forwards[0].on_grid else None, add_noise(observed, config.simulate, extremes))
    if mask is not None:
        np.copyto(observed, 0, where=mask)
    origin = clean.origin._replace(quantisation=None)
    inputs = replace(clean, observed=observed, mask=mask, reference=reference, origin=origin)
    if forwards[0].on_grid:
        shrink = [1 / times for times in clean.factor]
        return replace(inputs, source=enlarged(clean.source, clean.layout, shrink), layout=clean.layout.scaled(shrink))
    layout, bounds = (
        clean.layout.resized(observed.shape[1:]),
        clean.bounds if forwards[0].unknown_type is float else None,
    )
    return replace(inputs, source=bare(layout), layout=layout, answer_layout=clean.layout, bounds=bounds)


def add_noise(observed: Array, simulate: Simulate, extremes: tuple[float, float]) -> Array | None:
    """Make planes noisy, and return the mask of the pixels to lose, if any.

    Pepper and salt take the two `extremes`. Each kind of damage has its own stream of random numbers, so that turning
    one on leaves the others as they were.
    """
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
    return _chosen((1, 1, *observed.shape[2:]), simulate.missing, lost) if simulate.missing else None


def _chosen(shape: tuple[int, ...], share: float, random: np.random.Generator) -> Array:
    """A mask that is true at exactly this share of places, to the nearest one."""
    mask = np.zeros(shape, bool)
    mask.ravel()[: round(share * mask.size)] = True
    random.shuffle(mask.ravel())
    return mask


def _some(plane: Array, share: float, random: np.random.Generator) -> Iterator[Array]:
    return (plane[index] for index in np.flatnonzero(_chosen(plane.shape[:1], share, random)))
