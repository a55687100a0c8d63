"""`method: auto` for TV deblurring where the blur goes through the FFT anyway."""

import math

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import spectral
from fairpd_cli.core.kernels.fourier import Fourier, fast_size
from fairpd_cli.core.kernels.vector import clip, combine, flat
from fairpd_cli.core.operators.blur import FourierBlur
from fairpd_cli.core.solvers.iteration import ratio
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.imaging.models.tv.bounds import OperatorBound
from fairpd_cli.imaging.models.tv.dualised import OperatorIteration

# The dual steps of TV, the data term and the box are τ = 0.25/σ, 0.2·√τ and (0.3 + 20a)·τ, where σ is the balanced
# step of the plain iteration and a the share of pixels on the box's walls.
# They were chosen on Set12 crops with Levin's kernels, at weights from 1e-4 to 0.1.
_TV_STEP, _DATA_STEP, _BOX_STEP, _BOX_GROWTH = 0.25, 0.2, 0.3, 20
# Repairs cut the gap by up to these factors, with a periodic border and otherwise, where the margin holds most of it.
# All later rounds together gain about as much as the last one did.
_REPAIR_GAINS, _MOST_REPAIRS = (300.0, 15.0), 3
# A repair minimises ‖δu‖² + ‖δp‖²/this + ‖what is left‖²/the floor. Ten times either changes little, on Levin's kernels
# and on a Gaussian.
_REPAIR_BY_TV, _REPAIR_FLOOR = 1e-4, 1e-6


