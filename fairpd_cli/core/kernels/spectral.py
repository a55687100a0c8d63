"""The element-wise passes of deblurring with a metric that is diagonal in the Fourier domain."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.butterflies import CELL, Cell
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.lanes import LANES, Memory, Value, codelet
from fairpd_cli.core.kernels.threads import spread
from fairpd_cli.core.kernels.vector import CHUNK, flat, over_chunks


@codelet
def _divide_cell(q: Memory, u: Memory, blurred: Memory, at: Value, h: Memory, inverse: Memory, wave: Value) -> None:
    response = Cell.load(h, wave * CELL)
    move = (Cell.load(q, at) + response.conjugate() * Cell.load(u, at)).scaled(inverse.load(wave * LANES))
    move.store(q, at)
    (response * move).store(blurred, at)


@lean_kernel
def _divide(first: int, last: int, q: Array, u: Array, h: Array, inverse: Array, blurred: Array) -> None:
    for channel in range(len(q)):
        for wave in range(first, last):
            _divide_cell(q, u, blurred, channel * h.size + wave * CELL, h, inverse, wave)


def divide(q: Array, u: Array, h: Array, inverse: Array, blurred: Array) -> None:
    """In each channel of these spectra, q ← (q + h̄u) · inverse, and blurred ← hq. `blurred` may be u."""
    spread(_divide, h.size // CELL, 2 * q.size, q, u, h, inverse, blurred)


@lean_kernel
def _data_step(first: int, last: int, u: Array, e: Array, move: Array, gain: float, rho: float) -> None:
    part = slice(first * CHUNK, last * CHUNK)
    u, e, move = u[part], e[part], move[part]
    for i in range(u.size):
        u[i] += gain * (e[i] - move[i] - move[i] - u[i])
        e[i] -= rho * move[i]


def data_step(u: Array, e: Array, move: Array, gain: float, rho: float) -> None:
    """u += gain · (e − 2·move − u), and e −= ρ · move. The arrays may be spectra."""
    over_chunks(_data_step, u.size, flat(u), flat(e), flat(move), u.dtype.type(gain), u.dtype.type(rho))


@lean_kernel
def _primal_step(first: int, last: int, x: Array, bar: Array, z: Array, q: Array, constants: Array) -> None:
    part = slice(first * CHUNK, last * CHUNK)
    x, bar, z, q = x[part], bar[part], z[part], q[part]
    rho, tau, low, high = constants[0], constants[1], constants[2], constants[3]
    for i in range(x.size):
        ahead = x[i] - q[i] - q[i]
        x[i] -= rho * q[i]
        bar[i] = ahead
        above, below = z[i] + tau * (ahead - high), z[i] + tau * (ahead - low)
        hat = above if above > 0 else np.float32(0)
        hat = below if below < 0 else hat
        z[i] += rho * (hat - z[i])
        q[i] = z[i]


def primal_step(x: Array, bar: Array, z: Array, q: Array, rho: float, tau: float, box: tuple[float, float]) -> None:
    """Given the move in q: x̄ = x − 2q and x −= ρq. Then step the box's dual variable z at x̄, and copy it to q."""
    over_chunks(_primal_step, x.size, flat(x), flat(bar), flat(z), flat(q), np.array([rho, tau, *box], x.dtype))
