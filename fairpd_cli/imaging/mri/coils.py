"""Mixing the coils: whitening their noise, and ordering them by signal."""

import math

import numpy as np

from fairpd_cli._types import Array

# The outermost share of the samples, where the signal is weakest.
_OUTER = 0.1
# As a share of the field: about the resolution of the calibration region.
_SHADING_WIDTH = 0.02
# Below this share of the mean energy there is mostly noise, and the gain returns to 1.
_DARK = 0.01


def mixed(matrix: Array, values: Array) -> Array:
    """The matrix applied along the first axis."""
    return (matrix.astype(values.dtype) @ values.reshape(len(values), values[0].size)).reshape(
        len(matrix), *values.shape[1:]
    )


def virtual_coils(kspace: Array, noise: Array | None) -> Array:
    """The matrix that whitens the coils, if there is noise to go by, and orders them. It keeps the data's norm."""
    if noise is None:
        return principal_coils(kspace)
    white = mixed(matrix := whitening(noise), kspace)
    return principal_coils(white) @ matrix * (np.linalg.norm(kspace) / np.linalg.norm(white) if white.any() else 1)


def shading(plain: Array, white: Array) -> Array:
    """The smooth gain that gives the whitened coils' images the root sum of squares of the plain ones."""
    from scipy.ndimage import gaussian_filter

    widths = [_SHADING_WIDTH * size for size in plain.shape[1:]]
    before, after = (gaussian_filter(np.sum(np.abs(one) ** 2, axis=0), widths) for one in (plain, white))
    floor = _DARK * float(after.mean()) or 1.0
    return np.sqrt((before + floor) / (after + floor))


def whitening(noise: Array) -> Array:
    """The matrix that makes noise of shape (coil, sample) equal and independent in the coils, at its mean level."""
    noise = noise.astype(np.complex128)
    variances, axes = np.linalg.eigh(noise @ noise.conj().T)
    live = variances > 1e-6 * variances[-1]  # A dead or repeated coil has no noise to divide by.
    gains = np.sqrt(variances.mean() / np.where(live, variances, variances.mean()))
    return (axes * gains) @ axes.conj().T


def principal_coils(samples: Array) -> Array:
    """The unitary matrix that turns the coils into virtual ones, strongest first (Huang et al. 2008)."""
    flat = samples.reshape(len(samples), -1).astype(np.complex128)
    return np.linalg.eigh(flat @ flat.conj().T)[1][:, ::-1].conj().T


def outer_noise(kspace: Array, taken: Array) -> float:
    """An upper estimate of the noise in a sample's real part: the level far from the centre of k-space."""
    radii = sum(((index - size // 2) / size) ** 2 for index, size in zip(np.nonzero(taken), taken.shape, strict=True))
    outer = np.flatnonzero(taken)[radii >= np.quantile(radii, 1 - _OUTER)]
    # The median of |n|² is 2 ln 2 times the variance of n's real part.
    powers = np.median(np.abs(kspace.reshape(len(kspace), -1)[:, outer]) ** 2, axis=1)
    return math.sqrt(float(np.median(powers)) / (2 * math.log(2)))
