"""Second derivatives along a field of directions, on chosen spans of an image's lines.

Images have shape (channel, pixel). A span is a row of a table: its first pixel, its length, and for the columns,
rows and depth the flat offsets to the neighbours behind and ahead. At the border an offset is 0, which reflects the
image. A field has one plane for each direction, and then one for each pair of directions.
"""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel

FIRST, LENGTH, BEHIND, AHEAD = 0, 1, 2, 5

# Added to the structure tensor, as a share of its trace: it bounds the anisotropy at about 50 to 1. From 0 to 0.05 it
# moves PSNR on Set12 by under 0.05 dB, and more of it speeds convergence.
_ISOTROPY = 0.02
# The structure tensor's entry for an axis of length 1, along which nothing may flow.
_WALL = 1e4


@lean_kernel
def _directions(field: Array) -> int:
    return 3 if len(field) == 6 else 2


@lean_kernel
def curvature(first: int, last: int, spans: Array, out: Array, x: Array, field: Array) -> None:
    """out = Σ field[a] · ∂aa x + Σ field[ab] · ∂ab x, with unscaled central differences."""
    count = _directions(field)
    for span in spans[first:last]:
        at = span[FIRST]
        for c in range(len(x)):
            r, here, pair = out[c, at : at + span[LENGTH]], x[c, at:], count
            for i in range(r.size):
                r[i] = 0
            for a in range(count):
                back, on = at + span[BEHIND + a], at + span[AHEAD + a]
                k, u, v = field[a, at:], x[c, back:], x[c, on:]
                for i in range(r.size):
                    r[i] += k[i] * ((u[i] - here[i]) + (v[i] - here[i]))
                for b in range(a):
                    k, minus, plus = field[pair, at:], span[BEHIND + b], span[AHEAD + b]
                    u, v, s, t = x[c, on + plus :], x[c, on + minus :], x[c, back + minus :], x[c, back + plus :]
                    for i in range(r.size):
                        r[i] += k[i] * ((u[i] - v[i]) + (s[i] - t[i]))
                    pair += 1


@lean_kernel
def _add_products(out: Array, field: Array, r: Array, at: int, first: int, second: int, a: float, b: float) -> None:
    k, u, m, v = field[at + first :], r[at + first :], field[at + second :], r[at + second :]
    for i in range(out.size):
        out[i] += a * k[i] * u[i] + b * m[i] * v[i]


@lean_kernel
def curvature_adjoint(first: int, last: int, spans: Array, out: Array, r: Array, field: Array) -> None:
    """The transpose of `curvature`. It is the same stencil on field · r, whose mixed planes reflect negated."""
    count, one = _directions(field), np.float32(1)
    for span in spans[first:last]:
        at = span[FIRST]
        for c in range(len(r)):
            x, pair = out[c, at : at + span[LENGTH]], count
            for i in range(x.size):
                x[i] = 0
            for a in range(count):
                back, on = span[BEHIND + a], span[AHEAD + a]
                k, here, m, u = field[a, at:], r[c, at:], field[a, at + back :], r[c, at + back :]
                n, v = field[a, at + on :], r[c, at + on :]
                for i in range(x.size):
                    middle = k[i] * here[i]
                    x[i] += (m[i] * u[i] - middle) + (n[i] * v[i] - middle)
                for b in range(a):
                    minus, plus = span[BEHIND + b], span[AHEAD + b]
                    up, down = one if plus else -one, -one if minus else one
                    sign = one if on else -one
                    _add_products(x, field[pair], r[c], at + on, plus, minus, sign * up, sign * down)
                    sign = -one if back else one
                    _add_products(x, field[pair], r[c], at + back, plus, minus, sign * up, sign * down)
                    pair += 1


@lean_kernel
def add_tension(first: int, last: int, spans: Array, out: Array, x: Array, weights: Array) -> None:
    """out −= Σ weights[a] · ∂aa x."""
    for span in spans[first:last]:
        at = span[FIRST]
        for c in range(len(x)):
            slope, here = out[c, at : at + span[LENGTH]], x[c, at:]
            for a in range(len(weights)):
                weight, u, v = weights[a], x[c, at + span[BEHIND + a] :], x[c, at + span[AHEAD + a] :]
                for i in range(slope.size):
                    slope[i] -= weight * ((u[i] - here[i]) + (v[i] - here[i]))


