"""The other libraries, each set up to minimise a case's objective as well as it can, in float32.

A peer is `run(step, iterations, look)`: it takes that many iterations with that primal step, and shows the iterate to
`look` after each one if that is given. Primal-dual peers start where fairpd starts, and get every closed-form prox.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, ndimage
from speed_cases import Case

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import get_threads
from fairpd_cli.core.solvers.settings import Settings
from fairpd_cli.imaging.priors.running import first_iterate

Look = Callable[[Array], None]
Peer = Callable[[float, int, Look | None], Array]


def scikit_image(case: Case) -> Callable[[int], Array]:
    """`denoise_tv_chambolle`, which has no step to choose and shows no iterates."""
    from skimage.restoration import denoise_tv_chambolle

    return lambda count: denoise_tv_chambolle(
        case.task.observed[0, 0], case.task.model.weight, eps=0, max_num_iter=count
    )


def _observer(case: Case) -> tuple[Callable[[Array], Array], Callable[[Array], Array], float]:
    """Φ, Φᵀ and ‖Φ‖² through SciPy."""
    task, shape = case.task, case.shape
    if task.forward.kernel is None:
        return (
            lambda x: ndimage.gaussian_filter(x, 1).reshape(len(x) // 2, 2, -1, 2).mean(axis=(1, 3)),
            lambda y: ndimage.gaussian_filter(y.repeat(2, 0).repeat(2, 1) / 4, 1),
            1 / 4,
        )
    psf, periodic = task.forward.kernel[0], task.forward.boundary == "periodic"
    size = shape if periodic else tuple(fft.next_fast_len(n, real=True) for n in shape)
    kernel = np.zeros(size, np.float32)
    kernel[: psf.shape[0], : psf.shape[1]] = psf
    spectrum = fft.rfft2(np.roll(kernel, [-(n // 2) if periodic else 1 - n for n in psf.shape], (0, 1)))
    conjugate = spectrum.conj()

    def convolve(x: Array, factor: Array, kept: tuple[int, ...]) -> Array:
        product = fft.rfft2(x, size, workers=get_threads()) * factor
        return fft.irfft2(product, size, workers=get_threads())[: kept[0], : kept[1]]

    return lambda x: convolve(x, spectrum, task.observed.shape[2:]), lambda y: convolve(y, conjugate, shape), 1.0


def pyproximal_peer(case: Case) -> Peer:
    """pyproximal's `PrimalDual`."""
    import pylops
    import pyproximal
    from pyproximal.optimization.primaldual import PrimalDual

    task, shape = case.task, case.shape
    b, start = task.observed.ravel(), first_iterate(task, Settings()).ravel()
    operator = pylops.Gradient(shape, kind="forward", edge=False, dtype="float32")
    dual, bound = pyproximal.L21(2, task.model.weight), 8.0
    if task.forward.name == "denoise":
        primal = pyproximal.L2(b=b)
    elif task.mask is not None:
        known = (~task.mask).ravel().astype(np.float32)

        class MaskedFit(pyproximal.ProxOperator):
            def __call__(self, x: Array) -> float:
                return 0.0

            def prox(self, x: Array, tau: float) -> Array:
                return np.clip(x + np.float32(tau / (1 + tau)) * known * (b - x), 0, 1)

        primal = MaskedFit()
    else:
        forward, adjoint, lipschitz = _observer(case)
        # Φ is scaled to the gradient's norm, which halves the iterations. The two pass different frequencies, so the
        # stack's squared norm stays near 8.
        gain, bound = np.float32(np.sqrt(8 / lipschitz)), 8.3
        blur = pylops.FunctionOperator(
            lambda x: gain * forward(x.reshape(shape)).ravel(),
            lambda y: gain * adjoint(y.reshape(task.observed.shape[2:])).ravel(),
            b.size, start.size, dtype="float32",
        )  # fmt: skip
        operators, terms = [operator, blur], [dual, pyproximal.L2(b=gain * b, sigma=float(gain**-2))]
        if task.model.rank_weight:
            operators.append(pylops.Identity(start.size, dtype="float32"))
            terms.append(pyproximal.Nuclear(shape, task.model.rank_weight))
            bound += 1
        operator, primal = pylops.VStack(operators, dtype="float32"), pyproximal.Box(0, 1)
        dual = pyproximal.VStack(terms, nn=[part.shape[0] for part in operators])

    def run(step: float, iterations: int, look: Look | None) -> Array:
        callback = (lambda x: look(x.reshape(shape))) if look else None
        x = PrimalDual(primal, dual, operator, start, step, 1 / (bound * step), niter=iterations, callback=callback)
        return np.asarray(x).reshape(shape)

    return run


def scico_peer(case: Case) -> Peer:
    """SCICO's `PDHG`, for denoising, with its operator compiled and its statistics off."""
    import scico.numpy as snp
    from scico import functional, linop, loss
    from scico.optimize import PDHG

    b = snp.array(case.task.observed[0, 0])
    gradient = linop.FiniteDifference(b.shape, input_dtype=np.float32, append=0, jit=True)
    fit, prior = loss.SquaredL2Loss(y=b), case.task.model.weight * functional.L21Norm()

    def run(step: float, iterations: int, look: Look | None) -> Array:
        solver = PDHG(f=fit, g=prior, C=gradient, tau=step, sigma=1 / (8 * step), x0=b)
        for _ in range(iterations):
            solver.step()
            if look:
                look(np.asarray(solver.x))
        return np.asarray(solver.x)

    return run


def jax_peer(case: Case) -> Peer:
    """fairpd's own denoising iteration under `jax.jit`. `step` scales its shrinking steps."""
    import jax
    import jax.numpy as jnp

    b, weight = jnp.asarray(case.task.observed[0, 0]), case.task.model.weight

    @jax.jit
    def advance(state: Any, first: int, last: int, scale: float) -> Any:
        def body(k: Any, state: Any) -> Any:
            x, p, q = state
            sigma, rho = scale / (3 + 0.9 * k**0.8), jnp.where(k % 10 == 9, 1.0, 1.9)
            v = x + sigma * (p - jnp.pad(p[:-1], ((1, 0), (0, 0))) + q - jnp.pad(q[:, :-1], ((0, 0), (1, 0))))
            hat = v + sigma / (1 + sigma) * (b - v)
            bar = 2 * hat - x
            down = p + jnp.pad(bar[1:] - bar[:-1], ((0, 1), (0, 0))) / (8 * sigma)
            right = q + jnp.pad(bar[:, 1:] - bar[:, :-1], ((0, 0), (0, 1))) / (8 * sigma)
            shrink = jnp.minimum(1, weight * jax.lax.rsqrt(down**2 + right**2))
            return x + rho * (hat - x), p + rho * (shrink * down - p), q + rho * (shrink * right - q)

        return jax.lax.fori_loop(first, last, body, state)

    def run(step: float, iterations: int, look: Look | None) -> Array:
        state = (b, jnp.zeros_like(b), jnp.zeros_like(b))
        if not look:
            return np.asarray(advance(state, 0, iterations, step)[0])
        for k in range(iterations):
            state = advance(state, k, k + 1, step)
            look(np.asarray(state[0]))
        return np.asarray(state[0])

    return run
