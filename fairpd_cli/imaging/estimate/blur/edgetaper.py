"""A grey picture on a periodic canvas, where blur and differences are products of spectra. All in single precision."""

import numpy as np
from scipy import fft

from fairpd_cli._types import Array


class EdgeTapered:
    """The picture in one corner, and a margin of at least `margin` pixels that fades from each edge to the opposite."""

    def __init__(self, picture: Array, known: Array, margin: int) -> None:
        self.shape = tuple(fft.next_fast_len(size + margin, real=True) for size in picture.shape)
        self.known = np.zeros(self.shape, bool)
        self.known[: len(picture), : picture.shape[1]] = known
        for size in self.shape:
            gap = size - len(picture)
            fade = (np.arange(1, gap + 1, dtype=np.float32) / (gap + 1))[:, None]
            picture = np.concatenate([picture, picture[-1] * (1 - fade) + picture[0] * fade]).T
        self.picture = np.ascontiguousarray(picture)
        self.laplacian = laplacian(self.shape)

    def invert(self, spectrum: Array) -> Array:
        """The picture, or pictures, with this spectrum."""
        return fft.irfft2(spectrum, self.shape)

    def completed(self, prediction: Array) -> Array:
        """The picture where it is known, and the prediction elsewhere."""
        return np.where(self.known, self.picture, prediction)


def laplacian(shape: tuple[int, ...]) -> Array:
    """The spectrum of ∇ᵀ∇."""
    rows, columns = np.cos(2 * np.pi * fft.fftfreq(shape[0])), np.cos(2 * np.pi * fft.rfftfreq(shape[1]))
    return np.asarray(4 - 2 * rows[:, None] - 2 * columns, np.float32)


def transfer(kernel: Array, shape: tuple[int, ...]) -> Array:
    """The spectrum of a kernel whose centre is its middle."""
    placed = np.zeros(shape, np.float32)
    placed[around_origin(kernel.shape, shape)] = kernel
    return fft.rfft2(placed)


def around_origin(sides: tuple[int, ...], shape: tuple[int, ...]) -> tuple[Array, ...]:
    """The index of a box with these sides, centred on the origin of a periodic canvas."""
    return np.ix_(*((np.arange(side) - side // 2) % size for side, size in zip(sides, shape, strict=True)))


def gradient(x: Array) -> Array:
    """Periodic forward differences down the rows and along the columns."""
    g = np.empty((2, *x.shape), x.dtype)
    np.subtract(x[1:], x[:-1], out=g[0, :-1])
    np.subtract(x[:, 1:], x[:, :-1], out=g[1, :, :-1])
    g[0, -1], g[1, :, -1] = x[0] - x[-1], x[:, 0] - x[:, -1]
    return g


def gradient_adjoint(g: Array) -> Array:
    """∇ᵀg."""
    x = np.roll(g[0], 1, 0)
    x += np.roll(g[1], 1, 1)
    x -= g[0]
    x -= g[1]
    return x


def energy(g: Array) -> Array:
    """The squared length of a gradient at each place."""
    return np.einsum("ijk,ijk->jk", g, g)


def power(spectrum: Array) -> Array:
    """The squared modulus."""
    return np.asarray(spectrum.real**2 + spectrum.imag**2)
