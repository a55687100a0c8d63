"""The blur and the enlargement that a config describes, along (depth, row, column)."""

import math
import warnings
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config.schema import MAX_FACTOR
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.pipeline.layout import Layout

Triple = tuple[int, int, int]

_GAUSSIAN_REACH = 4.0
"""In standard deviations, as in scipy.ndimage.gaussian_filter."""
_LEAST_REACH = 2.0
"""A Gaussian may be cut this short to fit a thin stack; it then keeps 95 % of its mass."""
_SAMPLES = 16
"""Points per pixel along a disk's chords or a line of motion."""
_ROUND_VOXELS = 0.02
"""Sides within this share of each other count as equal."""


def factor_of(factor: Any, layout: Layout, spacing: Sequence[float | None], name: str) -> Triple:
    """A config's `factor`. Its numbers, like `spacing`, are in the file's axis order."""
    spatial = layout.spatial
    if factor is None:
        return (1, 1, 1)
    if factor == "isotropic":
        by_axis = _isotropic({axis: spacing[layout.axes.index(axis)] for axis in spatial}, name)
    elif isinstance(factor, int):
        by_axis = {axis: factor for axis in spatial if axis != "Z" or layout.size("Z") > 1}
    else:
        letters = spatial if len(factor) == len(spatial) else layout.axes
        by_axis = dict(zip(letters, factor, strict=False))
        if len(factor) != len(letters) or any(by_axis[axis] != 1 for axis in letters if axis not in spatial):
            raise InputError(
                f"factor is {','.join(map(str, factor))}, but {name} has the shape {layout.shape} with the axes "
                f"{layout.axes}. Give one number, or one for each of {', '.join(spatial)}."
            )
    return (by_axis.get("Z", 1), by_axis.get("Y", 1), by_axis.get("X", 1))


def _isotropic(steps: dict[str, float | None], name: str) -> dict[str, int]:
    known = {axis: step for axis, step in steps.items() if step}
    if len(known) < len(steps):
        raise InputError(f"factor isotropic needs the voxel size, and {name} states none. Give numbers, such as 1,1,3.")
    finest = min(known.values())
    factors = {axis: round(step / finest) for axis, step in known.items()}
    sides = [step / factors[axis] for axis, step in known.items()]
    if max(factors.values()) > MAX_FACTOR:
        raise InputError(f"The voxels of {name} need a factor above the limit of {MAX_FACTOR}. Check its voxel size.")
    if max(sides) > (1 + _ROUND_VOXELS) * min(sides):
        sizes = " × ".join(f"{side:.4g}" for side in sides)
        warnings.warn(f"Whole factors cannot make cubes of {name}; its voxels become {sizes}.", FairpdWarning, 2)
    elif max(factors.values()) == 1:
        warnings.warn(f"The voxels of {name} are cubes already, so its size stays as it is.", FairpdWarning, 2)
    return factors


def described_psf(kind: str, numbers: Sequence[float], layout: Layout) -> Array:
    """The PSF of `gaussian:`, `disk:` or `motion:`. The last two lie in the plane of rows and columns."""
    name = f"The PSF {kind}:{','.join(f'{number:g}' for number in numbers)}"
    if kind == "gaussian":
        psf = _gaussian(numbers, layout, name)
    elif kind == "disk":
        reach = math.ceil(numbers[0] - 0.5)
        _check_fits({"Y": 2 * reach + 1, "X": 2 * reach + 1}, layout, name)
        psf = _disk(numbers[0], reach)[None]
    else:
        psf = _motion(numbers[0], math.radians(numbers[1]) if len(numbers) > 1 else 0.0, layout, name)[None]
    return psf / psf.sum()


