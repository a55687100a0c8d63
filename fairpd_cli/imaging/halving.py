"""Deblurring at half the size, for a quick first look."""

from dataclasses import dataclass, fields, replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.task import Shape, Task


@dataclass(frozen=True, eq=False)
class _WithMargins(Blur):
    reach: list[tuple[int, int]] | None = None

    def margins(self, shape: Shape) -> list[tuple[int, int]] | None:
        return self.reach


def halved(task: Task) -> Task:
    """The task on the means of pairs, along the rows and columns and, in a volume, the depth."""
    blur, axes = task.forward, (-3, -2, -1) if task.is_volume else (-2, -1)
    assert isinstance(blur, Blur) and blur.psf is not None
    psf, values, mask = blur.psf, task.observed, task.mask
    for axis in axes:
        psf, values = _halved_psf(psf, axis), _pairs(values, axis) / 2
        mask = None if mask is None else _pairs(mask, axis)
    extent = blur.extent and (blur.extent[0] // 2, blur.extent[1] // 2)
    small = replace(blur, psf=psf, extent=extent, corner=tuple(first // 2 for first in blur.corner))
    if task.is_volume and (ends := blur.margins(task.shape)):  # A scene that was cut short stays so.
        reach = [((before + 1) // 2, (after + 1) // 2) for before, after in ends]
        small = _WithMargins(**{field.name: getattr(small, field.name) for field in fields(Blur)}, reach=reach)
    return replace(task, forward=small).with_data(values=values, mask=mask)


def doubled(scene: Array, small: Task, task: Task) -> Array:
    """The unknown of a task, interpolated linearly from that of the `small` one."""
    ends, small_ends = (one.forward.margins(one.shape) or [(0, 0)] * 4 for one in (task, small))
    for axis in (3, 2, 1) if task.is_volume else (3, 2):
        places = (np.arange(-ends[axis][0], task.shape[axis] + ends[axis][1]) - 0.5) / 2 + small_ends[axis][0]
        below = np.floor(places).astype(int)
        low, high = (scene.take(at, axis, mode="clip") for at in (below, below + 1))
        scene = low + (high - low) * (places - below).astype(scene.dtype).reshape(-1, *[1] * (3 - axis))
    return scene


def _pairs(image: Array, axis: int) -> Array:
    """The sums of neighbours, or for a mask whether either is set. An odd one out is dropped."""
    lines = image.swapaxes(axis, 0)
    return np.ascontiguousarray((lines[:-1:2] + lines[1::2]).swapaxes(axis, 0))


def _halved_psf(psf: Array, axis: int) -> Array:
    """The centre stays on a tap, and the light of every other tap is shared between its neighbours."""
    taps = psf.swapaxes(axis, 0)
    reach = (len(taps) // 2 + 1) // 2
    before = 2 * reach + 1 - len(taps) // 2
    taps = np.pad(taps, [(before, 4 * reach + 3 - before - len(taps))] + [(0, 0)] * (psf.ndim - 1))
    return np.ascontiguousarray((taps[1::2] + (taps[:-1:2] + taps[2::2]) / 2).swapaxes(axis, 0))
