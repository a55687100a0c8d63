"""Each convex addition reaches the minimum that CVXPY finds for the same model, written out with sparse matrices."""

from functools import cache, reduce
from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pytest
from scipy import ndimage, signal, sparse

from fairpd_cli.core.solvers.registry import METHOD_NAMES
from fairpd_cli.core.solvers.settings import Callbacks, Settings
from fairpd_cli.imaging.policy.resolve import make_task
from fairpd_cli.imaging.priors.guided import filling
from fairpd_cli.imaging.restoring import restore

PSF = np.array([[[0.05, 0.2, 0.0], [0.1, 0.4, 0.15], [0.0, 0.03, 0.07]]])
DEEP_PSF = np.concatenate([0.7 * PSF, 0.3 * PSF[:, ::-1]])


def picture(shape, noise="gaussian"):
    random = np.random.default_rng(1)
    _, z, y, x = np.indices(shape)
    clean = 0.15 + 0.05 * x + 0.03 * z + 0.3 * (y > 2)
    if noise == "poisson":
        return random.poisson(8 * clean) / 8
    noisy = clean + 0.05 * random.standard_normal(shape)
    return np.where(random.random(shape) < 0.2, random.random(shape), noisy) if noise == "impulse" else noisy


def holes(shape):
    return np.random.default_rng(2).random(shape) < 0.35


GREY, COLOUR, VOLUME, STACKS = (1, 1, 6, 7), (3, 1, 5, 4), (1, 3, 5, 4), (2, 2, 3, 9)
TGV = {"prior": "tgv", "weight": 0.05}
POISSON, IMPULSE = {"prior": "tv", "noise_model": "poisson"}, {"prior": "tv", "noise_model": "impulse"}
TASKS = {
    "tgv denoise": make_task("denoise", picture(GREY), bounds=(0.2, 0.7), **TGV),
    "tgv colour": make_task("denoise", picture(COLOUR), **TGV),
    "tgv volume": make_task("denoise", picture(VOLUME), spacing=(2, 1, 1.5), **TGV),
    "tgv inpaint": make_task("inpaint", picture(GREY), holes(GREY), **TGV),
    "tgv pinned": make_task("inpaint", picture(GREY), holes(GREY), prior="tgv", weight=0),
    "tgv deblur": make_task("deblur", picture(GREY), psf=PSF, bounds=(0, 1), **TGV),
    "tgv upscale": make_task("upscale", picture((1, 1, 4, 3)), factor=(1, 2, 2), prior="tgv", weight=0.01),
    "poisson denoise": make_task("denoise", picture(GREY, "poisson"), weight=0.2, **POISSON),
    "poisson deblur": make_task("deblur", picture(GREY, "poisson"), holes(GREY), psf=PSF, weight=0.1, **POISSON),
    "poisson stack": make_task("deblur", picture(VOLUME, "poisson"), psf=DEEP_PSF, weight=0.02, **POISSON),
    "poisson stack, masked": make_task(
        "deblur",
        picture(STACKS, "poisson"),
        holes(STACKS),
        psf=DEEP_PSF,
        spacing=(2, 1, 1),
        bounds=(0.1, 0.6),
        weight=0.1,
        **POISSON,
    ),
    "poisson tgv": make_task("denoise", picture(COLOUR, "poisson"), weight=0.3, prior="tgv", noise_model="poisson"),
    "impulse denoise": make_task("denoise", picture(GREY, "impulse"), weight=0.6, **IMPULSE),
    "impulse deblur": make_task("deblur", picture(GREY, "impulse"), psf=PSF, weight=0.3, **IMPULSE),
    "guided": make_task("inpaint", picture(GREY), holes(GREY), prior="guided", weight=0, bounds=(0.25, 0.7)),
    "guided colour": make_task("inpaint", picture(COLOUR), holes(COLOUR), prior="guided", weight=0),
    "guided volume": make_task("inpaint", picture(VOLUME), holes(VOLUME), prior="guided", weight=0, spacing=(2, 1, 1)),
}
TASKS = {
    name: task if task.mask is None else task.with_data(values=np.where(task.mask, 0, task.observed))
    for name, task in TASKS.items()
}
TASKS["guided"] = TASKS["guided"].with_data(values=TASKS["guided"].observed.clip(0.25, 0.7))
# Each prior with each noise model, with and without bounds that cut the data, pinned and not.
COMBINATIONS = {
    f"{prior} {noise} {bounds} {weight}": make_task(
        "inpaint",
        np.where(holes(GREY), 0, picture(GREY, noise)),
        holes(GREY),
        prior=prior,
        noise_model=noise,
        bounds=bounds,
        weight=weight,
    )
    for prior, noise, bounds, weight in product(
        ("tv", "tgv", "guided"), ("gaussian", "poisson", "impulse"), (None, (0.4, 0.5), (2, 3)), (0, 0.2)
    )
    if prior != "guided" or (noise != "poisson" and not weight)
}
EVERY_METHOD = ("tgv denoise", "tgv deblur", "poisson denoise", "poisson deblur", "impulse denoise", "guided")


