"""Denoise every block of a series, and average where they overlap.

A block keeps the mean of each frame, and the components above the edge. The images of those still hold noise, which a
gain on their cosines takes out; so a block whose frames share nothing is denoised as single pictures would be.
"""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.threads import get_threads, together
from fairpd_cli.imaging.priors.lowrank.blocks import Blocks
from fairpd_cli.imaging.priors.lowrank.components import above_edge, decompose, fidelity
from fairpd_cli.imaging.priors.lowrank.survey import Survey

# Batches are fixed and added in order, so the result does not depend on the thread count.
_BATCH_VALUES = 1 << 17
_MOST_THREADS = 32
# The say of a neighbouring frequency in a cosine's power, beside its own. On generated diffusion series and drifting
# photographs, 0.4 and 1.2 are within 0.3 dB.
_NEIGHBOUR = 0.8
# A cosine goes if its power is under the first times the noise's, and is soon spared above that. Wiener's own 1 and 1
# give the same PSNR, but take twice as much from a faint signal.
_THRESHOLD, _STEEPNESS = 1.4, 3
# One frequency in so many is searched again. Of 6 to 30, this keeps the most of a faint activation: 84 % for 63 %.
_COARSEST = 12
_TINY = 1e-30


class Denoised(NamedTuple):
    """A series, with the noise variance and the rank of the blocks around each pixel."""

    x: Array
    variance: Array
    rank: Array


class Shrinker:
    """Removes `weight` times the noise: of level `sigma`, or else as each block shows it."""

    def __init__(self, live: Array, blocks: Blocks, noise: Survey, sigma: float | None, weight: float) -> None:
        self._live, self._blocks, self._noise, self._sigma, self._weight = live, blocks, noise, sigma, weight
        amplitudes = np.sqrt(noise.power)[:, None]
        bands: list[Array] = [np.eye(n) + _NEIGHBOUR * (np.eye(n, k=1) + np.eye(n, k=-1)) for n in blocks.sides]
        near = reduce(np.kron, bands)[1:, 1:]
        self._matrices = (blocks.cosines / amplitudes).T, near / near.sum(axis=0), blocks.cosines * amplitudes

    def __call__(self, series: Array, progress: Callable[[float], None]) -> Denoised:
        """Denoise values of a size near 1. `progress` hears the share that is done."""
        blocks, matrices = self._blocks, [np.ascontiguousarray(one, series.dtype) for one in self._matrices]
        total, sums = np.zeros_like(series), np.zeros((3, *series.shape[1:]))
        size, threads = max(1, _BATCH_VALUES // (len(series) * blocks.pixels)), min(get_threads(), _MOST_THREADS)
        batches = [blocks.corners[first : first + size] for first in range(0, len(blocks.corners), size)]

        def run(corners: Array, results: list[Any], slot: int) -> None:
            results[slot] = self._shrink(series, corners, *matrices)

        for first in range(0, len(batches), threads):
            taken = batches[first : first + threads]
            results: list[Any] = [None] * len(taken)
            together([partial(run, corners, results, slot) for slot, corners in enumerate(taken)])
            for corners, x, more in results:
                blocks.add(total, corners, x)
                blocks.add(sums, corners, more)
            progress((first + len(taken)) / len(batches))
        sums[0][sums[0] == 0] = 1
        total /= sums[0].astype(total.dtype)
        return Denoised(total, sums[1] / sums[0], sums[2] / sums[0])

    def _shrink(
        self, series: Array, corners: Array, analysis: Array, near: Array, synthesis: Array
    ) -> tuple[Array, ...]:
        """The corners of the blocks with live pixels; their weighted values; their weights, variances and ranks."""
        blocks, dtype, frames = self._blocks, series.dtype, len(series)
        counts = blocks.cut(self._live[None], corners).sum(axis=(1, 2))
        corners, counts = corners[counts > 0], counts[counts > 0]
        values = blocks.cut(series, corners)
        means, samples = values.mean(axis=2, keepdims=True), np.clip(counts, 1, blocks.pixels - 1)
        parts = decompose((values - means) @ analysis, samples)
        variance = self._noise.variances(parts, blocks) if self._sigma is None else np.full(len(counts), self._sigma**2)
        removed = np.maximum(variance * self._weight**2, _TINY)
        factors = fidelity(parts.energies / removed[:, None], frames, samples[:, None])
        rank = np.count_nonzero(factors, axis=1)
        kept = slice(rank.max(initial=0))
        images = parts.images[:, kept]
        noise = (_THRESHOLD * removed * counts / blocks.pixels).astype(dtype)[:, None, None]
        powers = np.square(images * factors[:, kept, None].astype(dtype)) @ near
        gains = 1 - (noise / np.maximum(powers, noise)) ** _STEEPNESS
        x = parts.courses[:, kept].swapaxes(1, 2) @ ((images * gains) @ synthesis) + means
        # A faint, smooth change is lost among all the block's frequencies, but stands out among the coarsest alone.
        coarse = blocks.rising[: blocks.pixels // _COARSEST]
        rest = parts.courses.swapaxes(1, 2) @ (parts.images[..., coarse] * (factors == 0)[..., None])
        x += above_edge(rest, removed * counts / blocks.pixels) @ synthesis[coarse]
        # A block counts for less, the more noise it lets through.
        weights = (frames + np.square(gains).sum(axis=(1, 2)))[:, None, None] ** -0.5 * blocks.taper.ravel()
        x *= weights.astype(dtype)
        return corners, x, weights * np.stack([np.ones(len(rank)), variance, rank], axis=1)[..., None]
