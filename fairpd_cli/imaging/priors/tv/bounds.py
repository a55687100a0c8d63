"""Lower bounds on the minimum of the TV models, from their dual problems."""

import math
from collections.abc import Sequence

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.differences import project
from fairpd_cli.core.kernels.threads import threads_for
from fairpd_cli.core.kernels.tv_gap import gap_sums
from fairpd_cli.core.kernels.vector import box_slack, combine, dot, known_range
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.terms.base import Block
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.core.terms.nuclear import NuclearNorm
from fairpd_cli.core.terms.variation import TotalVariation
from fairpd_cli.imaging.task import Task

# A box this many times as wide as the data gives a slow bound, so the repaired dual point is tried as well.
_ROOMY_BOX = 3
# Rounds of repair and projection. Each about halves the worst excess over the weight, and costs two transforms.
_REPAIRS = 4


def data_range(task: Task) -> tuple[float, float]:
    """The least and the greatest known value."""
    if task.mask is None or task.mask.all():
        return float(task.observed.min()), float(task.observed.max())
    masks = np.ascontiguousarray(task.mask)
    lows, highs = zip(*(known_range(x, masks[c % len(masks)]) for c, x in enumerate(task.observed)), strict=True)
    return min(lows), max(highs)


class PointwiseBound:
    """For denoising and inpainting: the least f(t) + ⟨∇ᵀp, t⟩ over a box, for a p no longer than the weight.

    Clipping to the range of the data lowers both terms of the objective, so that range holds a minimiser, and it
    serves as the box even where the model has none. Pinned pixels are not subject to it.
    """

    def __init__(self, task: Task, gradient: Gradient, pinned: bool) -> None:
        self.observed, self.pinned, self._weights = task.observed, pinned, gradient.weights
        self.missing = None if task.mask is None else np.ascontiguousarray(task.mask)
        self.range = data_range(task)
        self.box: tuple[float, float] = (
            tuple(np.clip(self.range, *task.model.bounds).tolist()) if task.model.bounds else self.range
        )

    def sums(self, x: Array, p: Array) -> tuple[float, float, float, float]:
        """f(x), the bound, ⟨∇x, p⟩ and TV(x)."""
        return gap_sums(x, p, self.observed, self.missing, self._weights, self.box, self.pinned)

    def __call__(self, x: Array, duals: Sequence[Array]) -> float:
        return self.sums(x, duals[0])[1]


class OperatorBound:
    """For any operator. Any u, and any feasible dual variables y of the blocks, give

        min F ≥ −½‖u‖² − ⟨u, b⟩ + the least ⟨r, t⟩ over t in the box,    r = Φᵀu + Kᵀy.

    Without a box that needs r = 0, so the dual point is first repaired, then scaled until it is feasible again.
    The repair holds only where Φ keeps constants.
    """

    def __init__(
        self, task: Task, data: LeastSquares, tv: TotalVariation, ranks: Sequence[Block], start: Array
    ) -> None:
        self._data, self._tv, self._ranks = data, tv, ranks
        self.box = task.model.bounds or (-math.inf, math.inf)
        self._keeps_constants = task.forward.on_grid
        self.range = data_range(task) if task.forward.on_grid else (float(start.min()), float(start.max()))

    def __call__(self, x: Array, duals: Sequence[Array]) -> float:
        return self.at(x, self._data.residual(x), duals)

    def at(self, x: Array, u: Array, duals: Sequence[Array]) -> float:
        """The bound for this u, which must be 0 where b is missing."""
        width, lower = self.box[1] - self.box[0], 0.0
        if math.isfinite(width):
            lower = max(lower, self.boxed(x, u, self.force(u, duals)))
        if (
            self._keeps_constants
            and width > _ROOMY_BOX * (self.range[1] - self.range[0])
            and (self._tv.weight or self._ranks)
        ):
            lower = max(lower, self._repaired(x, u, duals))
        return lower

    def boxed(self, x: Array, u: Array, r: Array) -> float:
        """The bound within a finite box, given r. Any x will do, and one near the minimiser keeps the most digits."""
        return -dot(u, u) / 2 - dot(u, self._data.observed) + dot(r, x) - box_slack(x, r, *self.box)

    def force(self, u: Array, duals: Sequence[Array], out: Array | None = None) -> Array:
        """r = Φᵀu + Kᵀy."""
        assert self._data.operator
        r = np.empty(self._data.operator.domain, u.dtype) if out is None else out
        self._data.operator.adjoint(u, r)
        for block, y in zip((self._tv, *self._ranks), duals, strict=True):
            block.operator.add_adjoint(y, 1, r)
        return r

    def _repaired(self, x: Array, u: Array, duals: Sequence[Array]) -> float:
        r = self.force(u, duals)
        # Where x rests on a wall of the box, the wall takes up the force.
        wall = np.where(((x <= self.box[0]) & (r > 0)) | ((x >= self.box[1]) & (r < 0)), r, 0)
        combine(r, (1, r), (-1, wall))
        if self._tv.weight:
            # ∇ᵀp sums to zero, so each channel's total must go through u.
            known = np.ones_like(u) if self._data.missing is None else (~self._data.missing).astype(u.dtype)
            totals, counts = (a.sum(axis=(1, 2, 3), keepdims=True, dtype=np.float64) for a in (r, known))
            known *= (totals / np.maximum(counts, 1)).astype(u.dtype)
            u = u - known
            excess = self._excess(combine(r, (1, self.force(u, duals)), (-1, wall)), duals[0])
        else:
            term = self._ranks[0].term
            assert isinstance(term, NuclearNorm)
            excess = float(term.singular_values(duals[1] - r).max()) / term.weight
        square, linear = dot(u, u), dot(wall, x) - dot(u, self._data.observed)
        scale = min(1 / max(excess, 1.0), max(linear / square, 0.0)) if square else 0.0
        return scale * linear - scale**2 * square / 2

    def _excess(self, r: Array, p: Array) -> float:
        """The greatest length, over the weight, of a field q near p that has ∇ᵀq = ∇ᵀp − r."""
        gradient, q = self._tv.operator, p.copy()
        goal = -r
        gradient.add_adjoint(p, 1, goal)
        for left in reversed(range(_REPAIRS)):
            gradient.add_forward(_solve_poisson(r, gradient), -1, q)
            if left:
                project(q, self._tv.weight)
                gradient.add_adjoint(q, 1, combine(r, (-1, goal)))
        vectors = q.reshape(-1, *q.shape[-3:])
        return math.sqrt(np.einsum("i...,i...", vectors, vectors).max()) / self._tv.weight


def _solve_poisson(r: Array, gradient: Gradient) -> Array:
    """The v with ∇ᵀ∇v = r less its mean, by the cosine transform."""
    from scipy import fft

    axes, workers = [axis for axis in (1, 2, 3) if r.shape[axis] > 1] or [3], threads_for(4 * r.size)
    # With its mirror image, which the cosine transform implies, an axis repeats after twice its length.
    eigenvalues = gradient.eigenvalues(r.shape[1:], [2 * n for n in r.shape[1:]], r.dtype)
    eigenvalues[0, 0, 0] = np.inf
    spectrum = fft.dctn(r, axes=axes, workers=workers)
    spectrum /= eigenvalues
    return fft.idctn(spectrum, axes=axes, workers=workers, overwrite_x=True)
