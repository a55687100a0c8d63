"""The TV models as dense matrices built with SciPy, and their minima from CVXPY."""

import cvxpy as cp
import numpy as np
from scipy import ndimage, signal, sparse

from fairpd_cli.imaging.task import Task


def picture(shape, seed=0, noise=0.05):
    """Two flat levels and a ramp, with noise."""
    rng = np.random.default_rng(seed)
    grid = np.indices(shape) / np.reshape(shape, (4, 1, 1, 1, 1))
    clean = 0.1 + 0.6 * (grid[2] + grid[3] + grid[1] / 2 > 0.9) + 0.25 * grid[3] * (1 - grid[0])
    return clean + noise * rng.standard_normal(shape)


def lopsided(shape, seed=0):
    psf = np.random.default_rng(seed).random(shape) + 0.1
    return psf / psf.sum()


def matrix_of(function, shape):
    return np.stack([np.ravel(function(unit.reshape(shape))) for unit in np.eye(np.prod(shape))], axis=1)


def differences(x, spacing=(1, 1, 1)):
    """Forward differences along columns, rows and depth."""
    finest = min((s for s, n in zip(spacing, x.shape[1:], strict=True) if n > 1), default=1)
    parts = [np.diff(x, axis=a, append=x.take([-1], a)) * finest / spacing[a - 1] for a in (3, 2, 1)]
    return np.stack(parts[: 3 if x.shape[1] > 1 else 2])


def convolve(x, psf, boundary):
    if boundary == "open":
        return signal.convolve(x, psf[None], "valid", "direct")
    return ndimage.convolve(x, psf[None], mode={"periodic": "wrap", "reflect": "reflect"}[boundary])


def shrink(x, factor):
    x = ndimage.gaussian_filter(x, [0] + [f / 2 if f > 1 else 0 for f in factor])
    c, z, y, n = x.shape
    return x.reshape(c, z // factor[0], factor[0], y // factor[1], factor[1], n // factor[2], factor[2]).mean((2, 4, 6))


def matrices(task: Task):
    """The unknown's shape, Φ with the missing rows zeroed, b likewise, and ∇."""
    shape = task.shape
    if task.forward.name == "upscale":
        phi = matrix_of(lambda x: shrink(x, task.forward.decimation), shape)
    elif task.forward.kernel is not None:
        if task.forward.boundary == "open":
            shape = (shape[0], *(n + k - 1 for n, k in zip(shape[1:], task.forward.kernel.shape, strict=True)))
        phi = matrix_of(lambda x: convolve(x, task.forward.kernel, task.forward.boundary), shape)
    else:
        phi = np.eye(np.prod(shape))
    known = np.ones(len(phi)) if task.mask is None else ~np.broadcast_to(task.mask, task.observed.shape).ravel()
    gradient = matrix_of(lambda x: differences(x, task.measured.spacing), shape)
    return shape, phi * known[:, None], task.observed.ravel() * known, gradient


class Reference:
    """A task's objective and minimum, by CVXPY."""

    def __init__(self, task: Task):
        self.shape, phi, b, gradient = matrices(task)
        x = self._x = cp.Variable(phi.shape[1])
        vectors = cp.reshape(sparse.csr_array(gradient) @ x, (-1, int(np.prod(self.shape[1:]))), order="C")
        variation = cp.sum(cp.norm(vectors, 2, axis=0))
        limits = [x >= task.model.bounds[0], x <= task.model.bounds[1]] if task.model.bounds else []
        if task.forward.name == "inpaint" and not task.model.weight:
            self._objective, limits = variation, [*limits, phi @ x == b]
        else:
            self._objective = cp.sum_squares(sparse.csr_array(phi) @ x - b) / 2 + task.model.weight * variation
        axes = (1, 2, 3) if self.shape[1] > 1 else (2,)
        for axis in axes if task.model.rank_weight else ():
            places = np.moveaxis(np.arange(x.size).reshape(self.shape), axis, 0).reshape(self.shape[axis], -1)
            unfolded = cp.reshape(x[places.ravel()], places.shape, order="C")
            self._objective += task.model.rank_weight / len(axes) * cp.normNuc(unfolded)
        problem = cp.Problem(cp.Minimize(self._objective / (task.model.weight or 1)), limits)
        problem.solve(solver=cp.CLARABEL)
        self.x = x.value.reshape(self.shape)
        self.minimum = self.objective(self.x)

    def objective(self, x):
        self._x.value = np.asarray(x, float).ravel()
        return float(self._objective.value)
