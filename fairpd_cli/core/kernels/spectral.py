"""The element-wise passes of deblurring with a metric that is diagonal in the Fourier domain."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.butterflies import CELL, Cell
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.lanes import LANES, Memory, Value, codelet
from fairpd_cli.core.kernels.threads import spread
from fairpd_cli.core.kernels.vector import CHUNK, flat, over_chunks


@codelet
def _divide_cell(
    q: Memory, u: Memory, e: Memory, at: Value, h: Memory, inverse: Memory, wave: Value, numbers: Memory, steps: Value
) -> None:
    response, dual = Cell.load(h, wave * CELL), Cell.load(u, at)
    move = (Cell.load(q, at) + response.conjugate() * dual).scaled(inverse.load(wave * LANES))
    move.store(q, at)
    blurred = response * move
    for case in steps.cases((0, 1)):
        if case:
            error = Cell.load(e, at)
            (dual + (error - blurred - blurred - dual).scaled(numbers.repeat(0))).store(u, at)
            (error - blurred.scaled(numbers.repeat(1))).store(e, at)
        else:
            blurred.store(u, at)


@lean_kernel
def _divide(first: int, last: int, q: Array, u: Array, e: Array, h: Array, inverse: Array, numbers: Array) -> None:
    for channel in range(len(q)):
        for wave in range(first, last):
            _divide_cell(q, u, e, channel * h.size + wave * CELL, h, inverse, wave, numbers, len(numbers) // 2)


def divide(q: Array, u: Array, h: Array, inverse: Array) -> None:
    """In each channel of these spectra, q ← (q + h̄u) · inverse, and then u ← hq."""
    spread(_divide, h.size // CELL, 2 * q.size, q, u, u, h, inverse, np.zeros(0, q.dtype))


def divide_and_step(q: Array, u: Array, e: Array, h: Array, inverse: Array, gain: float, rho: float) -> None:
    """The same q, and then the `data_step` of the spectra u and e with the move hq."""
    spread(_divide, h.size // CELL, 3 * q.size, q, u, e, h, inverse, np.array([gain, rho], q.dtype))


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
