"""From one slice's or volume's k-space to a least-squares problem, and from its answer to a picture."""

import math
from collections.abc import Sequence

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.operators.sense import Sense, as_complex
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.mri import coils
from fairpd_cli.imaging.mri.espirit import Calibration
from fairpd_cli.imaging.mri.kspace import (
    SPACE,
    calibration_region,
    centred,
    low_resolution,
    resampled,
    root_sum_of_squares,
    to_image,
    to_kspace,
    unpadded_shape,
)

LEAST_CALIBRATION = 6
"""Fully sampled lines at the centre: a window of three, at four places."""
_MOST_CALIBRATION = 32
# Weaker virtual coils than these are left out of the problem. Their samples still go into the picture.
_MOST_COILS = 16


class Encoding:
    """How a complex image gave the samples of `kspace`, in which a zero marks one that was not taken.

    `field` is the middle part of the image that is wanted, without oversampling. `noise` holds samples of noise alone,
    as (coil, sample). `reference` is the k-space of a separate calibration scan. `maps` are the user's sensitivities,
    as (set, coil, depth, row, column).

    The unknown lies on the grid that was measured, without zero padding. The maps take up its slowly varying phase, so
    it is nearly real, and the prior finds its imaginary part sparse. That is also what fills in partial Fourier.
    """

    def __init__(
        self,
        kspace: Array,
        field: Sequence[int] | None = None,
        noise: Array | None = None,
        reference: Array | None = None,
        maps: Array | None = None,
    ) -> None:
        self.field = tuple(field or kspace.shape[1:])
        self.scale = float(np.abs(kspace).max()) or 1.0
        """The data are divided by this, so that single precision holds their squares."""
        kspace = (kspace / self.scale).astype(np.complex64, copy=False)
        taken = kspace.any(axis=0)
        taken |= not taken.any()
        self._grid, self._given = taken.shape, maps
        if maps is None:
            kspace, taken, reference = self._trimmed(kspace, taken, reference)
        self.share = float(taken.mean())
        """Of the samples, how many were taken."""
        source = kspace if reference is None else reference.astype(np.complex64) / self.scale
        self._region = calibration_region(taken if reference is None else source.any(axis=0), _MOST_CALIBRATION)
        mixing = np.eye(len(kspace)) if noise is None else coils.whitening(noise)
        mixing = coils.principal_coils(coils.mixed(mixing, source)) @ mixing
        kspace, low = coils.mixed(mixing, kspace), low_resolution(source, self._region)
        plain, low = root_sum_of_squares(low), coils.mixed(mixing, low)
        # Whitening shades the picture, and this undoes that.
        self._shading = None if noise is None else plain / np.maximum(root_sum_of_squares(low), 1e-30)
        self.sigma = coils.outer_noise(kspace, taken)
        """The noise in the real part of the scaled data."""
        if maps is not None:
            self._given = np.stack([coils.mixed(mixing, one) for one in maps.astype(np.complex64)])
            maps = _orthonormal(self._given)
        elif self.share == 1 or len(kspace) == 1:
            maps = _unit(low)[None]
        else:
            maps = self._espirit(coils.mixed(mixing[:_MOST_COILS], source[(..., *self._region)]), taken.shape)
        for one in maps:
            one *= _phase(np.vecdot(one, low[: len(one)], axis=0))
        self.operator = Sense(maps, taken)
        self._samples = self.operator.samples(to_image(kspace))
        self.data = self._samples[: maps.shape[1]]

    def _trimmed(self, kspace: Array, taken: Array, reference: Array | None) -> tuple[Array, Array, Array | None]:
        """Without zero padding, and without oversampling along the axes that were sampled in full."""
        grid, shape = list(self._grid), unpadded_shape(taken)
        kspace, taken = centred(kspace, shape), centred(taken, shape)
        reference = None if reference is None else centred(reference, shape)
        for axis in SPACE:
            if self.field[axis] < grid[axis] == shape[axis] and (taken == taken.take([0], axis)).all():
                grid[axis] = self.field[axis]
                smaller = list(taken.shape)
                smaller[axis] = grid[axis]
                kspace, taken = _narrowed(kspace, axis, smaller), centred(taken, smaller)
                reference = None if reference is None else _narrowed(reference, axis, smaller)
        self._grid = tuple(grid)
        return kspace, taken, reference

    def _espirit(self, block: Array, shape: tuple[int, ...]) -> Array:
        lines = [
            size for size, whole in zip(block.shape[1:], shape, strict=True) if size < min(whole, LEAST_CALIBRATION)
        ]
        if lines:
            raise InputError(
                f"k-space has no calibration region: the coil maps need {LEAST_CALIBRATION} fully sampled lines around "
                f"index n // 2, and it has {min(lines)}. Give the maps with --maps."
            )
        calibration = Calibration(block, self.sigma)
        self.sigma = calibration.noise
        return calibration.maps(shape)

    def coil_images(self, x: Array, keep_samples: bool) -> Array:
        """What each virtual coil sees of x, on the picture's grid. The measured samples may replace x's own."""
        operator, sets = self.operator, as_complex(x)
        images = np.zeros((len(self._samples), *sets.shape[1:]), sets.dtype)
        for coil in range(len(self.data)):
            images[coil] = operator.seen_by(coil, sets)
        if keep_samples:
            for image, samples in zip(images, self._samples, strict=True):
                image += operator.zero_filled(samples - operator.samples(image[None])[0])
        if self._shading is not None and self._given is None:
            images *= self._shading
        return resampled(images, self._grid)

    def picture(self, x: Array, keep_samples: bool = True, phase: bool = False) -> Array:
        """The root sum of squares of the coils, in the data's units, with the strongest virtual coil's phase if asked.

        With the user's maps, it is the image that they define.
        """
        images = self.coil_images(x, keep_samples)
        if self._given is not None:
            power = np.stack([root_sum_of_squares(one) ** 2 for one in self._given])
            images = np.vecdot(self._given, images[None], axis=1) / np.where(power > 0, power, 1)
        images = centred(images, self.field)
        magnitude = root_sum_of_squares(images) * self.scale
        return magnitude * _phase(images[0]) if phase else magnitude


def _narrowed(kspace: Array, axis: int, shape: Sequence[int]) -> Array:
    """The k-space of the middle of the field along one axis."""
    return to_kspace(centred(to_image(kspace, [axis]), shape), [axis])


def _phase(values: Array) -> Array:
    """values / |values|, and 1 at zero."""
    size = np.abs(values)
    return np.divide(values, size, out=np.ones_like(values), where=size > 1e-30)


def _unit(vectors: Array) -> Array:
    """Of length 1 along the first axis. Where they vanish, all their entries are equal."""
    length = root_sum_of_squares(vectors)
    return np.divide(vectors, length, out=np.full_like(vectors, 1 / math.sqrt(len(vectors))), where=length > 0)


def _orthonormal(maps: Array) -> Array:
    """Gram-Schmidt over the sets at each pixel. Where a map is zero, it stays zero."""
    done: list[Array] = []
    for one in maps:
        length = root_sum_of_squares(one)
        one = one - sum(other * np.vecdot(other, one, axis=0) for other in done)
        done.append(_unit(one) * (root_sum_of_squares(one) > 1e-3 * length))
    return np.stack(done)
