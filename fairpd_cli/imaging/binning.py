"""Deblurring on a smaller copy of a flat picture. What that changes is enlarged and added to the picture itself.

A long blur leaves little to recover in the finest detail, and a PSF that was found on a small copy says nothing of it.
"""

import math
from typing import TYPE_CHECKING, cast

import numpy as np
from PIL import Image

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.task import Task

if TYPE_CHECKING:
    from fairpd_cli.imaging.forward.blur import Blur


def binned(task: Task) -> Task:
    """The task made `binning` times smaller. White noise falls by that factor, and so does a weight."""
    blur, model, mask = cast("Blur", task.forward), task.model, task.mask
    assert blur.psf is not None
    if (times := blur.binning or 1) == 1:
        return task
    if task.is_volume or not model.noise.squared:
        raise InputError("--binning is for flat pictures with Gaussian noise. Leave it out.")
    rows, columns = shape = [max(round(side / times), 1) for side in task.shape[2:]]
    values = resized(task.observed, shape)
    if mask is not None:
        known = resized(~mask, shape)
        mask, values = known < 1 / 2, resized(task.observed * ~mask, shape) / known.clip(1 / 2)
        if mask.all(axis=(1, 2, 3)).any():
            raise InputError(f"Too few values are known for --binning {times}. Give --binning 1.")
    extent = blur.extent and (max(round(blur.extent[0] / times), rows), max(round(blur.extent[1] / times), columns))
    corner = tuple(first // times for first in blur.corner)
    task = task.with_forward(psf=_binned_psf(blur.psf, times), extent=extent, corner=corner, binning=1)
    levels = {name: value and value / times for name, value in (("weight", model.weight), ("sigma", model.sigma))}
    return task.with_data(values=values, mask=mask).with_model(**levels)


def unbinned(answer: Array, small: Task, task: Task) -> Array:
    """The answer of `task`, from that of the `small` one."""
    whole = resized(answer - small.observed, task.shape[2:])
    whole += task.observed
    if task.mask is not None:
        np.copyto(whole, resized(answer, task.shape[2:]), where=task.mask)
    return np.clip(whole, *task.model.bounds, out=whole) if task.model.bounds else whole


def resized(image: Array, shape: "list[int] | tuple[int, ...]") -> Array:
    """A flat image with these rows and columns, by cubic interpolation that does not alias."""
    out = np.empty((*image.shape[:2], *shape), np.result_type(image, np.float32))
    for channel, target in zip(image[:, 0], out[:, 0], strict=True):
        source = Image.fromarray(channel.astype(np.float32, copy=False))
        target[...] = np.asarray(source.resize((shape[1], shape[0]), Image.Resampling.BICUBIC))
    return out


def _binned_psf(psf: Array, times: int) -> Array:
    """The kernels whose linear interpolation is nearest to these, which undoes the enlarging of an estimate.

    A thin line that crosses the coarse grid needs values below zero.
    """
    fits = []
    for taps in psf.shape[-2:]:
        reach = math.ceil(taps // 2 / times) + 1
        middle = (reach + 1) * times  # The fit sees the zeros around the kernel too.
        away = np.arange(-middle, middle + 1)[:, None] / times - np.arange(-reach, reach + 1)
        fits.append(np.linalg.pinv((1 - np.abs(away)).clip(0))[:, middle - taps // 2 :][:, :taps])
    small = fits[0] @ psf @ fits[1].T
    small[np.abs(small) < 1e-3 * small.max(axis=(-2, -1), keepdims=True)] = 0
    is_point = np.count_nonzero(psf, axis=(-2, -1)) == 1
    small[is_point] = 0
    small[is_point, small.shape[-2] // 2, small.shape[-1] // 2] = 1
    return np.asarray(small / small.sum(axis=(-2, -1), keepdims=True))
