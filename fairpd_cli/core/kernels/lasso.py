"""A quasi-Newton step's work on vectors. Between two passes over A the caches are cold, and NumPy costs tenfold."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import kernel


@kernel
def projected_gradient(x: Array, gradient: Array, lengths: Array, weight: float) -> tuple[float, float]:
    """For columns scaled to unit length, the norms of the projected gradient and of the weight's part in it."""
    whole = part = 0.0
    for j in range(len(x)):
        whole += min((gradient[j] + weight) / lengths[j], x[j] * lengths[j]) ** 2
        part += (x[j] > 0) * (weight / lengths[j]) ** 2
    return np.sqrt(whole), np.sqrt(part)


@kernel
def propose(
    x: Array, gradient: Array, lengths: Array, weight: float, steps: Array, bends: Array, pairs: int, curvature: float
) -> tuple[Array, float, float]:
    """A step d with x + d ≥ 0, how fast F falls along it, and its squared length for unit columns.

    Variables that a gradient step would put at zero are sent there, and the others take a quasi-Newton step. If the
    projection spoils that, the gradient step is taken.
    """
    n = len(x)
    slope, free, d = np.empty(n), np.empty(n), np.empty(n)
    for j in range(n):
        slope[j] = (gradient[j] + weight) / lengths[j]
        free[j] = x[j] * lengths[j] * curvature > slope[j]
    direction = _two_loop(slope, free, steps, bends, pairs, curvature)
    for plain in range(2):
        descent = size = 0.0
        for j in range(n):
            wanted = slope[j] / curvature if plain or not free[j] else direction[j]
            d[j] = -min(wanted / lengths[j], x[j])
            descent -= d[j] * lengths[j] * slope[j]
            size += (d[j] * lengths[j]) ** 2
        if descent > 0:
            break
    return d, descent, size


@kernel
def _two_loop(slope: Array, free: Array, steps: Array, bends: Array, pairs: int, curvature: float) -> Array:
    """The L-BFGS inverse Hessian on the `free` variables, times `slope` (Nocedal's two-loop recursion).

    `steps` and `bends` are rings of changes in x and in the gradient, to which `pairs` have been written so far.
    A pair whose curvature on the free variables is not clearly positive is passed over.
    """
    memory, n = steps.shape
    q = np.empty(n)
    for j in range(n):
        q[j] = slope[j] * free[j]
    alphas, inverses = np.zeros(memory), np.zeros(memory)
    scale = 0.0
    for pair in range(pairs - 1, max(pairs - memory, 0) - 1, -1):
        slot = pair % memory
        s, y = steps[slot], bends[slot]
        ss = sy = yy = sq = 0.0
        for j in range(n):
            ss += s[j] * s[j] * free[j]
            sy += s[j] * y[j] * free[j]
            yy += y[j] * y[j] * free[j]
            sq += s[j] * q[j]
        if sy > 1e-8 * np.sqrt(ss) * np.sqrt(yy):
            alphas[slot], inverses[slot] = sq / sy, 1 / sy
            scale = scale or sy / yy
            for j in range(n):
                q[j] -= sq / sy * y[j] * free[j]
    for j in range(n):
        q[j] *= scale or 1 / curvature
    for pair in range(max(pairs - memory, 0), pairs):
        slot = pair % memory
        s, y = steps[slot], bends[slot]
        yq = 0.0
        for j in range(n):
            yq += y[j] * q[j]
        factor = alphas[slot] - yq * inverses[slot]
        for j in range(n):
            q[j] += factor * s[j] * free[j]
    return q
