"""Where a kernel lies: tell it from the noise around it, frame it, and carry it to a finer grid."""

import math

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array

# A part of the kernel holds this share of its mass, and somewhere stands this many deviations above the noise. Nothing
# under the last share of the peak counts. Chosen on Levin's first scene and on synthetic shake.
_LEAST_MASS, _CERTAIN, _FAINTEST = 0.02, 4.0, 0.01
_MEDIAN_DEVIATION = 0.6745
_HAZE, _ROUND = 0.03, 1.4


def significant(raw: Array, smoothing: float, threshold: float) -> Array:
    """The connected parts of a least-squares kernel that stand `threshold` deviations above its noise.

    A blur is nowhere negative, so the negative values show how large that noise is.
    """
    kernel = ndimage.gaussian_filter(raw, smoothing, mode="constant")
    noise = np.median(-kernel[kernel < 0]) / _MEDIAN_DEVIATION if kernel.min() < 0 else 0.0
    peak = kernel.max()
    above = kernel > max(threshold * noise, _FAINTEST * peak)
    labels, _ = ndimage.label(above, np.ones((3, 3)))
    mass = np.bincount(labels.ravel(), (kernel * above).ravel())
    certain = np.bincount(labels.ravel(), (kernel >= _CERTAIN * noise).ravel()) > 0
    return np.asarray(((certain & (mass >= _LEAST_MASS * mass.sum())) | (mass == mass.max()))[labels] & above)


def trimmed(kernel: Array) -> Array:
    """Without the faint haze that the finder puts everywhere."""
    return framed(np.where(kernel > _HAZE * kernel.max(), kernel, 0))


def framed(kernel: Array, margin: int = 0, most: int | None = None) -> Array:
    """The kernel about its centre of mass, with `margin` zeros around it, but reaching no further than `most`."""
    centre = [round(place) for place in ndimage.center_of_mass(kernel)]
    reach = [
        int(np.abs(places - middle).max()) + margin for places, middle in zip(kernel.nonzero(), centre, strict=True)
    ]
    reach = [min(size, most or size) for size in reach]
    padded = np.pad(kernel, [(size, size) for size in reach])
    cut = padded[tuple(slice(middle, middle + 2 * size + 1) for middle, size in zip(centre, reach, strict=True))]
    return np.asarray(cut / cut.sum() if cut.any() else kernel, np.float32)


def centred(kernel: Array) -> Array:
    """With its centre of mass just in its middle. Otherwise the cells of a picture would shift apart."""
    move = np.array(kernel.shape) // 2 - ndimage.center_of_mass(kernel)
    return np.asarray(ndimage.shift(np.pad(kernel, math.ceil(np.abs(move).max())), move, order=1))


def stacked(kernels: list[Array]) -> Array:
    """All in the frame of the largest."""
    reach = np.max([np.array(kernel.shape) // 2 for kernel in kernels], axis=0)
    return np.array([np.pad(kernel, (reach - np.array(kernel.shape) // 2)[:, None]) for kernel in kernels])


def zoomed(kernel: Array, factor: float) -> Array:
    """The kernel, centred on its mass, on a grid that is `factor` times finer, or coarser if that is under 1."""
    if factor == 1:
        return kernel
    if factor < 1:
        kernel = np.pad(kernel, math.ceil(1 / factor))
        kernel = ndimage.gaussian_filter(kernel, 0.3 * math.sqrt(factor**-2 - 1), truncate=2.5)
    reaches = [int(side // 2 * factor + factor) for side in kernel.shape]
    places = [
        np.arange(-reach, reach + 1) / factor + middle
        for reach, middle in zip(reaches, ndimage.center_of_mass(kernel), strict=True)
    ]
    fine = ndimage.map_coordinates(kernel, np.meshgrid(*places, indexing="ij"), order=1, mode="grid-constant")
    return framed(fine)


def is_round(kernel: Array) -> bool:
    """Whether it spreads about as far in every direction."""
    along, across, _ = moments(kernel)
    return along < _ROUND * across


def moments(kernel: Array) -> tuple[float, float, float]:
    """The standard deviations along and across the kernel's long axis, and its angle as `shapes.line` has it."""
    rows, columns = np.indices(kernel.shape).reshape(2, -1)
    variances, axes = np.linalg.eigh(np.cov([columns, -rows], aweights=kernel.ravel(), ddof=0))
    across, along = np.sqrt(np.maximum(variances, 0))
    return float(along), float(across), math.atan2(axes[1, 1], axes[0, 1]) % math.pi
