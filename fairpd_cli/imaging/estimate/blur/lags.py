"""What the windows of a picture say about their blur, laid out by lag, which is how the finder reads it.

A blur leaves its autocorrelation in the cepstrum, whatever the scene: a line of length L makes a dip at the lag L, and
a disk a ring at its diameter. The cepstrum cannot tell a kernel from its mirror image. So each turn also makes a
cartoon of the window with the kernel so far (Xu, Zheng and Jia 2013), and shows how least squares would then change
that kernel. Everything here is a stack with one entry for each window.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from fairpd_cli._types import Array
from fairpd_cli.imaging.estimate.blur.edgetaper import laplacian, power

SIDE, TAPS = 128, 48
"""The side of a window, and of a kernel, whose centre is at `TAPS // 2`."""
# The network was trained on the constants below, so none can change without it.
_SHAPE = (SIDE, SIDE)
_LAPLACIAN = laplacian(_SHAPE)
_SINE = np.sin(np.pi * (np.arange(SIDE, dtype=np.float32) + 0.5) / SIDE)
_TAPER, _RIM = np.outer(_SINE, _SINE), np.outer(*[np.minimum(3 * _SINE, 1)] * 2)
_LOW_PASS = np.exp(-0.5 * _LAPLACIAN)
_STEP, _PRICE, _COUPLINGS = 0.03, 2e-3, (0.1, 0.4, 2.0)
_NEIGHBOURHOOD = 1.2  # In cells.


class Windows(NamedTuple):
    """What does not change from turn to turn."""

    spectrum: Array
    """Of the window, made periodic and brought to a standard contrast."""
    cepstra: Array
    """Of its gradients as they are, and with their local contrast evened out."""
    levels: Array
    """Its contrast, its share of values near white, and its brightness."""


def cut(picture: Array, known: Array, grid: tuple[int, int]) -> tuple[Array, Array]:
    """The windows about the middles of a grid of cells, row by row, and which of their values are known."""
    short = [(gap // 2, gap - gap // 2) for gap in np.maximum(SIDE - np.array(picture.shape), 0)]
    picture, known = np.pad(picture, short, "edge"), np.pad(known, short)
    middles = (np.array(list(np.ndindex(grid))) + 0.5) * picture.shape / grid
    corners = tuple((middles - SIDE / 2).clip(0, np.subtract(picture.shape, SIDE)).astype(int).T)
    values, clear = (np.lib.stride_tricks.sliding_window_view(part, _SHAPE)[corners] for part in (picture, known))
    return values, clear


def described(windows: Array, known: Array) -> Windows:
    """`windows` are grey, with white at 1."""
    steps = _gradient(windows)
    steps[:, 0, -1] = steps[:, 1, :, -1] = 0
    steps *= known[:, None]
    contrast = np.sqrt(np.square(steps * _TAPER).mean(axis=(1, 2, 3)) * 8) + np.float32(1e-5)
    steps /= contrast[:, None, None, None]
    local = ndimage.uniform_filter(np.abs(steps).sum(axis=1), 15, axes=(1, 2))
    spectra = (power(fft.rfft2(steps * taper)).sum(axis=1) for taper in (_TAPER, _TAPER / (local[:, None] + 0.3)))
    cepstra = [_cepstrum(next(spectra), 1), _cepstrum(next(spectra), _LOW_PASS)]
    spectrum = fft.rfft2(_divergence(steps * _RIM)) * (_STEP / np.maximum(_LAPLACIAN, 1e-6))
    spectrum[:, 0, 0] = 0
    levels = [np.log(contrast / 0.02) / 2, 3 * np.sqrt((windows > 0.96).mean(axis=(1, 2))), windows.mean(axis=(1, 2))]
    return Windows(spectrum, np.stack(cepstra, axis=1), np.stack(levels, axis=1).astype(np.float32))


def edge_energy(windows: Windows) -> Array:
    """The mean squared gradient of each, without the finest waves, which are mostly noise."""
    contrast = 0.02 * np.exp(2 * windows.levels[:, 0]) / _STEP
    return np.asarray(
        2 * (power(windows.spectrum) * _LAPLACIAN * _LOW_PASS**4).sum(axis=(1, 2)) / SIDE**4 * contrast**2
    )


def points(count: int) -> Array:
    """Kernels of no blur."""
    kernels = np.zeros((count, TAPS, TAPS), np.float32)
    kernels[:, TAPS // 2, TAPS // 2] = 1
    return kernels


class Around(NamedTuple):
    """What the neighbours of each window have."""

    cepstrum: Array
    kernel: Array
    sureness: Array


def around(cells: Array, windows: Windows, kernels: Array, sureness: Array) -> Around:
    """`cells` holds each window's row and column. Near neighbours count most, and so do kernels that are sure."""
    near = np.exp(-0.5 * np.square(cells[:, None] - cells).sum(axis=2) / _NEIGHBOURHOOD**2).astype(np.float32)
    np.fill_diagonal(near, 0)
    near /= near.sum(axis=1, keepdims=True) + 1e-20
    votes = near * sureness.clip(0.05, 1) ** 6
    votes /= votes.sum(axis=1, keepdims=True) + 1e-20
    return Around(
        np.tensordot(near, windows.cepstra.mean(axis=1), 1), np.tensordot(votes, kernels, 1), votes @ sureness
    )


