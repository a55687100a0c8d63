"""A stack of slices in the space of the result, and the grids that sample that space.

Space is measured in millimetres from the middle of the result, along its depth, rows and columns.
"""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.resampling import cut, paste
from fairpd_cli.core.operators.views import Taps, View

BOX = 1 / 12
GAUSSIAN = 1 / (8 * math.log(2))
"""The variances of a box and of a Gaussian whose full width at half height is 1."""
_TRILINEAR = 1 / 6
"""The variance that sampling between voxels adds, on average."""
_THICK = 1.5
_SMALLEST_TAP = 0.02


class Grid(NamedTuple):
    """Cubic voxels around the origin."""

    shape: tuple[int, ...]
    voxel: float

    @property
    def to_index(self) -> Array:
        """The 4×4 map from space."""
        matrix = np.diag([*[1 / self.voxel] * 3, 1.0])
        matrix[:3, 3] = (np.array(self.shape) - 1) / 2
        return matrix

    def with_voxel(self, voxel: float) -> "Grid":
        """A grid over at least the same field."""
        return Grid(tuple(max(math.ceil(size * self.voxel / voxel - 1e-6), 2) for size in self.shape), voxel)


def rigid(poses: Array) -> Array:
    """The 4×4 matrices of rotation vectors and shifts, six numbers each."""
    matrices = np.broadcast_to(np.eye(4), (*poses.shape[:-1], 4, 4)).copy()
    matrices[..., :3, :3], matrices[..., :3, 3] = Rotation.from_rotvec(poses[..., :3]).as_matrix(), poses[..., 3:]
    return matrices


