"""The linear solve of deblurring with a metric that is diagonal in the Fourier domain, and its data term's step."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.butterflies import CELL, Cell
from fairpd_cli.core.kernels.fourier import Fourier, slabs
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import LANES, Memory, Value, codelet
from fairpd_cli.core.kernels.threads import spread
from fairpd_cli.core.kernels.vector import CHUNK, flat, over_chunks

_GAIN, _RHO, _DATA = range(3)
_KEEP, _STEP = range(2)


class Metric:
    """data · |h|² + tv · ∇ᵀ∇ + box, on a periodic canvas, where h is the blur's response."""

    def __init__(self, fourier: Fourier, h: Array, weights: Array, tv: float, data: float, box: float) -> None:
        depth, rows, columns = (
            tv * (2 * weight * np.sin(np.pi * waves)) ** 2
            for waves, weight in zip(fourier.frequencies(), weights[::-1], strict=True)
        )
        self._parts = h, (depth + rows + box).astype(h.dtype).ravel(), columns.astype(h.dtype).ravel()
        self._fourier, self._data = fourier, data

    def solve(self, q: Array, u: Array, scratch: Array, step: tuple[Array, float, float] | None = None) -> None:
        """Divide the image q, plus h̄ times the spectrum u, by the metric. Then u becomes the blur of that answer.

        Given a `step` (e, gain, ρ), the spectra u and e take a `data_step` with that blur instead.
        """
        (e, gain, rho), fourier = step or (u, 0, 0), self._fourier
        arrays = scratch, u, e, *self._parts, np.array([gain, rho, self._data], q.dtype), fourier.plans(q.dtype)
        fourier.along_lines(scratch, q, 1)
        spread(_solve, len(u) * u.shape[1], 6 * u.size, *arrays, q.shape[1:3], _STEP if step else _KEEP)
        fourier.along_lines(scratch, q, -1)


@codelet
def _divide(
    q: Memory, u: Memory, e: Memory, h: Memory, across: Memory, along: Memory, numbers: Memory,
    slab: Value, block: Value, count: Value, way: Value,
) -> None:  # fmt: skip
    for case in way.cases((_KEEP, _STEP)):
        for wave, _ in count.stretches((1,)):
            at = (slab * count + wave) * CELL
            response, dual = Cell.load(h, (block * count + wave) * CELL), Cell.load(u, at)
            power = response.real * response.real + response.imag * response.imag
            metric = numbers.repeat(_DATA) * power + across.repeat(wave) + along.load(block * LANES)
            move = (Cell.load(q, at) + response.conjugate() * dual).scaled(metric.inverse())
            move.store(q, at)
            blurred = response * move
            if case == _KEEP:
                blurred.store(u, at)
            else:
                error = Cell.load(e, at)
                (dual + (error - blurred - blurred - dual).scaled(numbers.repeat(_GAIN))).store(u, at)
                (error - blurred.scaled(numbers.repeat(_RHO))).store(e, at)


@lean_kernel
def _solve(
    first: int, last: int, q: Array, u: Array, e: Array, h: Array, across: Array, along: Array, numbers: Array,
    plans: tuple[Array, Array, Array, Array], given: tuple[int, int], way: int,
) -> None:  # fmt: skip
    """Each slab goes there, is divided and comes back while it is in cache."""
    none = np.int64(0)
    for slab in range(first, last):
        slabs(slab, slab + 1, q, *plans, given, q, none, none)
        _divide(q, u, e, h, across, along, numbers, slab, slab % q.shape[1], len(across), way)
        slabs(slab, slab + 1, q, *plans, (none, none), q, none, given[0])


@lean_kernel
def _data_step(first: int, last: int, u: Array, e: Array, move: Array, gain: float, rho: float) -> None:
    part = slice(first * CHUNK, last * CHUNK)
    u, e, move = u[part], e[part], move[part]
    for i in range(u.size):
        u[i] += gain * (e[i] - move[i] - move[i] - u[i])
        e[i] -= rho * move[i]


def data_step(u: Array, e: Array, move: Array, gain: float, rho: float) -> None:
    """u += gain · (e − 2·move − u), and e −= ρ · move."""
    over_chunks(_data_step, u.size, flat(u), flat(e), flat(move), u.dtype.type(gain), u.dtype.type(rho))
