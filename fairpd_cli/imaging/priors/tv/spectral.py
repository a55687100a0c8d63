"""`method: auto` for TV deblurring where the blur goes through the FFT anyway."""

import math
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import metric_sweep, spectral
from fairpd_cli.core.kernels.fourier import Fourier, fast_size
from fairpd_cli.core.kernels.padding import PaddingState
from fairpd_cli.core.kernels.threads import together
from fairpd_cli.core.kernels.vector import clip, combine, flat
from fairpd_cli.core.operators.blur import FourierBlur
from fairpd_cli.core.solvers.iteration import ratio
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.imaging.crops import glance
from fairpd_cli.imaging.priors.tv.bounds import OperatorBound
from fairpd_cli.imaging.priors.tv.dualised import OperatorIteration
from fairpd_cli.imaging.priors.tv.fused import RELAXATION_PERIOD

# The dual steps of TV and of the box are τ = 0.25/σ and (0.02 + 20a)·τ, where σ is the balanced step of the plain
# iteration and a the share of pixels on the box's walls.
_TV_STEP, _BOX_STEP, _BOX_GROWTH = 0.25, 0.02, 20
# Until it is first balanced, σ over the natural step is the first number times (iterations/40) to the second. The data
# term's step follows likewise from the next two, times (8 / the natural step) to the last. A long one settles the frame
# at once, but holds back whatever the data do not see. They are the best of a search over crops of Set12 with shake,
# defocus and Gaussians, at weights from 2e-5 to 0.1.
_CYCLIC_STEPS, _OPEN_STEPS = (1.9, 0.3, 1.1, -0.13, 0.27), (1.0, 0.45, 0.054, -0.8, 0.47)
_MIDWAY, _USUAL_STEP, _GLANCE = 40, 8, 1 << 16
# A run that takes this long has an extreme weight or rests on the walls. The box's constant then becomes the second
# number, and the data term's step the third times √τ.
_LATE, _LATE_BOX_STEP, _LATE_DATA_STEP = 180, 0.3, 0.2
# With more than this share on the floor, as among stars, the brightest value says nothing of how far the rest may move.
# The balance goes by that, and would lengthen the step without end.
_AT_REST = 0.25
# Two transforms take as long as this many multiplications on the padding, for each pixel of the canvas.
_PADDING_WORK = 100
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
    in the Fourier domain and bounds the true operators, so the method converges. Without a mask u stays in the Fourier
    domain, so that an iteration takes two transforms and not four. It then covers the whole canvas, and its part on the
    padding around the frame is followed beside it, by direct sums, and taken out again.
    """

    def __init__(self, problem: Problem, *, bound: OperatorBound, blur: FourierBlur) -> None:
        super().__init__(problem, bound=bound, overlap=lambda: 1.0, rank_share=0.0)
        self._blur, self._fourier = blur, Fourier(tuple(map(fast_size, blur.domain[1:])))
        self._cyclic = blur.codomain[1:] == self._fourier.sizes and self._data.missing is None
        self._z, self._data_tau, self._box_share = np.zeros_like(problem.start), math.nan, _BOX_STEP
        self._prepare()
        self.details["algorithm"] = "over-relaxed ADMM with an FFT solve, balanced steps"

    def _prepare(self) -> None:
        """Set up, in the precision of x, all that follows from x, z, u and p."""
        fourier, dtype, channels = self._fourier, self.x.dtype, len(self.x)
        if fourier.sizes == self._blur.fourier.sizes:
            self._h, self._spectrum = self._blur.spectra(dtype)
        else:
            self._h, self._spectrum = self._blur.response(fourier, dtype), fourier.empty(channels, dtype)
        self._u_spectrum, self._metric_step = fourier.forward(self._u, fourier.empty(channels, dtype)), math.nan
        self._error = self._data.residual(self.x).copy()
        padding = self._blur.padding(fourier, dtype) if self._data.missing is None else None
        self._spectral = padding is not None and sum(strip.work for strip in padding) < _PADDING_WORK * math.prod(
            fourier.sizes
        )
        self._padding = [PaddingState(strip, channels) for strip in padding] if padding and self._spectral else []
        if self._spectral:
            self._error = fourier.forward(self._error, fourier.empty(channels, dtype))
        self._tv.operator.adjoint(self.duals[0], self._force)
        self._q = np.zeros((channels, *fourier.sizes) if self._spectral else self.x.shape, dtype)
        np.add(self._force, self._z, out=self._q[tuple(map(slice, self.x.shape))])

    def _metric_for(self, tv: float, data: float, box: float) -> spectral.Metric:
        return spectral.Metric(self._fourier, self._h, self._tv.operator.weights, tv, data, box)

    def _ramp(self) -> None:
        super()._ramp()
        first, growth, data, fall, power = _CYCLIC_STEPS if self._cyclic else _OPEN_STEPS
        age = (self._count + RELAXATION_PERIOD) / _MIDWAY
        self._set_step((self.problem.natural_step or 1) * first * age**growth)
        self._data_tau = data * age**fall * (_USUAL_STEP / (self.problem.natural_step or 1)) ** power

    def _balance(self) -> None:
        super()._balance()
        if self._box[1] == math.inf and self._on_walls() > _AT_REST:
            self._set_step(min(self.primal_step, self.problem.natural_step or 1))
        if self._count < _LATE:
            return
        self._box_share, self._metric_step = _LATE_BOX_STEP, math.nan
        if not self._cyclic:
            self._data_tau = _LATE_DATA_STEP * math.sqrt(_TV_STEP / self.primal_step)
        if self._padding:  # Emptying it drops the rounding errors that have built up between it and the spectra.
            self._data_dual()
            self._prepare()

    def _on_walls(self) -> float:
        some = glance(self.x, _GLANCE)
        return float(np.mean((some <= self._box[0]) | (some >= self._box[1])))

    def _run(self, rho: Array, with_ranks: bool = True) -> None:
        tau, data_tau = _TV_STEP / self.primal_step, self._data_tau
        if self._metric_step != tau:
            self._metric_step, self._box_tau = tau, (self._box_share + _BOX_GROWTH * self._on_walls()) * tau
            self._metric = self._metric_for(tau, data_tau, self._box_tau)
        for relaxation in rho.tolist():
            self._move(self._q, relaxation * data_tau / (1 + data_tau), relaxation)
            metric_sweep.step(self._sweeper, self._z, self._q, tau, self._box_tau, relaxation, self._box)
            self.applications += 4

    def _move(self, q: Array, gain: float, rho: float) -> None:
        """Turn q = ∇ᵀp + z into the move x − x̂, and step u."""
        u, padding = self._u_spectrum, self._padding
        if not self._spectral:
            self._metric.solve(q, self._fourier.forward(self._u, u), self._spectrum)
            spectral.data_step(self._u, self._error, self._in_frame(u), gain, rho)
            return
        for part in padding:
            part.take_from(q)
        self._metric.solve(q, u, self._spectrum, (self._error, gain, rho))
        together([partial(part.step, q, gain, rho) for part in padding], sum(part.work for part in padding))

    def _in_frame(self, blurred: Array) -> Array:
        """The image of a spectrum, where b is known. It takes the place of the scratch spectrum."""
        move = self._fourier.inverse(blurred, flat(self._spectrum)[: self._u.size].reshape(self._u.shape))
        if self._data.missing is not None:
            np.copyto(move, 0, where=self._data.missing)
        return move

    def _data_dual(self) -> Array:
        if self._spectral:
            combine(self._spectrum, (1, self._u_spectrum))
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
        metric, blurred = self._metric_for(_REPAIR_BY_TV, 1, _REPAIR_FLOOR), fourier.empty(len(x), x.dtype)
        self._bound.force(u, [p], r)
        for _ in range(_MOST_REPAIRS):
            blurred.fill(0)
            metric.solve(combine(r, (1, r), (1, self._z)), blurred, self._spectrum)
            self._tv.operator.add_forward(r, -_REPAIR_BY_TV, p)
            self._tv.term.prox_conjugate(p, 1)
            combine(u, (1, u), (-1, self._in_frame(blurred)))
            repaired = self._bound.boxed(x, u, self._bound.force(u, [p], r))
            lower, gain = max(lower, repaired), ratio(objective - lower, objective - repaired)
            self.applications += 4
            if not is_worth_it():
                break
        return lower

    def answer(self) -> Array:
        clip(combine(self._sweeper.bar, (1, self.x)), *self._box)
        return self._sweeper.bar

    def promote(self) -> None:
        self._data_dual()
        super().promote()
        self._prepare()