@dataclass(eq=False)
class Stack:
    """Its slices lie at rigid(poses) · motion · placed, and show gain · gains · the subject + offset."""

    values: Array
    """(slice, row, column), with NaN where a value is missing."""
    placed: Array
    """The header's 4×4 map from its index to space."""
    region: Array | None = None
    """How much each value counts in aligning, from 0 to 1."""
    motion: Array = field(default_factory=lambda: np.eye(4))
    poses: Array = field(init=False)
    gain: float = 1.0
    offset: float = 0.0
    gains: Array = field(init=False)
    profile: float = GAUSSIAN
    """The variance of its slice profile, for slices that are 1 apart."""
    trust: Array = field(init=False)
    """The weight of each value, from 0 to 1."""
    sigma: float = 0.0
    agreement: float | None = None

    def __post_init__(self) -> None:
        self.poses, self.gains = np.zeros((len(self.values), 6)), np.ones(len(self.values))
        self.trust = np.ones((len(self.values), 1, 1), np.float32)

    @property
    def steps(self) -> Array:
        """Between slices, rows and columns."""
        return np.asarray(np.linalg.norm(self.placed[:3, :3], axis=0))

    @property
    def is_thick(self) -> bool:
        """Whether it was taken slice by slice, to judge by its voxels."""
        return bool(self.steps[0] >= _THICK * self.steps[1:].max())

    def matched(self) -> Array:
        """Its values with the first stack's brightness, and 0 where they are missing."""
        gains = (self.gain * self.gains).astype(np.float32)[:, None, None]
        return np.nan_to_num((self.values - np.float32(self.offset)) / gains, copy=False)

    def planes(self, to: Array | None = None) -> Array:
        """For each slice, the 3×3 map from (row, column, 1) to space, or through a 4×4 map beyond that."""
        matrices = (np.eye(4) if to is None else to) @ rigid(self.poses) @ self.motion @ self.placed
        first = matrices[:, :3, 3] + np.arange(len(matrices))[:, None] * matrices[:, :3, 0]
        return np.ascontiguousarray(np.concatenate([matrices[:, :3, 1:3], first[..., None]], axis=2))

    def coordinates(self, to: Array | None = None) -> list[Array]:
        """Of every value, along each axis."""
        rows, columns = (np.arange(size, dtype=np.float32) for size in self.values.shape[1:])
        axes = self.planes(to).astype(np.float32).transpose(1, 2, 0)[..., None, None]
        return [down * rows[:, None] + start + across * columns for down, across, start in axes]

    def known(self, grid: Grid) -> Array:
        """Where it has a value within a grid."""
        known = np.isfinite(self.values)
        for index, size in zip(self.coordinates(grid.to_index), grid.shape, strict=True):
            known &= np.abs(index - (size - 1) / 2) <= size / 2
        return known

    def blur(self, grid: Grid, sampled: bool = False) -> Taps:
        """Its PSF on a grid, less what trilinear sampling adds, and less a voxel's own extent unless `sampled`."""
        axes = (rigid(self.poses.mean(0)) @ self.motion @ self.placed)[:3, :3].T
        across = np.cross(axes[1], axes[2])
        thickness = abs(float(axes[0] @ across)) / np.linalg.norm(across)
        profile = self.profile if self.is_thick else BOX
        widths = [profile * thickness**2, *(BOX * self.steps[1:] ** 2)]
        # A sample at the share t of the way between two voxels has the variance t(1 − t).
        points = np.random.default_rng(0).integers([*self.values.shape[1:], 1], size=(64, 3)) + np.array([0, 0, 1])
        shares = self.planes(grid.to_index) @ points.T % 1
        psf, added = np.ones((1, 1, 1)), np.mean(shares * (1 - shares), (0, 2))
        for axis, width, tails in zip((across, *axes[1:]), widths, (max(1 - BOX / profile, 0), 0, 0), strict=True):
            direction = axis / np.linalg.norm(axis)
            variance = width / grid.voxel**2 - added @ direction**2 - (0 if sampled else BOX)
            if variance > _SMALLEST_TAP:
                psf = signal.convolve(psf, _line(direction, variance, tails), method="direct")
        return Taps.of(psf, _SMALLEST_TAP)

    def mended(self) -> "Stack":
        """A copy in which a slice that is further from its neighbours than they are from each other is their mean."""
        values, plain = self.values.copy(), np.nan_to_num(self.values)
        for index in range(1, len(values) - 1):
            before, own, after = plain[index - 1 : index + 2]
            if np.abs(own - (before + after) / 2).mean() > np.abs(after - before).mean():
                values[index] = (self.values[index - 1] + self.values[index + 1]) / 2
        return replace(self, values=values)

    def reduced(self, voxel: float) -> "Stack":
        """A copy whose pixels are about so large, and as soft as a sample of such a grid."""
        strides = [1, *(max(round(voxel / step), 1) for step in self.steps[1:])]
        more = np.maximum(_TRILINEAR * voxel**2 / self.steps[1:] ** 2 - BOX, 0) ** 0.5
        lost, every = np.isnan(self.values), tuple(slice(stride // 2, None, stride) for stride in strides)
        values = ndimage.gaussian_filter(np.where(lost, 0, self.values), (0, *more))[every]
        if lost.any():
            known = ndimage.gaussian_filter((~lost).astype(np.float32), (0, *more))[every]
            values /= np.where(known > 0.5, known, np.nan)
        finer = np.diag([*strides, 1.0])
        finer[:3, 3] = [stride // 2 for stride in strides]
        region = None if self.region is None else self.region[every]
        small = replace(self, values=np.ascontiguousarray(values), placed=self.placed @ finer, region=region)
        small.poses = self.poses.copy()
        return small


def _line(direction: Array, variance: float, tails: float) -> Array:
    """A PSF along a line: a box under a Gaussian, which has the share `tails` of the variance."""
    places = np.linspace(-3, 3, 121)
    weights = ndimage.gaussian_filter1d((places**2 <= 3 * (1 - tails)).astype(float), 20 * tails**0.5 + 1e-3)
    side = 2 * math.ceil(3 * math.sqrt(variance)) + 3
    along = sum(np.ix_(*[(np.arange(side) - side // 2) * part for part in direction]))
    low, high = 0.0, 1.1 * math.sqrt(variance)
    for _ in range(10):  # Spreading it over voxels widens it, by how much depends on its direction.
        length, psf = (low + high) / 2, np.zeros((side,) * 3)
        step = length * direction * (places[1] - places[0])
        plane = np.stack([np.zeros(3), step, side // 2 + length * direction * places[0]], axis=1)
        paste((weights / weights.sum())[None, None], np.ascontiguousarray(plane[None]), psf)
        low, high = (length, high) if np.sum(psf * along**2) < variance else (low, length)
    return psf


def view_of(stack: Stack, grid: Grid, blur: Taps, roots: Array) -> View:
    """The view whose samples are weighted means, times `roots`. The part of a PSF outside the grid is left out."""
    planes = stack.planes(grid.to_index)
    inside = cut(blur.apply(np.ones((1, *grid.shape), np.float32))[0], planes, np.empty_like(stack.values))
    return View(blur, np.asarray(roots / inside, np.float32), planes)
