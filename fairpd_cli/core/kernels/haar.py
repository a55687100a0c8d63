"""One level of the undecimated Haar transform along one axis, and its adjoint.

Arrays are flat, and hold runs of `length` values. Along the axis, a value's partner lies `lag` further on in its run,
wrapping round. The last `blind` differences of a run would straddle the edge, and are zero.
"""

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel


@lean_kernel
def split(
    first: int, last: int, x: Array, low: Array, high: Array, length: int, lag: int, blind: int, half: float
) -> None:
    """Half the sum and half the difference of each value and its partner."""
    for start in range(first * length, last * length, length):
        end = start + length
        here, there, sums, differences = x[start:end], x[start + lag : end], low[start:end], high[start:end]
        for i in range(length - lag):
            sums[i] = half * (here[i] + there[i])
            differences[i] = half * (here[i] - there[i])
        tail, sums, differences = x[end - lag : end], low[end - lag : end], high[end - blind : end]
        for i in range(lag):
            sums[i] = half * (tail[i] + here[i])
        for i in range(blind):
            differences[i] = 0


@lean_kernel
def merge(
    first: int, last: int, x: Array, low: Array, high: Array, length: int, lag: int, blind: int, half: float
) -> None:
    """The adjoint of `split`, which writes x."""
    for start in range(first * length, last * length, length):
        end = start + length
        out, sums, differences = x[start:end], low[start:end], high[start:end]
        later, later_sums, tail = x[start + lag : end], low[start + lag : end], low[end - lag : end]
        for i in range(lag):
            out[i] = half * (sums[i] + tail[i])
        for i in range(length - lag):
            later[i] = half * (later_sums[i] + sums[i])
        for i in range(length - blind):
            out[i] += half * differences[i]
        for i in range(length - blind):
            later[i] -= half * differences[i]