class Grid:
    """Differences on a flattened (depth, row, column) grid."""

    def __init__(self, shape, spacing):
        self.shape, self.axes = shape, [a for a in range(3) if shape[a] > 1]
        self.scale = {a: min(spacing[b] for b in self.axes) / spacing[a] for a in self.axes}

    def along(self, axis, matrix):
        return reduce(sparse.kron, [matrix if a == axis else np.eye(n) for a, n in enumerate(self.shape)]).tocsr()

    def inside(self, axis):
        return self.along(axis, np.diag(np.arange(self.shape[axis]) < self.shape[axis] - 1) * 1.0)

    def back(self, axis):
        return self.along(axis, np.eye(self.shape[axis], k=-1))

    def ahead(self, axis):
        size = self.shape[axis]
        return self.scale[axis] * self.inside(axis) @ self.along(axis, np.eye(size, k=1) - np.eye(size))


def lengths(parts):
    return cp.sum(cp.norm(cp.hstack(parts), axis=1))


def variation(grid, u, order):
    if order == 1:
        return lengths([grid.ahead(a) @ u for a in grid.axes])
    w = {a: cp.Variable(u.shape) for a in grid.axes}
    straight = [grid.inside(a) @ grid.back(a) @ grid.ahead(a) @ w[a] for a in grid.axes]
    mixed = [
        grid.inside(a) @ grid.inside(b) @ (grid.ahead(b) @ w[a] + grid.ahead(a) @ w[b]) / np.sqrt(2)
        for a, b in combinations(grid.axes, 2)
    ]
    return lengths([grid.ahead(a) @ u - grid.inside(a) @ w[a] for a in grid.axes]) + lengths(straight + mixed)


def bending(grid, u, guide):
    central = {a: (grid.ahead(a) + grid.back(a) @ grid.ahead(a)) / 2 for a in grid.axes}
    slopes = np.array([central[a] @ guide.reshape(len(guide), -1).T for a in grid.axes])
    tensor = np.einsum("apc,bpc->pab", slopes, slopes).reshape(*grid.shape, len(slopes), -1)
    widths = np.array([2.5 * grid.scale[a] for a in grid.axes])
    tensor = ndimage.gaussian_filter(tensor, widths, radius=np.ceil(2.5 * widths).astype(int), axes=grid.axes)
    tensor = tensor.reshape(-1, len(slopes), len(slopes))
    field = np.linalg.inv(tensor / np.einsum("paa->p", tensor)[:, None, None] + 0.02 * np.eye(len(slopes)))
    field /= np.linalg.norm(field, axis=(1, 2), keepdims=True)
    curvature = sum(
        sparse.diags(field[:, i, j]) @ (-grid.ahead(a).T @ grid.ahead(a) if a == b else central[a] @ central[b])
        for i, a in enumerate(grid.axes)
        for j, b in enumerate(grid.axes)
    )
    return (cp.sum_squares(curvature @ u) + 0.001 * sum(cp.sum_squares(grid.ahead(a) @ u) for a in grid.axes)) / 2