def evidence(windows: Windows, kernels: Array, others: Around) -> dict[str, Array]:
    """The network's inputs. The lags of `wide` reach twice as far as those of `near`, as an autocorrelation's do."""
    blur = transfers(kernels, SIDE)
    passed = power(blur)
    changes, unexplained = _changes(windows.spectrum, blur, passed)
    own = _cepstrum(passed + 0.003 * _LAPLACIAN, _LOW_PASS)
    wide = np.concatenate([windows.cepstra, others.cepstrum[:, None], own[:, None]], axis=1)
    middle = slice(TAPS // 2, TAPS // 2 + TAPS)
    near = [8 * np.sqrt(kernels), 8 * np.sqrt(others.kernel), *changes, wide[:, 0, middle, middle]]
    near[:2] = np.arcsinh(near[0]), np.arcsinh(near[1])
    levels = np.column_stack([windows.levels, others.sureness, unexplained])[..., None, None]
    return {"near": np.stack(near, axis=1), "wide": wide, "levels": levels.astype(np.float32)}


def transfers(kernels: Array, side: int) -> Array:
    """The kernels' spectra on a square canvas."""
    places = (np.arange(TAPS) - TAPS // 2) % side
    rows = np.zeros((len(kernels), TAPS, side), np.float32)
    rows[..., places] = kernels
    placed = np.zeros((len(kernels), side, side // 2 + 1), np.complex64)
    placed[:, places] = fft.rfft(rows)
    return fft.fft(placed, axis=1, overwrite_x=True)


def _changes(seen: Array, blur: Array, passed: Array) -> tuple[list[Array], Array]:
    """The least-squares change of the kernel by all of the cartoon's edges and by its strongest; and the misfit."""
    data = blur.conj() * seen
    spectrum = data * (1 / (passed + 0.03 * _LAPLACIAN + 1e-6))
    for coupling in _COUPLINGS:
        steps = _gradient(fft.irfft2(spectrum, _SHAPE))
        steps *= (np.einsum("nijk,nijk->njk", steps, steps) > _PRICE / coupling)[:, None]
        spectrum = (data + coupling * fft.rfft2(_divergence(steps))) * (1 / (passed + coupling * _LAPLACIAN + 1e-6))
    steps = _gradient(fft.irfft2(spectrum, _SHAPE)) * _TAPER
    strength = np.einsum("nijk,nijk->njk", steps, steps)
    misfit = fft.rfft2(_gradient(fft.irfft2(seen - blur * spectrum, _SHAPE)) * _TAPER)
    edges, strong = fft.rfft2(steps), fft.rfft2(steps * (strength > 6 * strength.mean((1, 2), keepdims=True))[:, None])
    changes, unexplained = [], power(misfit).mean(axis=(1, 2, 3)) + 1e-3
    for sharp, left, floor in ((edges, misfit, 0.03), (strong, misfit + blur[:, None] * (edges - strong), 0.5)):
        weights = 1 / (passed + floor)
        normal = power(sharp).sum(axis=1) * weights
        ridge = (floor + _LAPLACIAN) * (normal.mean(axis=(1, 2)) + unexplained)[:, None, None]
        change = (sharp.conj() * left).sum(axis=1) * (weights / (normal + ridge))
        changes.append(np.arcsinh(250 * _central(change, TAPS)))
    return changes, np.log(unexplained) / 2


def _cepstrum(spectrum: Array, band: Array | float) -> Array:
    logs = np.log(spectrum / (spectrum.mean(axis=(1, 2), keepdims=True) + 1e-20) + 1e-4)
    return np.asarray(np.arcsinh(50 * _central((logs * band).astype(np.complex64), 2 * TAPS)))


def _central(spectrum: Array, side: int) -> Array:
    """The lags about zero of the inverse transform."""
    places = (np.arange(side) - side // 2) % SIDE
    return np.asarray(fft.irfft(fft.ifft(spectrum, axis=1)[:, places], SIDE)[..., places])


def _gradient(x: Array) -> Array:
    steps = np.empty((len(x), 2, *_SHAPE), np.float32)
    np.subtract(np.roll(x, -1, 1), x, out=steps[:, 0])
    np.subtract(np.roll(x, -1, 2), x, out=steps[:, 1])
    return steps


def _divergence(steps: Array) -> Array:
    """∇ᵀ, which is the divergence but for its sign."""
    return np.asarray(np.roll(steps[:, 0], 1, 1) + np.roll(steps[:, 1], 1, 2) - steps[:, 0] - steps[:, 1])