class SpectralIteration(OperatorIteration):
    """The plain iteration with a matrix for its primal step, which makes it a form of ADMM:

        x̂ = x − M⁻¹(∇ᵀp + Φᵀu + z),    M = τ∇ᵀ∇ + τᵤHᵀH + τ_z

    z is the dual variable of the box. M is taken on a periodic canvas that holds the whole scene, where it is diagonal
    in the Fourier domain and bounds the true operators, so the method converges. It halves the iterations for the same
    four transforms. With a periodic border and no mask, u stays in the Fourier domain and two transforms do.
    """

    def __init__(self, problem: Problem, *, bound: OperatorBound, blur: FourierBlur) -> None:
        super().__init__(problem, bound=bound, overlap=lambda: 1.0, rank_share=0.0, swept_box=(-math.inf, math.inf))
        self._blur, self._fourier = blur, Fourier(tuple(map(fast_size, blur.domain[1:])))
        self._cyclic = blur.codomain[1:] == self._fourier.sizes and self._data.missing is None
        self.x, self._z = problem.start.copy(), np.zeros_like(problem.start)
        self._prepare()
        self.details["algorithm"] = "over-relaxed ADMM with an FFT solve, balanced steps"

    def _prepare(self) -> None:
        """Set up, in the precision of x, all that follows from x, u and p."""
        fourier, dtype, channels = self._fourier, self.x.dtype, len(self.x)
        if fourier.sizes == self._blur.fourier.sizes:
            self._h, self._spectrum = self._blur.spectra(dtype)
        else:
            self._h, self._spectrum = self._blur.response(fourier, dtype), fourier.empty(channels, dtype)
        self._blurred, self._metric_step = fourier.empty(channels, dtype), math.nan
        self._error = self._data.residual(self.x).copy()
        if self._cyclic:
            self._error = fourier.forward(self._error, fourier.empty(channels, dtype))
            self._u_spectrum = fourier.forward(self._u, fourier.empty(channels, dtype))

    def _inverse_metric(self, tv: float, data: float, box: float) -> Array:
        metric = np.einsum("...ij,...ij->...j", self._h[0], self._h[0])
        metric *= data
        for waves, weight in zip(self._fourier.frequencies(), self._tv.operator.weights[::-1], strict=True):
            metric += (tv * (2 * weight * np.sin(np.pi * waves)) ** 2 + box / 3).astype(metric.dtype)
        return np.reciprocal(metric, out=metric)

    def _run(self, rho: Array, with_ranks: bool = True) -> None:
        tau = _TV_STEP / self.primal_step
        data_tau = _DATA_STEP * math.sqrt(tau)
        if self._metric_step != tau:
            on_walls = np.count_nonzero((self.x <= self._bound.box[0]) | (self.x >= self._bound.box[1])) / self.x.size
            self._metric_step, self._box_tau = tau, (_BOX_STEP + _BOX_GROWTH * float(on_walls)) * tau
            self._inverse = self._inverse_metric(tau, data_tau, self._box_tau)
        q, gradient, p = self._force, self._tv.operator, self.duals[0]
        np.copyto(q, self._z)
        for relaxation in rho.tolist():
            gradient.add_adjoint(p, 1, q)
            self._move(q, relaxation * data_tau / (1 + data_tau), relaxation)
            spectral.primal_step(self.x, self._sweeper.x, self._z, q, relaxation, self._box_tau, self._bound.box)
            # With a primal step of 0, the fused kernel takes the dual step alone, at the x̄ that it was handed.
            self._sweeper.run(np.array([[0, tau, relaxation, 0, 0]]), q, linear=True)
            self.applications += 4

    def _move(self, q: Array, gain: float, rho: float) -> None:
        """Turn q = ∇ᵀp + z into the move x − x̂, and step u."""
        fourier, spectrum, blurred = self._fourier, self._spectrum, self._blurred
        u = self._u_spectrum if self._cyclic else fourier.forward(self._u, blurred)
        spectral.divide(fourier.forward(q, spectrum), u, self._h, self._inverse, blurred)
        fourier.inverse(spectrum, q)
        if self._cyclic:
            spectral.data_step(u, self._error, blurred, gain, rho)
            return
        spectral.data_step(self._u, self._error, self._blurred_in_frame(), gain, rho)

    def _blurred_in_frame(self) -> Array:
        """The blurred move, where b is known. It takes the place of the other spectrum."""
        move = self._fourier.inverse(self._blurred, flat(self._spectrum)[: self._u.size].reshape(self._u.shape))
        if self._data.missing is not None:
            np.copyto(move, 0, where=self._data.missing)
        return move

    def _data_dual(self) -> Array:
        if self._cyclic:
            np.copyto(self._spectrum, self._u_spectrum)
            self._fourier.inverse(self._spectrum, self._u)
        return self._u

    def tightened(self, objective: float, lower: float) -> float:
        """The plain bound is of the first order in r = Φᵀu + ∇ᵀp + z, but a change of u costs only the second. So r is
        moved into u by a Wiener filter, and into p at the frequencies that the blur does not pass."""
        duals, gain = self._feasible_duals(), _REPAIR_GAINS[not self._cyclic]

        def is_worth_it() -> bool:
            return 1 < ratio(objective - lower, self.goal * objective) <= gain

        if not (duals and math.isfinite(self._bound.box[1] - self._bound.box[0]) and is_worth_it()):
            return lower
        fourier, x, u, p, r = self._fourier, self.answer(), self._data_dual().copy(), duals[0].copy(), self._force
        inverse = self._inverse_metric(_REPAIR_BY_TV, 1, _REPAIR_FLOOR)
        self._bound.force(u, [p], r)
        for _ in range(_MOST_REPAIRS):
            self._blurred.fill(0)
            fourier.forward(combine(r, (1, r), (1, self._z)), self._spectrum)
            spectral.divide(self._spectrum, self._blurred, self._h, inverse, self._blurred)
            self._tv.operator.add_forward(fourier.inverse(self._spectrum, r), -_REPAIR_BY_TV, p)
            self._tv.term.prox_conjugate(p, 1)
            combine(u, (1, u), (-1, self._blurred_in_frame()))
            repaired = self._bound.boxed(x, u, self._bound.force(u, [p], r))
            lower, gain = max(lower, repaired), ratio(objective - lower, objective - repaired)
            self.applications += 4
            if not is_worth_it():
                break
        return lower

    def answer(self) -> Array:
        np.copyto(self._sweeper.bar, self.x)
        clip(self._sweeper.bar, *self._bound.box)
        return self._sweeper.bar

    def promote(self) -> None:
        x, self._u = self.x.astype(np.float64), self._data_dual()
        super().promote()
        self.x = x
        self._prepare()
