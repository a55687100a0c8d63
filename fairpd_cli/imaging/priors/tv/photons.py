"""`method: auto` for TV deconvolution of stacks of photon counts."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import likelihoods, scaled
from fairpd_cli.core.kernels.differences import variation
from fairpd_cli.core.kernels.simd import aligned
from fairpd_cli.core.kernels.vector import flat
from fairpd_cli.core.operators.base import Operator
from fairpd_cli.core.operators.blur import FourierBlur
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.solvers.iteration import RESIDUAL_FLOOR, Iteration, ratio
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.task import Task

# The primal step, in Richardson-Lucy steps. Beyond 4/3, momentum makes the mean brightness swing.
_STEP = 1.2
# θ stops falling at this multiple of √(weight + 2ε), where TV's own step is about right. On wide-field stacks, half or
# twice that takes a third more iterations.
_LEAST_SHARE = 1.5
# A voxel that the frame hardly sees moves as if it were seen by a constant and a multiple of the weight more.
_UNSEEN, _UNSEEN_BY_WEIGHT = 1e-3, 5
# A dark voxel moves, and a dark prediction counts, as if it held this share of the mean.
_FLOOR = 1e-5
# The error falls by about the share θ in an iteration, so a step of this many θ leaves under 1 % to go. Without the
# entropy, fine detail falls more slowly. benchmarks/speed_stacks.py measures how far the picture moves after that.
_LAST_STEP, _LAST_STEP_OF_TV, _LAST_STEPS = 0.005, 0.0015, (1e-5, 1e-3)
# A run takes about this many times 1/θ iterations.
_E_FOLDINGS = 5


class Entropy(NamedTuple):
    """weight · Σ u·log(u/m) − u + m, where u and m are x and the `expected` scene above the lower bound."""

    weight: float
    expected: Array


class PhotonIteration(Iteration):
    """Richardson-Lucy's step is a gradient step in the metric D = y/Φᵀ1. This adds Nesterov's momentum, and TV
    by an accelerated primal-dual fixed point step. With θ = 2/(k + 1) and g = Φᵀ(1 − b/Φy):

        p⁺ = project(p + τ∇ clip(z − (D/θ)(g + ∇ᵀp))),    τ = θ/(‖∇‖² · the largest D nearby)
        z⁺ = clip(z − (D/θ)(g + ∇ᵀp⁺))
        x⁺ = y + θ(z⁺ − z),    y⁺ = x⁺ + θ⁺(z⁺ − x⁺)

    k iterations go about as far as k²/7 of Richardson-Lucy's. The answer is y. D keeps moving, so there is no proof of
    convergence. With an `entropy`, g has that term's gradient too, and y in D is measured from its lower bound.
    """

    change_every = 4

    def __init__(self, problem: Problem, task: Task, blur: Operator, entropy: Entropy | None = None) -> None:
        super().__init__(problem)
        assert problem.natural_step
        self._blur, self._gradient = blur, Gradient(blur.domain, task.measured.spacing)
        self._b, self._weight, self._box = task.observed, task.model.weight or 0.0, task.model.bounds or (0.0, math.inf)
        self._missing = None if task.mask is None else np.ascontiguousarray(np.broadcast_to(task.mask, self._b.shape))
        self._floor = _FLOOR * (mean_count(task) or 1.0)
        self._entropy, self._origin = entropy, self._box[0] if entropy else 0.0
        self._least = least_share(self._weight, entropy.weight if entropy else 0.0)
        self.primal_step, self.dual_step = problem.natural_step, 1 / (problem.natural_step * problem.squared_norm)
        self._count = 0
        self._allocate(problem.start.dtype)
        self._z[...] = np.clip(problem.start, *self._box, out=self.x)
        self._prepare()
        self.details = {"algorithm": "accelerated primal-dual steps in Richardson-Lucy's metric"}

    def _allocate(self, dtype: np.dtype) -> None:
        shape = self._blur.domain
        # The transform's scratch space is idle during a step, and the gradient's while the next is worked out.
        spare = self._blur.spectra(dtype)[1] if isinstance(self._blur, FourierBlur) else aligned(shape, dtype)
        self.x, self._z, self._scale, self._slope = (aligned(shape, dtype) for _ in range(4))
        self._spare, self.duals = flat(spare)[: self.x.size].reshape(shape), [aligned((3, *shape), dtype)]
        seen = self._slope if isinstance(self._blur, FourierBlur) else self._spare
        self._seen, self._b = flat(seen)[: self._b.size].reshape(self._b.shape), self._b.astype(dtype, copy=False)

    def _prepare(self) -> None:
        self._seen.fill(1)
        self._project_back(self._scale)
        self._scale += _UNSEEN + _UNSEEN_BY_WEIGHT * self._weight
        np.divide(_STEP, self._scale, out=self._scale)
        self._renew_slope()

    def _project_back(self, out: Array) -> None:
        if self._missing is not None:
            np.copyto(self._seen, 0, where=self._missing)
        self._blur.adjoint(self._seen, out)

    def _renew_slope(self) -> None:
        self._blur.forward(self.x, self._seen)
        likelihoods.divergence_slope(self._seen, self._b, self._floor)
        self._project_back(self._slope)
        self.applications += 2
        if self._entropy:
            for part, _, logs in self._logarithms(self._entropy.expected):
                logs *= self._entropy.weight
                self._slope[part] += logs

    def _logarithms(self, expected: Array) -> Iterator[tuple[tuple[int, ...], Array, Array]]:
        """m and log(u/m). They come slice by slice, to stay in cache."""
        light, usual = np.empty((2, *self.x.shape[2:]), self.x.dtype)
        for part in np.ndindex(self.x.shape[:2]):
            np.subtract(self.x[part], self._origin - self._floor, out=light)
            light /= np.subtract(expected[part], self._origin - self._floor, out=usual)
            yield part, usual, np.log(light, out=light)

    def advance(self, count: int) -> None:
        for _ in range(count):
            self._count += 1
            share, following = (max(2 / (k + 1), self._least) for k in (self._count, self._count + 1))
            steps = 1 / share, share / self._gradient.norm**2, share, following
            scaled.step(self._z, self.x, self._scale, self._slope, self.duals[0], self._spare, self._numbers(*steps))
            self.applications += 3
            self._renew_slope()

    def _numbers(self, *steps: float) -> Array:
        return np.array([*self._gradient.weights, self._weight, *steps, *self._box, self._floor - self._origin])

    def objective(self) -> float:
        self.applications += 2
        fit, blurred = 0.0, self._seen  # The slope lends its memory, and is renewed.
        self._blur.forward(self.x, blurred)
        for part in np.ndindex(self._b.shape[:2]):  # A mask of the whole would be the peak of memory.
            missing = np.zeros(self._b.shape[2:], bool) if self._missing is None else self._missing[part]
            fit += likelihoods.misfit(blurred[part], self._b[part], missing, likelihoods.POISSON)
        if self._entropy:
            weight, expected = self._entropy
            for _, usual, logs in self._logarithms(expected):
                fit += weight * float(np.sum(usual * (np.exp(logs) * (logs - 1) + 1), dtype=np.float64))
        self._renew_slope()
        return fit + self._weight * variation(self.x, self._gradient.weights)

    def residual(self) -> float:
        """As in any method. The data term's dual variable is its gradient, which meets its own condition."""
        self.applications += 2
        numbers = self._numbers(self.primal_step, self.dual_step, 0, 0)
        left, data, pull, dual, moved, slope, size = scaled.norms(self.x, self._slope, self.duals[0], numbers)
        floor = RESIDUAL_FLOOR * self._gradient.norm
        # Where the data can be met exactly, all forces vanish but for their rounding errors.
        force = max(data, pull, floor * dual, RESIDUAL_FLOOR * math.sqrt(self._b.size))
        return max(ratio(left, force), ratio(moved, max(slope, floor * size)))

    def forecast(self) -> int | None:
        return round(_E_FOLDINGS / max(self._least, 0.01)) if self.goal else None

    def promote(self) -> None:
        state = self.x, self._z, self.duals[0]
        self._allocate(np.dtype(np.float64))
        self.x[...], self._z[...], self.duals[0][...] = state
        self._prepare()


def least_share(weight: float, entropy: float) -> float:
    """The θ at which momentum stops growing."""
    return min(_LEAST_SHARE * math.sqrt(weight + 2 * entropy), 1.0)


def with_stop_rule(settings: Settings, task: Task, entropy: float | None = None) -> Settings:
    """The settings with a rule that is met when the picture has settled, unless they name one.

    The residual will not do. It is relative to forces that a wide PSF makes very small, and says little of the error.
    """
    if settings.stop or (settings.tol is not None and entropy is None):
        return settings
    step = (_LAST_STEP if entropy else _LAST_STEP_OF_TV) * least_share(task.model.weight or 0.0, entropy or 0.0)
    tol = round(float(np.clip(step, *_LAST_STEPS)), 6)
    return replace(settings, stop="change", tol=tol if settings.tol is None else settings.tol)


def mean_count(task: Task) -> float:
    """The mean of the known values."""
    known = np.broadcast_to(True if task.mask is None else ~task.mask, task.observed.shape)
    total = task.observed.sum(where=True if task.mask is None else known, dtype=np.float64)
    return float(total) / max(np.count_nonzero(known) if task.mask is not None else known.size, 1)
