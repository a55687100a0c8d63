"""SENSE: what an array of coils measures of a complex image (Pruessmann et al. 1999)."""

from collections.abc import Callable

import numpy as np
import scipy.fft

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import threads_for
from fairpd_cli.core.operators.base import Operator


def as_complex(x: Array) -> Array:
    """The complex images whose real parts are the first half of the channels, and whose imaginary parts the rest."""
    out = np.empty((len(x) // 2, *x.shape[1:]), np.result_type(x.dtype, np.complex64))
    out.real, out.imag = np.split(x, 2)
    return out


def as_real(x: Array) -> Array:
    """The inverse of `as_complex`."""
    return np.concatenate([x.real, x.imag])


class Sense(Operator):
    """For each coil c, the samples that were taken of the Fourier transform of Σₛ maps[s, c] · x[s].

    `maps` has the shape (set, coil, depth, row, column). At each pixel its sets are orthogonal and no longer than 1, so
    the norm is at most 1. `taken` marks the samples, with the centre of k-space at n // 2. The unknown holds the sets'
    real and then imaginary parts as channels, and the result has the shape (coil, 1, sample, 2).
    A longer `codomain` is filled with zeros, so that slices with different patterns can be stacked.

    The samples lie in hybrid space: an axis along which `taken` does not vary needs no transform. Nor do the shifts
    around it matter, since they only turn the phase of each sample. `sample` brings measured data to the same form.
    """

    norm = 1.0

    def __init__(self, maps: Array, taken: Array) -> None:
        sets, coils, *shape = maps.shape
        self.maps = maps
        self._axes = [axis for axis in range(3) if (taken != taken.take([0], axis)).any()]
        self._places = np.flatnonzero(np.fft.ifftshift(taken))
        super().__init__((2 * sets, *shape), (coils, 1, len(self._places), 2))

    def forward(self, x: Array, out: Array) -> None:
        images = as_complex(x)
        for coil, samples in enumerate(out):
            self.sample(self.seen_by(coil, images), samples)

    def adjoint(self, y: Array, out: Array) -> None:
        total = np.zeros((len(self.maps), *self.domain[1:]), _pairs(y).dtype)
        for coil, samples in enumerate(y):
            image = self.zero_filled(samples)
            total += self.maps[:, coil] * np.conjugate(image, out=image)
        out[: len(total)] = total.real
        np.negative(total.imag, out=out[len(total) :])

    def seen_by(self, coil: int, images: Array) -> Array:
        """One coil's image of the sets' complex images."""
        seen = self.maps[0, coil] * images[0]
        for sensitivity, image in zip(self.maps[1:, coil], images[1:], strict=True):
            seen += sensitivity * image
        return seen

    def sample(self, image: Array, out: Array) -> None:
        """Write one coil's samples, given its image, which is spoilt."""
        samples, count = _pairs(out)[0], len(self._places)
        self._transform(scipy.fft.fftn, image).take(self._places, out=samples[:count], mode="clip")
        samples[count:] = 0

    def zero_filled(self, samples: Array) -> Array:
        """One coil's image from its samples alone."""
        spectrum = np.zeros(self.domain[1:], _pairs(samples).dtype)
        spectrum.reshape(-1)[self._places] = _pairs(samples)[0, : len(self._places)]
        return self._transform(scipy.fft.ifftn, spectrum)

    def _transform(self, transform: Callable[..., Array], values: Array) -> Array:
        workers = threads_for(4 * values.size)
        return transform(values, axes=self._axes, norm="ortho", overwrite_x=True, workers=workers)


def _pairs(y: Array) -> Array:
    """A complex view of real values in pairs, with one line for each index of the first axis."""
    return y.reshape(len(y), -1).view(np.result_type(y.dtype, np.complex64))
