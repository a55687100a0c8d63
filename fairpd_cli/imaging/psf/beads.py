"""Make a PSF of a bead as the camera recorded it. A clean kernel passes through untouched."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array

# A smaller array has no room for a background, or for a bead to be off its centre.
_SMALLEST = 9
# A background counts if it, or its noise, makes this share of the sum. It is level to the second share.
_BACKGROUND_MASS, _LEVEL = 0.05, 0.04
# Light is kept where, smoothed by one of these Gaussians, it stands this many deviations above the background's noise.
_CORE_SMOOTHING, _HALO_SMOOTHING, _SIGNIFICANT = 1.0, 3.0, 3.0
# A spot is a bead if it shares this much of its light with its mirror image, and is moved if it is this many voxels off
# the centre.
_SYMMETRIC, _OFF_CENTRE = 0.8, 1.0
_SAME_SIZE = 0.02
MOST_ZOOM = 100
"""Voxels that differ by more than this factor are a mistake of units."""
# A PSF that is deeper than the stack keeps this share of its light, if twice the stack's depth allows.
_KEPT = 0.99


def prepared(psf: Array, zoom: Sequence[float], shape: Sequence[int]) -> tuple[Array, list[str]]:
    """A (depth, row, column) PSF, and what was done to it. `zoom` is its voxel over that of an image of `shape`."""
    done, centre = [], np.array(psf.shape, float) // 2
    if min(psf.shape[1:]) >= _SMALLEST:
        if background := _background(psf):
            psf = _above_noise(psf - background[0], background[1])
            done.append(f"a background of {background[0]:.4g} was removed")
        spot = spot_centre(psf)
        if spot is not None and (done or _is_off_centre(psf, spot)):
            shift, centre = np.linalg.norm(spot - centre), spot
            done += [f"it was centred by {shift:.1f} {'voxels' if len(psf) > 1 else 'pixels'}"] * bool(shift >= 0.05)
    zoom = [
        1.0 if abs(times - 1) <= _SAME_SIZE or size == 1 else times for times, size in zip(zoom, psf.shape, strict=True)
    ]
    if any(times != 1 for times in zoom):
        done.append("it was resampled to the image's voxel size")
    if done:
        for axis in range(3):
            psf = _resampled(psf, axis, centre[axis], zoom[axis], shape[axis])
        psf = _trimmed(np.maximum(psf, 0))
    return psf, done


def on_a_voxel(psf: Array) -> Array | None:
    """A spot amid an even number of voxels, as some programs write it, moved onto one. Otherwise `None`."""
    sizes = np.array(psf.shape)
    if (sizes % 2).all() or (spot := spot_centre(psf)) is None:
        return None
    between = np.flatnonzero((sizes % 2 == 0) & (np.abs(spot - (sizes - 1) / 2) < 0.25))
    for axis in between:
        psf = _resampled(psf, int(axis), spot[axis], 1.0, sizes[axis] // 2 - 1).clip(0)
    return psf / psf.sum() if len(between) else None


def fitted(psf: Array, shape: Sequence[int]) -> Array:
    """The PSF cut about its centre to no more rows and columns than the image's, and to the depth that matters."""
    reach = [(size - 1) // 2 for size in shape]
    if len(psf) > shape[0]:
        light = np.bincount(np.abs(np.arange(len(psf)) - len(psf) // 2), np.abs(psf).sum(axis=(1, 2))).cumsum()
        reach[0] = int(np.clip(np.searchsorted(light, _KEPT * light[-1]), reach[0], shape[0] - 1))
    sides = zip(psf.shape, shape, reach, strict=True)
    return psf[
        tuple(slice(n // 2 - r, n // 2 + r + 1) if n > max(size, 2 * r + 1) else slice(n) for n, size, r in sides)
    ]


def spot_centre(psf: Array) -> Array | None:
    """The centre of the PSF's one bright spot; `None` if it is not one round spot, as a kernel of shake is not."""
    smooth = ndimage.gaussian_filter(psf, 0.7, mode="nearest")
    peak = np.unravel_index(smooth.argmax(), psf.shape)
    labels, count = ndimage.label(smooth > 0.4 * smooth.max(), np.ones((3, 3, 3)))
    core = labels == labels[peak]
    if count != 1 or core[:, [0, -1]].any() or core[:, :, [0, -1]].any():
        return None
    centre = np.array(ndimage.center_of_mass(np.maximum(smooth - 0.4 * smooth.max(), 0)))
    plane = np.maximum(smooth[round(centre[0])], 0)
    mirrored = ndimage.affine_transform(plane, -np.eye(2), 2 * centre[1:], order=1)
    variances = np.linalg.eigvalsh(np.cov(core.any(axis=0).nonzero(), ddof=0)) + 0.25
    is_round = variances[1] < 3 * variances[0] and np.minimum(plane, mirrored).sum() > _SYMMETRIC * plane.sum()
    return centre if is_round else None


def _is_off_centre(psf: Array, spot: Array) -> bool:
    """A kernel that is balanced on its centre of mass is as it was meant to be, wherever its peak is."""
    middle = np.array(psf.shape) // 2
    return all(np.abs(place - middle).max() > _OFF_CENTRE for place in (spot, ndimage.center_of_mass(np.abs(psf))))


def _background(psf: Array) -> tuple[float, float] | None:
    """The level and the noise of a flat floor under a bright spot, read where the bead is in focus."""
    focus = int(ndimage.gaussian_filter(psf, 1, mode="nearest").max(axis=(1, 2)).argmax())
    near = psf[max(focus - 1, 0) : focus + 2]
    rows, columns = (np.minimum(np.arange(size), np.arange(size)[::-1]) for size in psf.shape[1:])
    rim, within = (near[:, np.minimum.outer(rows, columns) == ring] for ring in (0, 1))
    level = float(np.median(rim))
    noise = 1.4826 * float(np.median(np.abs(rim - level)))
    is_flat = abs(np.median(within) - level) <= _LEVEL * abs(level) + 4 * float(np.diff(rim).std()) / math.sqrt(
        rim.size
    )
    counts = (abs(level) + 0.4 * noise) * psf.size > _BACKGROUND_MASS * abs(psf.sum())
    stands_out = near.max() - level > max(10 * noise, 0.1 * abs(level)) and np.median(near) - level < 0.1 * (
        near.max() - level
    )
    return (level, noise) if is_flat and counts and stands_out else None


def _above_noise(light: Array, noise: float) -> Array:
    """Clipping noise at zero would add a haze. So faint light is smoothed, and dropped unless it then stands out."""
    point = np.zeros([1 if size == 1 else 25 for size in light.shape])
    point[tuple(size // 2 for size in point.shape)] = 1

    def standing_out(values: Array, sigma: float, joined_to: Array) -> tuple[Array, Array]:
        smooth = ndimage.gaussian_filter(values, sigma)
        above = smooth > _SIGNIFICANT * noise * np.linalg.norm(ndimage.gaussian_filter(point, sigma))
        return ndimage.binary_propagation(joined_to, mask=above | joined_to), smooth

    smooth = ndimage.gaussian_filter(light, _CORE_SMOOTHING)
    core, _ = standing_out(light, _CORE_SMOOTHING, smooth == smooth.max())
    halo, smooth = standing_out(light * ~core, _HALO_SMOOTHING, core)
    return np.where(core, light, smooth * halo)


def _resampled(psf: Array, axis: int, centre: float, zoom: float, most: int) -> Array:
    """The light in each voxel of a grid that is centred on `centre` and `zoom` times finer, by a spline of its sum."""
    from scipy.interpolate import CubicSpline

    size = psf.shape[axis]
    if size == 1:
        return psf
    reach = min(math.ceil(max(centre, size - 1 - centre) * zoom), most)
    borders = np.clip(centre + (np.arange(-reach, reach + 2) - 0.5) / zoom, -0.5, size - 0.5)
    summed = CubicSpline(np.arange(size + 1) - 0.5, np.tri(size + 1, size, -1))(borders)
    return np.moveaxis(np.tensordot(np.diff(summed, axis=0), psf, (1, axis)), 0, axis)


def _trimmed(psf: Array) -> Array:
    """Without the empty rim, which would only cost time."""
    places = (psf > 1e-6 * psf.max()).nonzero()
    reach = [int(np.abs(found - size // 2).max(initial=0)) for found, size in zip(places, psf.shape, strict=True)]
    return psf[tuple(slice(size // 2 - end, size // 2 + end + 1) for size, end in zip(psf.shape, reach, strict=True))]
