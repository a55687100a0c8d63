"""Rigid motion by Gauss-Newton steps: of a whole stack, and of each slice about that."""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.resampling import cut
from fairpd_cli.imaging.fusion.robust import cauchy, compressed, correlation, glance, matched_line, spread_of
from fairpd_cli.imaging.fusion.stacks.stack import Grid, Stack, rigid

_SLIP = 0.2
"""Aliasing makes a residual as large as a slip by this part of a voxel would."""
_CORRELATED = 8.0
"""The values of a reduced slice that share one error."""
_SETTLED = 0.01
_LONGEST_STEP = 2.0
_BAND = 7
_CHANCE = 5
"""Fitting unrelated volumes to each other adds about this over the root of the samples to their correlation."""


class Target(NamedTuple):
    """A volume as a stack should see it, and how well each voxel is known, from 0 to 1."""

    volume: Array
    cover: Array
    grid: Grid

    def at(self, stack: Stack, volume: Array | None = None) -> Array:
        """It, or another volume on its grid, at the stack's samples."""
        planes = stack.planes(self.grid.to_index)
        return cut(self.volume if volume is None else volume, planes, np.empty_like(stack.values))

    def weights(self, stack: Stack) -> Array:
        """How much each of the stack's values counts."""
        weights = stack.known(self.grid) * self.at(stack, self.cover)
        return np.asarray(weights if stack.region is None else weights * stack.region)


class _System(NamedTuple):
    """The normal equations of each slice, for a pose whose rotation is in millimetres at `radius`."""

    normal: Array
    pull: Array
    radius: float


def _system(stack: Stack, target: Target, slopes: list[Array]) -> _System:
    residual, weights = stack.matched() - target.at(stack), target.weights(stack)
    jacobian = np.empty((6, *residual.shape), np.float32)
    for axis, slope in enumerate(slopes):
        jacobian[3 + axis] = target.at(stack, slope)
    places, steepness = stack.coordinates(), np.square(jacobian[3:]).sum(0)
    radius = max(target.grid.shape) * target.grid.voxel / 4
    for axis in range(3):
        a, b = (axis + 1) % 3, (axis + 2) % 3
        jacobian[axis] = (places[a] * jacobian[3 + b] - places[b] * jacobian[3 + a]) / radius
    counted = glance(weights) > glance(weights).max() / 4
    floor = spread_of(glance(residual)[counted]) ** 2 + 1e-3 * float(glance(steepness).mean()) + 1e-30
    variance = floor + (_SLIP * target.grid.voxel) ** 2 * steepness
    weights *= cauchy(residual / np.sqrt(variance)) / (_CORRELATED * variance)
    rows = jacobian.reshape(6, len(residual), -1).transpose(1, 0, 2)
    weighted = rows * weights.reshape(len(residual), 1, -1)
    pull = weighted @ residual.reshape(len(residual), -1, 1)
    return _System((weighted @ rows.transpose(0, 2, 1)).astype(float), pull[..., 0].astype(float), radius)


def _slopes(target: Target) -> list[Array]:
    return list(np.gradient(target.volume, np.float32(target.grid.voxel)))


def _limited(steps: Array, voxel: float) -> Array:
    lengths = np.linalg.norm(steps, axis=-1, keepdims=True)
    return np.asarray(steps / np.maximum(lengths / (_LONGEST_STEP * voxel), 1))


def match_brightness(stack: Stack, target: Target) -> None:
    """Find the stack's gain and offset."""
    weights = glance(target.weights(stack))
    own = stack.values / stack.gains.astype(np.float32)[:, None, None]
    x, y = (
        glance(ndimage.uniform_filter(np.nan_to_num(one), (1, 9, 9)))[weights > 0] for one in (target.at(stack), own)
    )
    stack.gain, stack.offset = matched_line(x, y, weights[weights > 0])


def move_stack(stack: Stack, target: Target, steps: int) -> None:
    """Move all the slices together."""
    slopes, voxel = _slopes(target), target.grid.voxel
    for _ in range(steps):
        normal, pull, radius = _system(stack, target, slopes)
        step = _limited(np.linalg.lstsq(normal.sum(0), pull.sum(0), 1e-6)[0], voxel)
        stack.motion = rigid(step / np.repeat([radius, 1], 3)) @ stack.motion
        if np.abs(step).max() < _SETTLED * voxel:
            return


def move_slices(stack: Stack, target: Target, steps: int, spread: float) -> float:
    """Move each slice, under a Gaussian prior about the stack's pose. Its `spread`, in millimetres, is fitted along
    the way by MacKay's update, and returned. It falls to nothing for a subject that kept still."""
    slopes = _slopes(target)
    for _ in range(steps):
        normal, pull, radius = _system(stack, target, slopes)
        unit = np.repeat([radius, 1], 3)
        before = stack.poses * unit
        pull += (normal @ before[..., None])[..., 0]
        for _ in range(20):
            covariance = np.linalg.inv(normal + np.eye(6) / spread**2)
            poses = (covariance @ pull[..., None])[..., 0]
            determined = float(np.einsum("sab,sba", covariance, normal))
            spread = max(math.sqrt(np.square(poses).sum() / max(determined, 1e-9)), _SETTLED * target.grid.voxel)
        stack.poses = (before + _limited(poses - before, target.grid.voxel)) / unit
        if spread == _SETTLED * target.grid.voxel:
            stack.poses[:] = 0
            break
    return spread


def agreement(stack: Stack, target: Target) -> float:
    """The median over slices of the correlation of their detail, in the half of the overlap that has the most of it."""
    weights = target.weights(stack)
    counted = weights > weights.max() / 4
    soft = [ndimage.uniform_filter(one, (1, 3, 3)) for one in (stack.matched(), target.at(stack))]
    own, other = ((one - ndimage.uniform_filter(one, (1, _BAND, _BAND))) for one in soft)
    if np.count_nonzero(counted) < _CORRELATED * 50:
        return 0.0
    activity = ndimage.uniform_filter(own**2 + other**2, (1, _BAND, _BAND))
    counted &= activity >= np.median(activity[counted])
    found = np.array(
        [correlation(compressed(a[at]), compressed(b[at])) for a, b, at in zip(own, other, counted, strict=True)]
    )
    counts = counted.sum((1, 2))
    if not counts.any():
        return 0.0
    return float(np.quantile(found, 0.5, method="inverted_cdf", weights=counts)) - _CHANCE / math.sqrt(counts.sum())


def best_shift(fixed: Array, moving: Array) -> Array:
    """The shift in voxels that brings one volume on to another, by the correlation of their detail."""
    size = [fft.next_fast_len(3 * side // 2) for side in fixed.shape]
    a, b = (fft.rfftn(compressed(one - ndimage.uniform_filter(one, _BAND)), size) for one in (fixed, moving))
    peak = np.array(np.unravel_index(fft.irfftn(a * np.conj(b), size).argmax(), size))
    return np.asarray(np.where(2 * peak > size, peak - size, peak))
