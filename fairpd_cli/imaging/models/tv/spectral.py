"""`method: auto` for TV deblurring where the blur goes through the FFT anyway."""

import math
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import spectral
from fairpd_cli.core.kernels.threads import threads_for, together
from fairpd_cli.core.kernels.vector import clip
from fairpd_cli.core.operators.base import Workspace
from fairpd_cli.core.operators.blur import margins
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.imaging.models.tv.bounds import OperatorBound
from fairpd_cli.imaging.models.tv.dualised import OperatorIteration

# The dual steps of TV, the data term and the box are τ = 0.25/σ, 0.2·√τ and (0.3 + 20a)·τ, where σ is the balanced
# step of the plain iteration and a the share of pixels on the box's walls.
# They were chosen on Set12 crops with Levin's kernels, at weights from 1e-4 to 0.1.
_TV_STEP, _DATA_STEP, _BOX_STEP, _BOX_GROWTH = 0.25, 0.2, 0.3, 20


class SpectralIteration(OperatorIteration):
    """The plain iteration with a matrix for its primal step, which makes it a form of ADMM:

        x̂ = x − M⁻¹(∇ᵀp + Φᵀu + z),    M = τ∇ᵀ∇ + τᵤHᵀH + τ_z

    z is the dual variable of the box. M is taken on a periodic canvas that holds the whole scene, where it is diagonal
    in the Fourier domain and bounds the true operators, so the method converges. It halves the iterations for the same
    four transforms. With a periodic border and no mask, u stays in the Fourier domain and two transforms do.
    """

    def __init__(self, problem: Problem, *, bound: OperatorBound, psf: Array, periodic: bool) -> None:
        from scipy import fft

        shape = problem.start.shape
        self._axes = [axis for axis in (1, 2, 3) if shape[axis] > 1 or axis == 3]
        self._canvas = shape if periodic else (shape[0], *(fft.next_fast_len(n, real=True) for n in shape[1:]))
        self._scene = tuple(slice(n) for n in shape)
        reach = [(0, 0)] * 4 if periodic else margins(psf)
        self._frame = tuple(slice(before, n - after) for (before, after), n in zip(reach, shape, strict=True))
        self._psf = psf
        super().__init__(problem, bound=bound, overlap=lambda: 1.0, rank_share=0.0, swept_box=(-math.inf, math.inf))
        self._cyclic = periodic and self._data.missing is None
        self._workers = max(1, threads_for(4 * self.x.size) // (1 if self._cyclic else 2))
        self._work = Workspace()
        self.x, self._z = problem.start.copy(), np.zeros_like(problem.start)
        self._prepare()
        self.details["algorithm"] = "over-relaxed ADMM with an FFT solve, balanced steps"

    def _prepare(self) -> None:
        """Set up, in the precision of x, all that follows from x, u and p."""
        dtype, sizes = self.x.dtype, self._canvas[1:]
        kernel = np.zeros((1, *sizes), dtype)
        places = [(np.arange(taps) - taps // 2) % n for taps, n in zip(self._psf.shape, sizes, strict=True)]
        np.add.at(kernel[0], np.ix_(*places), self._psf)
        self._h = self._transform(kernel)[0]
        self._laplacian = self._tv.operator.eigenvalues(self._h.shape, sizes, dtype)
        self._metric_step = math.nan
        self._blurred = np.empty((len(self.x), *self._h.shape), self._h.dtype)
        self._padded = [np.zeros(self._canvas, dtype) for _ in range(0 if self._cyclic else 2)]
        self._error = self._data.residual(self.x).copy()
        if self._cyclic:
            self._error, self._u_spectrum = self._transform(self._error), self._transform(self._u)

    def _transform(self, x: Array) -> Array:
        from scipy import fft

        return fft.rfftn(x, axes=self._axes, workers=self._workers)

    def _invert(self, spectrum: Array) -> Array:
        """The inverse transform. It overwrites the spectrum."""
        from scipy import fft

        if len(self._axes) > 1:
            spectrum = fft.ifftn(spectrum, axes=self._axes[:-1], workers=self._workers, overwrite_x=True)
        return fft.irfft(spectrum, self._canvas[3], workers=self._workers)

    def _run(self, rho: Array) -> None:
        tau = _TV_STEP / self.primal_step
        data_tau = _DATA_STEP * math.sqrt(tau)
        if self._metric_step != tau:
            on_walls = np.count_nonzero((self.x <= self._bound.box[0]) | (self.x >= self._bound.box[1])) / self.x.size
            self._metric_step, self._box_tau = tau, (_BOX_STEP + _BOX_GROWTH * float(on_walls)) * tau
            self._inverse = 1 / (tau * self._laplacian + data_tau * np.abs(self._h) ** 2 + self._box_tau)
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
        if self._cyclic:
            spectrum = self._transform(q)
            spectral.divide(spectrum, self._u_spectrum, self._h, self._inverse, self._blurred)
            q[...] = self._invert(spectrum)
            spectral.data_step(self._u_spectrum, self._error, self._blurred, gain, rho)
            return
        # Two whole transforms side by side use two threads far better than one transform split between them does.
        spectra, parts = {}, [(q, self._scene), (self._u, self._frame)]

        def there(i: int) -> None:
            self._padded[i][parts[i][1]] = parts[i][0]
            spectra[i] = self._transform(self._padded[i])

        together([partial(there, 0), partial(there, 1)], 8 * q.size)
        spectral.divide(spectra[0], spectra[1], self._h, self._inverse, self._blurred)
        move = self._work.get("move", self._u.shape, q.dtype)
        together(
            [
                lambda: np.copyto(q, self._invert(spectra[0])[self._scene]),
                lambda: np.copyto(move, self._invert(self._blurred)[self._frame]),
            ],
            8 * q.size,
        )
        if self._data.missing is not None:
            move[self._data.missing] = 0
        spectral.data_step(self._u, self._error, move, gain, rho)

    def _data_dual(self) -> Array:
        return self._invert(self._u_spectrum.copy()) if self._cyclic else self._u

    def answer(self) -> Array:
        np.copyto(self._sweeper.bar, self.x)
        clip(self._sweeper.bar, *self._bound.box)
        return self._sweeper.bar

    def promote(self) -> None:
        x, self._u = self.x.astype(np.float64), self._data_dual()
        super().promote()
        self.x = x
        self._prepare()
