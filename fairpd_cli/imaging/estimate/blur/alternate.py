"""Improve a kernel of any shape by turns: a cartoon of the sharp picture, then the kernel that best explains it.

The cartoon has few non-zero gradients (Xu, Zheng and Jia 2013). What it leaves out is texture, which has passed through
the kernel too. So the kernel's least squares weigh each frequency by the inverse of that residual's spectrum, which
pins down the kernel's near-zeros, where an error rings most.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur import support
from fairpd_cli.imaging.estimate.blur.edgetaper import (
    EdgeTapered,
    around_origin,
    energy,
    gradient,
    gradient_adjoint,
    laplacian,
    power,
    transfer,
)

# Pixels by which the kernel may grow in a turn, and its largest reach as a share of the picture's shorter side.
_GROWTH, _LONGEST = 8, 1 / 8
# The coupling of the cartoon to its thresholded gradients is multiplied by the first number until it passes the second.
_COUPLING_RATE, _FIRMEST = 3, 30
# The residual's spectrum is smoothed by a window of this many pixels on its autocorrelation.
_LAG_WINDOW = 2.0
_SOLVE_STEPS, _REFIT_STEPS = 12, 6


@dataclass(frozen=True)
class AlternationSettings:
    """One way to take the turns. No single one suits both clean and noisy, or both fine and long, kernels."""

    flatness: float = 1.0
    """A factor on the price of a gradient in the cartoon."""
    salience: float = 0.0
    """Gradients under this many times the mean energy are left out of the kernel's fit."""
    noise_share: float = 0.02
    """The residual is taken to have the spectrum |K|² plus this."""
    whitening: float = 0.5
    """The power to which the rest of its spectrum, as measured, is divided out."""
    ridge: float = 0.01
    stiffness: float = 0.0
    """Penalties on the kernel's values and on its gradient, as shares of the cartoon's energy."""
    smoothing: float = 0.0
    threshold: float = 2.0
    """The two numbers of `support.significant`."""


def improve(
    picture: Array, known: Array, kernel: Array, price: float, settings: AlternationSettings, turns: int
) -> Array:
    """A better kernel for a picture of standard deviation 0.2. `price` is that of one gradient in the cartoon."""
    most = int(_LONGEST * min(picture.shape)) + 1
    kernel = support.framed(kernel, _GROWTH, most)
    canvas = EdgeTapered(picture, known, max(kernel.shape) + _GROWTH)
    trust, seen = _trust(canvas, picture.shape, max(kernel.shape) / 4), canvas.picture
    lags = [np.exp(-0.5 * (fft.fftfreq(size, 1 / size) / _LAG_WINDOW) ** 2) for size in canvas.shape]
    window = np.outer(*lags).astype(np.float32)
    for _ in range(turns):
        blur = transfer(kernel, canvas.shape)
        cartoon, spectrum = _cartoon(canvas, seen, blur, price * settings.flatness)
        seen, edges = canvas.completed(canvas.invert(blur * spectrum)), gradient(cartoon)
        if settings.salience:
            strength = energy(edges)
            edges *= strength > settings.salience * strength.mean()
        edges = fft.rfft2(edges)
        misfit = fft.rfft2((gradient(seen) - canvas.invert(blur * edges)) * trust)
        if not (edges.any() and misfit.any()):
            break
        weights = 1 / (power(blur) + settings.noise_share)
        if settings.whitening:
            left = power(misfit).sum(0) * weights
            weights /= (
                np.maximum(fft.rfft2(canvas.invert(left / left.mean()) * window).real, 0.01) ** settings.whitening
            )
        normal = power(edges).sum(0) * weights
        target = normal * blur + (edges.conj() * misfit).sum(0) * weights
        kernel = support.framed(_fit(canvas.invert(normal), canvas.invert(target), kernel, settings), _GROWTH, most)
    return support.framed(kernel)


def _trust(canvas: EdgeTapered, sides: tuple[int, ...], fade: float) -> Array:
    """1 where the residual can be believed, fading to 0 at the frame and around what is not known."""
    ramps = [
        np.minimum(np.arange(size), side - 2 - np.arange(size)).clip(0, fade) / fade
        for size, side in zip(canvas.shape, sides, strict=True)
    ]
    trust, inside = np.outer(*ramps).astype(np.float32), np.s_[: sides[0], : sides[1]]
    if not canvas.known[inside].all():
        clear = ndimage.minimum_filter(canvas.known[inside], 5).astype(np.float32)
        trust[inside] *= ndimage.uniform_filter(clear, 3)
    return trust


def _cartoon(canvas: EdgeTapered, seen: Array, blur: Array, price: float) -> tuple[Array, Array]:
    """Nearly minimise ‖k∗x − y‖² + price·‖∇x‖₀ by half-quadratic splitting. Returns x and its spectrum."""
    x, data, passed, coupling = seen, blur.conj() * fft.rfft2(seen), power(blur), 2 * price
    while True:
        edges = gradient(x)
        edges *= energy(edges) > price / coupling
        spectrum = fft.rfft2(gradient_adjoint(edges))
        spectrum *= coupling
        spectrum += data
        spectrum *= 1 / (passed + coupling * canvas.laplacian)
        x, coupling = canvas.invert(spectrum), coupling * _COUPLING_RATE
        if coupling >= _FIRMEST:
            return x, spectrum


def _fit(autocorrelation: Array, correlation: Array, kernel: Array, settings: AlternationSettings) -> Array:
    """Solve the kernel's normal equations, keep what is significant, and solve again on that alone."""
    rows, columns = kernel.shape
    toeplitz = autocorrelation[around_origin((2 * rows - 1, 2 * columns - 1), autocorrelation.shape)]
    target = correlation[around_origin(kernel.shape, correlation.shape)] / toeplitz.max()
    shape = tuple(fft.next_fast_len(side, real=True) for side in toeplitz.shape)
    spectrum = transfer(toeplitz / toeplitz.max(), shape).real + settings.ridge + settings.stiffness * laplacian(shape)

    def apply(k: Array) -> Array:
        return fft.irfft2(spectrum * fft.rfft2(k, shape), shape)[:rows, :columns]

    def solve(k: Array, free: Array, steps: int) -> Array:
        k = k * free
        direction = residual = (target - apply(k)) * free
        size = np.vdot(residual, residual)
        for _ in range(steps):
            image = apply(direction) * free
            if not (curvature := np.vdot(direction, image)) > 0:
                break
            k, residual = k + size / curvature * direction, residual - size / curvature * image
            size, before = np.vdot(residual, residual), size
            direction = residual + size / before * direction
        return k

    raw = solve(kernel, np.ones(kernel.shape, bool), _SOLVE_STEPS)
    fitted = np.maximum(solve(raw, support.significant(raw, settings.smoothing, settings.threshold), _REFIT_STEPS), 0)
    return fitted if fitted.any() else kernel