def observe(task, image):
    if task.forward.name == "upscale":
        return ndimage.gaussian_filter(image[0], 1).reshape(image.shape[1] // 2, 2, -1, 2).mean(axis=(1, 3))
    return image if task.forward.kernel is None else signal.convolve(image, task.forward.kernel, "valid")


@cache
def minimum(name):
    task = (TASKS | COMBINATIONS)[name]
    task = task.model.noise.prepared(task)
    channels, *shape = task.shape
    shape = shape if task.forward.name != "deblur" else np.add(shape, task.forward.kernel.shape) - 1
    grid, u = Grid(shape, task.measured.spacing), cp.Variable((np.prod(shape), channels))
    matrix = np.column_stack([observe(task, unit.reshape(shape)).ravel() for unit in np.eye(u.shape[0])])
    known = ~np.broadcast_to(False if task.mask is None else task.mask, task.observed.shape).ravel()
    predicted, b = cp.vec(matrix @ u, order="F")[known], task.observed.ravel()[known]
    low, high = task.model.bounds or (-10, 10)
    free = u if task.model.weight else cp.vec(u, order="F")[~known]  # Pinned pixels are not subject to the bounds.
    constraints = [free >= low, free <= min(high, 10)]
    if task.model.prior.name == "guided":
        cost = bending(grid, u, filling.make_guide(task))
    else:
        cost = variation(grid, u, 2 if task.model.prior.name == "tgv" else 1)
    if not task.model.weight:
        constraints.append(predicted == b)
    elif task.model.noise.name == "gaussian":
        cost = task.model.weight * cost + cp.sum_squares(predicted - b) / 2
    else:
        misfit = cp.abs(predicted - b) if task.model.noise.name == "impulse" else cp.kl_div(b, predicted)
        cost = task.model.weight * cost + cp.sum(misfit)
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL), u.value.T.reshape(channels, *shape)


@pytest.mark.parametrize("name", TASKS)
def test_auto_reaches_the_minimum(name):
    solution = restore(TASKS[name], Settings(tol=1e-6, max_iter=5000))
    value, image = minimum(name)
    assert solution.objective == pytest.approx(value, rel=1e-4)
    assert solution.x.shape == TASKS[name].shape
    if name in ("tgv denoise", "tgv colour", "tgv volume") or name.startswith("guided"):  # The minimiser is unique.
        np.testing.assert_allclose(solution.x, image, atol=5e-4)


@pytest.mark.parametrize("name", COMBINATIONS)
def test_every_combination_meets_its_constraints_and_no_certificate_is_false(name):
    task, (value, _) = COMBINATIONS[name], minimum(name)
    solution = restore(task, Settings(tol=1e-5, max_iter=5000))
    free = task.model.noise.prepared(task).mask | bool(task.model.weight)
    low, high = task.model.bounds or (-np.inf, np.inf)
    assert low <= solution.x[free].min() and solution.x[free].max() <= high
    np.testing.assert_array_equal(solution.x[~free], task.observed[~free])
    assert solution.objective == pytest.approx(value, rel=1e-3)
    assert solution.gap is None or solution.objective - solution.gap <= value * (1 + 1e-7)


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_the_gap_of_bounded_holes_is_true_at_every_iteration(method):
    name, steps = "tv gaussian (0.4, 0.5) 0", []
    solution = restore(COMBINATIONS[name], Settings(method=method, tol=1e-3), Callbacks(steps.append))
    assert solution.stop_reason == "gap"
    for step in steps:
        assert step.objective - step.gap <= minimum(name)[0] * (1 + 1e-7) <= step.objective * (1 + 1e-6)


@pytest.mark.parametrize("method", METHOD_NAMES[1:])
@pytest.mark.parametrize("name", EVERY_METHOD)
def test_every_method_reaches_it_too(name, method):
    solution = restore(TASKS[name], Settings(method=method, tol=2e-4, max_iter=4000))
    assert solution.objective == pytest.approx(minimum(name)[0], rel=2e-3)
