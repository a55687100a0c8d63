"""The blur and the enlargement that a config describes, along (depth, row, column)."""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.config.schema import MAX_FACTOR
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.psf import shapes
from fairpd_cli.pipeline.load.layout import Layout

Triple = tuple[int, int, int]

_GAUSSIAN_REACH = 4.0
"""In standard deviations, as in scipy.ndimage.gaussian_filter."""
_LEAST_REACH = 2.0
"""A Gaussian may be cut this short to fit a thin stack; it then keeps 95 % of its mass."""
_LONGEST = 1e12
"""No image is this large, and sizes up to it can be counted."""
_ROUND_VOXELS = 0.02
"""Sides within this share of each other count as equal."""


def factor_of(factor: Any, layout: Layout, spacing: Sequence[float | None], name: str) -> Triple:
    """A config's `factor`, rounded up. Its numbers, like `spacing`, are in the file's axis order."""
    depth, rows, columns = map(math.ceil, _exact(factor, layout, spacing, name))
    return depth, rows, columns


def fractional_layout(factor: Any, layout: Layout, name: str) -> Layout | None:
    """The layout of the answer, unless `factor_of` gives it."""
    if factor == "isotropic":
        return None
    answer = layout.scaled(_exact(factor, layout, (), name))
    return None if answer == layout.scaled(factor_of(factor, layout, (), name)) else answer


def _exact(factor: Any, layout: Layout, spacing: Sequence[float | None], name: str) -> tuple[float, ...]:
    spatial = layout.spatial
    if factor is None:
        return (1, 1, 1)
    by_axis: Mapping[str, float]
    if factor == "isotropic":
        by_axis = _isotropic({axis: spacing[layout.axes.index(axis)] for axis in spatial}, name)
    elif isinstance(factor, int | float):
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
        fix = f"For cubes, give --factor {','.join(f'{step / finest:.4g}' for step in known.values())}."
        warnings.warn(f"Whole factors cannot make cubes of {name}; its voxels become {sizes}. {fix}", FairpdWarning, 2)
    elif max(factors.values()) == 1:
        warnings.warn(f"The voxels of {name} are cubes already, so its size stays as it is.", FairpdWarning, 2)
    return factors


def described_psf(kind: str, numbers: Sequence[float], layout: Layout) -> Array:
    """The PSF of `gaussian:`, `disk:` or `motion:`. The last two lie in the plane of rows and columns."""
    name = f"The PSF {kind}:{','.join(f'{number:g}' for number in numbers)}"
    if max(numbers[:1] if kind == "motion" else numbers) > _LONGEST:
        raise InputError(f"{name} is larger than the image's {layout.shape}. Use a smaller PSF.")
    if kind == "gaussian":
        psf = _gaussian(numbers, layout, name)
    elif kind == "disk":
        check_fits(dict.fromkeys("YX", 2 * shapes.disk_reach(numbers[0]) + 1), layout, name)
        psf = shapes.disk(numbers[0])[None]
    else:
        line = numbers[0], math.radians(numbers[1]) if len(numbers) > 1 else 0.0
        check_fits(
            {axis: 2 * reach + 1 for axis, reach in zip("YX", shapes.line_reach(*line), strict=True)}, layout, name
        )
        psf = shapes.line(*line)[None]
    return psf / psf.sum()


def aligned(psfs: Sequence[Array]) -> list[Array]:
    """The one PSF if they are all alike, and otherwise each at one size, centred at size // 2."""
    if all(np.array_equal(psf, psfs[0]) for psf in psfs):
        return [psfs[0]]
    shape = np.max([psf.shape for psf in psfs], axis=0)
    margins = [(shape // 2 - np.array(psf.shape) // 2, shape - psf.shape) for psf in psfs]
    return [np.pad(psf, np.c_[before, both - before]) for psf, (before, both) in zip(psfs, margins, strict=True)]


def check_fits(sizes: dict[str, int], layout: Layout, name: str, fix: str = "Use a smaller PSF.") -> None:
    """Refuse a PSF that has these sizes, by axis, if it is larger than the image."""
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
    check_fits({axis: 2 * reach + 1 for axis, reach in reaches.items()}, layout, name, fix)
    profiles = [
        np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigmas[axis]) ** 2) if (reach := reaches.get(axis)) else [1.0]
        for axis in "ZYX"
    ]
    return np.asarray(reduce(np.multiply.outer, profiles))
