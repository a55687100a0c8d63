"""Frames and stacks with a known truth, made by SciPy."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage import data, transform

SIDE = 96


def psnr(x, truth):
    return -10 * np.log10(np.mean((x - truth) ** 2))


def photograph():
    return data.astronaut()[:384:2, 64:448:2] / 255


def view(scene, shift=(0, 0), degrees=0, tilt=0, side=SIDE):
    """The middle of a scene, and the matrix that takes (x, y, 1) in the unmoved view to this one."""
    centred = transform.EuclideanTransform(translation=[-(side - 1) / 2] * 2).params
    motion = transform.EuclideanTransform(rotation=-np.radians(degrees), translation=shift).params
    motion[2, 0] = tilt
    motion = np.linalg.solve(centred, motion @ centred)
    inward = transform.EuclideanTransform(translation=[(len(scene) - side) / 2] * 2).params
    return transform.warp(scene, inward @ np.linalg.inv(motion), output_shape=(side, side), order=3), motion


def burst(scene, count, noise, seed=0, side=SIDE):
    rng = np.random.default_rng(seed)
    clean = [view(scene, rng.uniform(-4, 4, 2) * (index > 0), side=side)[0] for index in range(count)]
    return clean[0], [(one + rng.normal(0, noise, one.shape)).astype(np.float32) for one in clean]


def sky(count=5, seed=0, side=128):
    """The first frame's stars, and frames of counts that drift over a sensor with hot pixels."""
    rng, pixels = np.random.default_rng(seed), np.arange(side)
    places, fluxes = rng.uniform(0, side, (40, 2)), rng.uniform(1500, 9000, (40, 1))
    hot, clean = 700 * (rng.random((side, side)) < 0.002), []
    for index in range(count):
        moved = places + rng.uniform(-5, 5, 2) * (index > 0)
        rows, columns = (np.exp(-((pixels - moved[:, axis, None]) ** 2) / 4) for axis in (0, 1))
        clean.append((rows * fluxes).T @ columns / (4 * np.pi))
    return clean[0], [rng.poisson(one + 100 + hot).astype(np.uint16) for one in clean]


def tissue(seed=0, side=48):
    """Folded bands of two tissues."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(side,) * 3), 3)
    return ndimage.gaussian_filter(np.where(field > 0, 0.8, 0.3), 0.6)


def stacks(truth, world):
    """(data, affine, the subject's shift in voxels) of slices 4 voxels thick across each axis."""
    rng, found, middle = np.random.default_rng(0), [], (np.array(truth.shape) - 1) / 2
    for axis in (2, 1, 0):
        turn = Rotation.from_rotvec(rng.uniform(-4, 4, 3) * bool(found), degrees=True).as_matrix()
        shift = rng.uniform(-2, 2, 3) * bool(found)
        moved = ndimage.affine_transform(truth, turn, middle - turn @ (middle + shift), mode="nearest")
        thick = np.moveaxis(np.moveaxis(moved, axis, 0).reshape(-1, 4, *truth.shape[1:]).mean(1), 0, axis)
        coarse = np.eye(4)
        coarse[axis, axis], coarse[axis, 3] = 4, 1.5
        found.append(((thick + rng.normal(0, 0.01, thick.shape)).astype(np.float32), world @ coarse, shift))
    return found
