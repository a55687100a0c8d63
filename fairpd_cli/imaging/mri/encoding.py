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

    The measured samples are put back into the picture, unless it is to `denoise` them. The data are divided by `scale`.
    The picture has the phase of the coils' sum with the weights `phase_coil`, or else of the strongest virtual coil.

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
        scale: float = 1.0,
        denoise: bool = False,
        phase_coil: Array | None = None,
    ) -> None:
        self.field = tuple(field or kspace.shape[1:])
        self._scale, self.denoise = scale, denoise
        kspace = (kspace / self._scale).astype(np.complex64, copy=False)
        taken = np.asarray(kspace.any(axis=0))
        taken |= not taken.any()
        self._grid, self._given = taken.shape, maps
        if maps is None or maps.shape[2:] != taken.shape:
            kspace, taken, reference = self._trimmed(kspace, taken, reference)
        if maps is not None and not maps.shape[2:] == taken.shape == self._grid:
            raise InputError(f"the maps must cover all of the grid {self._grid}, since it is undersampled or padded.")
        self.share = float(taken.mean())
        """Of the samples, how many were taken."""
        source = kspace if reference is None else (reference / scale).astype(np.complex64)
        self._region = calibration_region(
            taken if reference is None else np.asarray(source.any(axis=0)), _MOST_CALIBRATION
        )
        mixing = coils.virtual_coils(source, noise)
        self._phase_coil = np.eye(1, len(mixing)) if phase_coil is None else phase_coil @ np.linalg.inv(mixing)
        kspace, low = coils.mixed(mixing, kspace), low_resolution(source, self._region)
        plain, low = low, coils.mixed(mixing, low)
        # Whitening shades the picture, and this undoes that.
        self._shading = None if noise is None else coils.shading(plain, low)
        self.sigma = coils.outer_noise(kspace, taken)
        """The noise in the real part of the scaled data."""
        if maps is not None:
            self._given = np.stack([coils.mixed(mixing, one) for one in maps.astype(np.complex64)])
            maps = _orthonormal(self._given)
        elif self.is_complete or len(kspace) == 1:
            maps = _unit(low)[None]
        else:
            maps = self._espirit(coils.mixed(mixing[:_MOST_COILS], source[:, *self._region]), taken.shape)
        for one in maps:
            one *= _phase(_inner(one, low[: len(one)]))
        self.operator = Sense(maps, taken)
        self._samples = np.empty((len(kspace), *self.operator.codomain[1:]), np.float32)
        for coil, samples in zip(kspace, self._samples, strict=True):
            self.operator.sample(to_image(coil), samples)

    @property
    def is_complete(self) -> bool:
        """Whether the samples alone make the picture."""
        return self.share == 1 and not self.denoise

    def data(self, length: int = 0) -> Array:
        """The b of ½‖Φx − b‖². It and the operator's result are filled with zeros up to `length` samples a coil."""
        coils, _, count, _ = self.operator.codomain
        self.operator.codomain = (coils, 1, max(length, count), 2)
        taken = self._samples[:coils]
        return np.pad(taken, [(0, 0), (0, 0), (0, self.operator.codomain[2] - taken.shape[2]), (0, 0)])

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
                f"there is no calibration region: the coil maps need {LEAST_CALIBRATION} fully sampled lines around "
                f"index n // 2, and it has {min(lines)}. Give the maps with --maps."
            )
        calibration = Calibration(block, self.sigma)
        self.sigma = calibration.noise
        return calibration.maps(shape)

    def unknown(self, picture: Array) -> Array:
        """The unknown that stands for a picture's magnitude."""
        x = np.zeros(self.operator.domain, picture.real.dtype)
        x[0] = np.abs(resampled(centred(picture, self._grid), x.shape[1:])) / self._scale
        return x

    def coil_images(self, x: Array) -> Array:
        """What each virtual coil sees of x, on the picture's grid."""
        operator, sets = self.operator, as_complex(x)
        images = np.zeros((len(self._samples), *sets.shape[1:]), sets.dtype)
        for coil in range(operator.codomain[0]):
            images[coil] = operator.seen_by(coil, sets)
        if not self.denoise:
            own = np.empty(self._samples.shape[1:], x.dtype)
            for image, samples in zip(images, self._samples, strict=True):
                operator.sample(image.copy(), own)
                image += operator.zero_filled(samples - own)
        if self._shading is not None and self._given is None:
            images *= self._shading
        return resampled(images, self._grid)

    def picture(self, x: Array, phase: bool = False) -> Array:
        """The root sum of squares of the coils, in the data's units, with the phase if asked.

        With the user's maps, it is the image that they define.
        """
        images = self.coil_images(x)
        if self._given is not None:
            power = np.stack([root_sum_of_squares(one) ** 2 for one in self._given])
            images = np.stack([_inner(one, images) for one in self._given]) / np.where(power > 0, power, 1)
        images = centred(images, self.field)
        magnitude = root_sum_of_squares(images) * self._scale
        if not phase:
            return magnitude
        return magnitude * _phase(images[0] if self._given is not None else coils.mixed(self._phase_coil, images)[0])


def _narrowed(kspace: Array, axis: int, shape: Sequence[int]) -> Array:
    """The k-space of the middle of the field along one axis."""
    return to_kspace(centred(to_image(kspace, [axis]), shape), [axis])


def _inner(first: Array, second: Array) -> Array:
    """The inner product over the coils."""
    return (first.conj() * second).sum(axis=0)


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
        one = one - sum(other * _inner(other, one) for other in done)
        done.append(_unit(one) * (root_sum_of_squares(one) > 1e-3 * length))
    return np.stack(done)
