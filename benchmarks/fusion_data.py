"""Bursts and thick-slice stacks with a known truth, made by SciPy's splines and not by fairpd's own model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from fairpd_cli._types import Array


def burst(
    truth: Array, count: int, factor: int, noise: float, lens: float = 0.0, seed: int = 0
) -> tuple[list[Array], Array]:
    """Frames that are shifted by up to two pixels, blurred by a lens and averaged in blocks; and the shifts."""
    rng, frames = np.random.default_rng(seed), []
    shifts = rng.uniform(-2, 2, (count, 2)) * (np.arange(count) > 0)[:, None]
    rows, columns = (size // factor for size in truth.shape[:2])
    planes = ndimage.gaussian_filter(np.atleast_3d(truth), (lens, lens, 0)).transpose(2, 0, 1)
    for shift in shifts:
        moved = np.stack([ndimage.shift(plane, factor * shift, mode="reflect") for plane in planes], -1)
        small = moved.reshape(rows, factor, columns, factor, *truth.shape[2:]).mean((1, 3))
        frames.append((small + rng.normal(0, noise, small.shape)).astype(np.float32))
    return frames, shifts


def drizzle(frames: Sequence[Array], shifts: Array, factor: int, pixfrac: float) -> Array:
    """Each pixel, shrunk to `pixfrac`, is shared out by its overlap with the fine ones (Fruchter and Hook 2002)."""
    sums, weights = 0.0, 0.0
    for frame, shift in zip(frames, shifts, strict=True):
        overlaps = []
        for size, move in zip(frame.shape, shift, strict=False):
            centres, fine = factor * (np.arange(size) + 0.5 - move), np.arange(size * factor)[:, None]
            half = factor * pixfrac / 2
            overlaps.append((np.minimum(centres + half, fine + 1) - np.maximum(centres - half, fine)).clip(0) + 1e-12)
        sums = sums + np.einsum("ia,ab...,jb->ij...", overlaps[0], frame, overlaps[1], optimize=True)
        weights = weights + np.outer(overlaps[0].sum(1), overlaps[1].sum(1))
    return np.asarray((np.transpose(sums) / np.transpose(weights)).T)


class Stack(NamedTuple):
    """`affine` is what its header says, and `truth` takes its index to that of the true volume."""

    data: Array
    affine: Array
    truth: Array


def stacks(
    truth: Array, affine: Array, noise: float, profile: str = "box", seed: int = 0, thickness: int = 4
) -> list[Stack]:
    """Slices across each axis of a 1 mm volume. All but the first stack move by up to 4° and 3 mm along each axis."""
    rng, found, centre = np.random.default_rng(seed), [], (np.array(truth.shape) - 1) / 2
    for axis in (2, 1, 0):
        motion, coarse = np.eye(4), np.eye(4)
        if found:
            motion[:3, :3] = Rotation.from_euler("xyz", rng.uniform(-4, 4, 3), degrees=True).as_matrix()
            motion[:3, 3] = centre - motion[:3, :3] @ centre + rng.uniform(-3, 3, 3)
        moved = np.moveaxis(ndimage.affine_transform(truth, motion, mode="nearest") if found else truth, axis, 0)
        middles = thickness * np.arange(len(moved) // thickness) + (thickness - 1) / 2
        distances = np.abs(np.arange(len(moved)) - middles[:, None]) / thickness
        weights = distances < 0.5 if profile == "box" else 2 ** -((2 * distances) ** 2)
        data = np.moveaxis(np.tensordot(weights / weights.sum(1, keepdims=True), moved, 1), 0, axis)
        coarse[axis, axis], coarse[axis, 3] = thickness, middles[0]
        found.append(
            Stack((data + rng.normal(0, noise, data.shape)).astype(np.float32), affine @ coarse, motion @ coarse)
        )
    return found


def mean_of_splines(given: Sequence[Stack], shape: tuple[int, ...]) -> Array:
    """The mean of the stacks that cover each voxel, by cubic splines and the true motion."""
    total, count = np.zeros(shape), np.full(shape, 1e-9)
    for stack in given:
        back = np.linalg.inv(stack.truth)
        inside = ndimage.affine_transform(
            np.ones_like(stack.data), back, output_shape=shape, order=0, mode="grid-constant"
        )
        total += inside * ndimage.affine_transform(stack.data, back, output_shape=shape, mode="nearest")
        count += inside
    return total / count
