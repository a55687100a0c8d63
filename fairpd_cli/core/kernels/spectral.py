"""The element-wise passes of deblurring with a metric that is diagonal in the Fourier domain."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.vector import CHUNK, flat, over_chunks


@lean_kernel
def _divide(first: int, last: int, q: Array, u: Array, h: Array, inverse: Array, blurred: Array) -> None:
    part = slice(first * CHUNK, last * CHUNK)
    q, u, h, inverse, blurred = q[part], u[part], h[part], inverse[part], blurred[part]
    for i in range(q.size):
        total = q[i] + np.conj(h[i]) * u[i]
        move = complex(total.real * inverse[i], total.imag * inverse[i])
        q[i] = move
        blurred[i] = h[i] * move


def divide(q: Array, u: Array, h: Array, inverse: Array, blurred: Array) -> None:
    """In each channel, q ← (q + h̄u) · inverse, and blurred ← hq."""
    for c in range(len(q)):
        over_chunks(_divide, h.size, flat(q[c]), flat(u[c]), flat(h), flat(inverse), flat(blurred[c]))


@lean_kernel
def _data_step(first: int, last: int, u: Array, e: Array, move: Array, gain: float, rho: float) -> None:
    part = slice(first * CHUNK, last * CHUNK)
    u, e, move = u[part], e[part], move[part]
    for i in range(u.size):
        u[i] += gain * (e[i] - move[i] - move[i] - u[i])
        e[i] -= rho * move[i]


def data_step(u: Array, e: Array, move: Array, gain: float, rho: float) -> None:
    """u += gain · (e − 2·move − u), and e −= ρ · move. The arrays may be complex."""
    u, e, move = (flat(a).view(a.real.dtype) for a in (u, e, move))
    over_chunks(_data_step, u.size, u, e, move, u.dtype.type(gain), u.dtype.type(rho))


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