@lean_kernel
def descend(
    first: int, last: int, spans: Array, sums: Array, x: Array, z: Array, slope: Array, missing: Array, numbers: Array
) -> None:
    """x⁺ = clip(z − step · slope) and z⁺ = x⁺ + momentum · (x⁺ − x), where missing.

    Each span's sums are ⟨z − x⁺, x⁺ − x⟩, ‖z − x⁺‖² and ‖step · slope‖².
    """
    step, momentum, low, high = numbers[0], numbers[1], numbers[2], numbers[3]
    for index in range(first, last):
        part = slice(spans[index, FIRST], spans[index, FIRST] + spans[index, LENGTH])
        uphill = moved = force = step - step
        for c in range(len(x)):
            old, ahead, g, free = x[c, part], z[c, part], slope[c, part], missing[c % len(missing), part]
            for i in range(old.size):
                before, push = old[i], step * g[i]
                new = min(max(ahead[i] - push, low), high)
                new = new if free[i] else before
                back = ahead[i] - new
                uphill += back * (new - before)
                moved += back * back
                force += push * push
                old[i], ahead[i] = new, new + momentum * (new - before)
        sums[0, index], sums[1, index], sums[2, index] = uphill, moved, force


@lean_kernel
def add_structure(first: int, last: int, spans: Array, field: Array, x: Array, weights: Array) -> None:
    """field += ∇x∇xᵀ, summed over the channels, with central differences."""
    count = _directions(field)
    for span in spans[first:last]:
        at, pair = span[FIRST], count
        for a in range(count):
            for b in range(a + 1):
                out, weight = field[a if a == b else pair, at : at + span[LENGTH]], weights[a] * weights[b]
                pair += a != b
                for c in range(len(x)):
                    u, v = x[c, at + span[AHEAD + a] :], x[c, at + span[BEHIND + a] :]
                    s, t = x[c, at + span[AHEAD + b] :], x[c, at + span[BEHIND + b] :]
                    for i in range(out.size):
                        out[i] += weight * (u[i] - v[i]) * (s[i] - t[i])


@lean_kernel
def invert_structure(first: int, last: int, spans: Array, field: Array, w: Array) -> None:
    """Replace each structure tensor J by the field of D = J⁻¹/‖J⁻¹‖, which is large along edges and small across."""
    volume = len(field) == 6
    for span in spans[first:last]:
        for i in range(span[FIRST], span[FIRST] + span[LENGTH]):
            xx, yy = np.float64(field[0, i]), np.float64(field[1, i])
            zz, xy = (np.float64(field[2, i]), field[3, i]) if volume else (0.0, field[2, i])
            scale = 1 / (xx + yy + zz) if xx + yy + zz > 0 else 0.0
            xx, xy = xx * scale + (_ISOTROPY if w[0] else _WALL), xy * scale
            yy = yy * scale + (_ISOTROPY if w[1] else _WALL)
            if volume:
                zz, xz, yz = zz * scale + _ISOTROPY, field[4, i] * scale, field[5, i] * scale
                a, b, c = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
                ab, ac, bc = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
                scale = 1 / np.sqrt(a * a + b * b + c * c + 2 * (ab * ab + ac * ac + bc * bc))
                field[2, i], field[3, i] = scale * c * w[2] * w[2], scale * ab * w[0] * w[1] / 2
                field[4, i], field[5, i] = scale * ac * w[0] * w[2] / 2, scale * bc * w[1] * w[2] / 2
            else:
                a, b = yy, xx
                scale = 1 / np.sqrt(a * a + b * b + 2 * xy * xy)
                field[2, i] = -scale * xy * w[0] * w[1] / 2
            field[0, i], field[1, i] = scale * a * w[0] * w[0], scale * b * w[1] * w[1]