def measured_psf(array: Array, layout: Layout, name: str, axes: str | None = None) -> Array:
    """A PSF from an array, whose axes are the image's spatial ones in the same order unless `axes` names them."""
    given = array.shape
    while array.ndim > len(layout.spatial) and 1 in array.shape:
        array, axes = array.squeeze(array.shape.index(1)), None
    if not 1 <= array.ndim <= len(layout.spatial) or not array.size:
        raise InputError(
            f"{name} has the shape {given}, but the image has the shape {layout.shape}, "
            f"with {len(layout.spatial)} spatial axes. Give a PSF with no more axes than that."
        )
    letters = axes or "".join(axis for axis in layout.spatial if axis in "ZYX"[-array.ndim :])
    sizes = dict(zip(letters, array.shape, strict=True))
    _check_fits(sizes, layout, name)
    ordered = array.transpose([letters.index(axis) for axis in "ZYX" if axis in letters])
    psf = np.array(ordered, np.float64, order="C").reshape([sizes.get(axis, 1) for axis in "ZYX"])
    if not np.isfinite(psf).all():
        raise InputError(f"{name} holds NaN or infinity. A PSF must be finite.")
    if psf.sum() <= 1e-6 * np.abs(psf).sum():
        raise InputError(f"{name} sums to {psf.sum():.3g}, so it is not a blur. A PSF has a positive sum.")
    return psf / psf.sum()


def _check_fits(sizes: dict[str, int], layout: Layout, name: str, fix: str = "Use a smaller PSF.") -> None:
    if any(size > layout.size(axis) for axis, size in sizes.items()):
        shape = tuple(sizes[axis] for axis in layout.spatial if axis in sizes)
        raise InputError(f"{name} has the shape {shape}, which is larger than the image's {layout.shape}. {fix}")


def _gaussian(numbers: Sequence[float], layout: Layout, name: str) -> Array:
    if len(numbers) == 1:
        sigmas = {axis: numbers[0] for axis in layout.spatial if layout.size(axis) > 1}
    elif len(numbers) == len(layout.spatial):
        sigmas = dict(zip(layout.spatial, numbers, strict=True))
    else:
        raise InputError(f"{name} does not fit the shape {layout.shape}. Give one σ, or one per spatial axis.")
    reaches = {
        axis: max(int(_LEAST_REACH * sigma), min(int(_GAUSSIAN_REACH * sigma + 0.5), (layout.size(axis) - 1) // 2))
        for axis, sigma in sigmas.items()
    }
    fix = f"Use a smaller σ, or one for each of {', '.join(layout.spatial)}; 0 leaves an axis sharp."
    _check_fits({axis: 2 * reach + 1 for axis, reach in reaches.items()}, layout, name, fix)
    profiles = [
        np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigmas[axis]) ** 2) if (reach := reaches.get(axis)) else [1.0]
        for axis in "ZYX"
    ]
    return np.asarray(reduce(np.multiply.outer, profiles))


def _disk(radius: float, reach: int) -> Array:
    """The area of each pixel that the disk covers."""
    if reach == 0:
        return np.ones((1, 1))
    centres = np.arange(-reach, reach + 1)
    area = np.zeros((len(centres), len(centres)))
    for offset in (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5:
        half = np.sqrt(np.maximum(radius**2 - (centres + offset) ** 2, 0))[:, None]
        area += np.maximum(np.minimum(centres + 0.5, half) - np.maximum(centres - 0.5, -half), 0)
    return area + area.T


def _motion(length: float, angle: float, layout: Layout, name: str) -> Array:
    """The length of a line within each pixel. The angle runs anticlockwise from the rows' direction."""
    direction = {"Y": -math.sin(angle), "X": math.cos(angle)}
    reaches = {axis: max(math.ceil(abs(part) * length / 2 - 0.5 - 1e-9), 0) for axis, part in direction.items()}
    _check_fits({axis: 2 * reach + 1 for axis, reach in reaches.items()}, layout, name)
    count = 2 * _SAMPLES * math.ceil(length)
    along = ((np.arange(count) + 0.5) / count - 0.5) * length
    psf = np.zeros([2 * reach + 1 for reach in reaches.values()])
    np.add.at(psf, tuple(np.rint(along * direction[axis]).astype(int) + reaches[axis] for axis in "YX"), 1)
    return psf
