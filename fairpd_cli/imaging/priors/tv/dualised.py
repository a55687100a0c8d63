"""`method: auto` for TV and LRTV under a blur or down-sampling."""

from collections.abc import Callable

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.vector import box_slack, combine, dot
from fairpd_cli.core.solvers.iteration import InnerProblem
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.terms.data import LeastSquares
from fairpd_cli.imaging.priors.tv.bounds import OperatorBound
from fairpd_cli.imaging.priors.tv.fused import LARGEST_COPY, RELAXATION_PERIOD, FusedIteration

# Where the nuclear norm is a small force beside TV, its costly dual step is taken once a period, at this length times
# 1/σ. That has no proof, so a run that is not certified after `_EAGER_AFTER` iterations takes it every time.
_LAZY_SHARE, _LAZY_STEP, _EAGER_AFTER = 0.1, 0.1, 3000
# At that length the gap can swing just above 1e-4, so from this iteration on it is halved.
_HALVED_AFTER = 200
# With a nuclear norm, steps on the side are the cheap way to a bound, so the main ones lengthen less readily.
_BALANCED_WITH_RANKS = (3.0, 40.0)


class OperatorIteration(FusedIteration):
    """Blur and down-sampling. The data term gets a dual variable u of its own, so L_f does not limit the primal step:

    x̂ = clip(x − σ(∇ᵀp + Φᵀu + ΣY)),    û = (u + τᵤ(Φ(2x̂ − x) − b)) / (1 + τᵤ)

    Each unfolding's nuclear norm has a dual Y. `overlap` bounds ‖∇ᵀ∇/‖∇‖² + ΦᵀΦ/L_f‖. It is near 1 rather than 2,
    since Φ passes low frequencies and ∇ high ones, and so both dual steps can be almost as long as if alone.
    """

    def __init__(
        self,
        problem: Problem,
        anchor: InnerProblem | None = None,
        *,
        bound: OperatorBound,
        overlap: Callable[[], float],
        rank_share: float,
    ) -> None:
        super().__init__(problem, bound.box, anchor)
        assert isinstance(problem.f, LeastSquares)
        self._data, self._bound = problem.f, bound
        self._share, self._rank_share = (1 - rank_share) / overlap(), rank_share
        if rank_share and self.x.size <= LARGEST_COPY:
            self._balanced = _BALANCED_WITH_RANKS
        self._lazy = rank_share < _LAZY_SHARE
        self._u, self._force = np.zeros(self._data.observed.shape, self.x.dtype), np.empty_like(self.x)
        self.duals += [np.zeros_like(self.x) for _ in problem.blocks[1:]]
        self.details["algorithm"] = "over-relaxed Chambolle-Pock, data term in the dual, balanced steps"

    def _run(self, rho: Array, with_ranks: bool = True) -> None:
        data, force, bar, sigma = self._data, self._force, self._sweeper.bar, self.primal_step
        anchor, tau = self._anchor, self._share / (sigma * data.lipschitz)
        share, pull = (anchor.share, sigma * anchor.tau) if anchor else (1.0, 0.0)
        for number, relaxation in enumerate(rho.tolist(), self._count + 1):
            self._force_beside_tv(force)
            if anchor:
                combine(force, (1, anchor.centre), (-1 / anchor.tau, force))
            steps = np.array([[sigma, self._share * self.dual_step, relaxation, pull / (1 + pull), 0]])
            self._sweeper.run(steps, force, linear=not anchor)
            gain = relaxation * tau / (share + tau)
            combine(self._u, (1 - gain, self._u), (gain * share, data.residual(bar)))
            self.applications += 4
            if not with_ranks:
                continue
            if number > _EAGER_AFTER or not self._lazy:
                self._ascend_ranks(bar, self._rank_share / sigma, relaxation)
            elif number % RELAXATION_PERIOD == 1:  # early in the period, so that x has settled by the stop test
                self._ascend_ranks(self.x, _LAZY_STEP / sigma / (1 if number < _HALVED_AFTER else 2), 1.0)

    def _state(self) -> list[Array]:
        return [*super()._state(), self._u]

    def _aside(self, rho: Array) -> float:
        self._run(rho, with_ranks=False)
        return self._bound.at(self.x, self._u, self.duals)

    def _force_beside_tv(self, out: Array) -> None:
        assert self._data.operator
        self._data.operator.adjoint(self._u, out)
        if len(self.duals) > 1:
            combine(out, (1, out), *((1, y) for y in self.duals[1:]))

    def force(self, out: Array) -> None:
        self._force_beside_tv(out)
        self._tv.operator.add_adjoint(self.duals[0], 1, out)
        self.applications += 2

    def _data_dual(self) -> Array:
        return self._u

    def outer_bound(self, x: Array) -> float:
        assert self._anchor
        share = self._anchor.share  # u stands for share · (Φz − b), with less rounding noise than Φx − b has
        u = self._data.residual(x)
        return self._bound.at(x, combine(u, (1 - share, u), (1, self._u)), self.duals)

    def _ascend_ranks(self, at: Array, step: float, rho: float) -> None:
        blocks = self.problem.blocks[1:]
        for block, y in zip(blocks, self.duals[1:], strict=True):
            block.term.prox_conjugate(combine(self._force, (1, y), (step / len(blocks), at)), step / len(blocks))
            combine(y, (1 - rho, y), (rho, self._force))
            self.applications += 2

    def bounds(self) -> tuple[float, float]:
        self._count_sweep(1)
        duals = self._feasible_duals()
        return self.objective(), self._bound.at(self.answer(), self._data_dual(), duals) if duals else 0.0

    def _gap_parts(self) -> tuple[float, float]:
        self._count_sweep(2)
        x, (low, high), box = self.answer(), self._bound.range, self._bound.box
        r = self._bound.force(self._data_dual(), self.duals)
        # Measured against the data's range where there is no box, and where the box is far wider.
        low, high = max(box[0], min(low, float(x.min()))), min(box[1], max(high, float(x.max())))
        slack = 0.0
        for block, y in zip(self.problem.blocks, self.duals, strict=True):
            block.operator.adjoint(y, self._force)
            slack += block.value(x) - dot(self._force, x)
        return box_slack(x, r, low, high), slack
