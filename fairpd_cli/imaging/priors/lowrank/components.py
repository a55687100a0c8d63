"""The principal components of blocks across their frames, and which of them are noise.

White noise of variance σ² in M frames of n pixels has squared singular values up to σ²(√M + √n)², the edge of Marchenko
and Pastur's law. The rank is the first at which the rest stay under the edge that their own mean implies (Veraart et
al. 2016), so a block gives its noise level along with its rank.
"""

from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array


class Components(NamedTuple):
    """Blocks as time courses times images, the strongest first."""

    courses: Array
    """Orthonormal rows: (block, component, frame)."""
    images: Array
    """(block, component, frequency)."""
    energies: Array
    """The squared singular values: (block, component)."""
    rank: Array
    variance: Array
    """Of the noise in each block."""

    @property
    def is_noise(self) -> Array:
        """For each block and component, whether it lies under the edge."""
        return np.asarray(np.arange(self.energies.shape[1]) >= self.rank[:, None])


def decompose(spectra: Array, samples: Array) -> Components:
    """Split (block, frame, frequency) spectra. `samples` counts each block's independent values in a frame."""
    wide = spectra.astype(np.float64, copy=False)  # The noise may be a millionth of the signal's energy.
    energies, vectors = np.linalg.eigh(wide @ wide.swapaxes(1, 2))
    energies = np.maximum(energies[:, ::-1], 0)
    courses = np.ascontiguousarray(vectors.swapaxes(1, 2)[:, ::-1], spectra.dtype)
    ranks = np.arange(spectra.shape[1])
    frames, pixels = len(ranks) - ranks, np.maximum(samples[:, None] - ranks, 1)
    variances = np.cumsum(energies[:, ::-1], axis=1)[:, ::-1] / (frames * pixels)
    rank = np.argmax(energies <= variances * edge(frames, pixels), axis=1)
    return Components(courses, courses @ spectra, energies, rank, variances[np.arange(len(rank)), rank])


def edge(frames: Array | int, pixels: Array) -> Array:
    """The largest squared singular value of a matrix of unit noise."""
    return np.asarray(np.square(np.sqrt(frames) + np.sqrt(pixels)))


def above_edge(spectra: Array, variances: Array) -> Array:
    """The part of (block, frame, frequency) spectra that noise of these variances cannot explain. It is quick where the
    frequencies are few."""
    wide = spectra.astype(np.float64, copy=False)
    energies, vectors = np.linalg.eigh(wide.swapaxes(1, 2) @ wide)
    kept = energies > variances[:, None] * edge(spectra.shape[1], np.array(spectra.shape[2]))
    return np.asarray(spectra @ ((vectors * kept[:, None]) @ vectors.swapaxes(1, 2)).astype(spectra.dtype))


def fidelity(energies: Array, frames: int, pixels: Array) -> Array:
    """The factor that brings the noise in a component's image back to 1, and 0 under the edge.

    Energies are in units of the noise's variance. A signal of energy λ shows as (λ + M)(λ + n)/λ, since its time course
    is fitted to the noise as well; λ/(λ + M) undoes that.
    """
    excess = energies - frames - pixels
    signal = (excess + np.sqrt(np.maximum(excess**2 - 4 * frames * pixels, 0))) / 2
    above = energies > edge(frames, pixels)
    return np.asarray(np.divide(signal, signal + frames, out=np.zeros_like(signal), where=above))
