"""Whole over-relaxed Chambolle-Pock iterations for ½‖x − b‖² + weight · TV(x) in a box, fused and cache-blocked.

    x̂ = clip(v + a(b − v)),  v = x − σ∇ᵀp,  a = σ/(1 + σ), or 0 where b is missing
    p̂ = project(p + τ∇(2x̂ − x))
    (x, p) += ρ((x̂, p̂) − (x, p))

With a = 1 the known pixels are pinned. In the linear form the data term is ⟨b, x⟩, and x̂ = clip(v − σb).

A line of the image needs only its neighbours, so several iterations run down the image as one wavefront while the
lines are in cache. Each thread takes a strip that narrows by one line a side per iteration, and the wedges between
strips are filled in afterwards. Every pixel gets the same arithmetic as in plain sweeps, whatever the thread count.

The loops run over whole lines, without edge cases: p is zero across the last column, row and slice and stays so, the
differences there have weight zero, and the arrays have a spare element for the reads that step past their ends.
"""

from collections.abc import Callable
from functools import cache, partial
from itertools import pairwise
from typing import Any

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.threads import threads_for, together

# A wavefront's lines should stay in cache: on a 256³ volume, 3 to 5 MB of them ran faster than 8 MB or more.
# The cap on its iterations keeps the wedges between strips small.
_CACHE_BYTES = 4 << 20
_DEEPEST = 24
# Added under square roots: the processor's quick reciprocal root takes a subnormal number for zero.
_TINY = np.float32(1e-36)


@cache
def _compiled(volume: bool, channels_share: bool, masked: bool, linear: bool) -> Callable[..., Any]:
    """The kernel for one kind of image. The compiler takes the flags as constants and drops unused branches."""

    def sweep(
        region: tuple[int, int, int, int], shape: tuple[int, int, int, int], steps: Array, constants: Array,
        x: Array, bar: Array, p: Array, b: Array, missing: Array, edge: Array, scale: Array,
    ) -> None:  # fmt: skip
        top, top_drift, bottom, bottom_drift = region
        channels, depth, rows, n = shape
        lines, lag = depth * rows, rows if volume else 1
        plane, pixels = rows * n, lines * n
        size, iterations = channels * pixels, steps.shape[0]
        wx, wy, wz, radius, low, high = (
            constants[0],
            constants[1],
            constants[2],
            constants[3],
            constants[4],
            constants[5],
        )
        zero, one = np.float32(0), np.float32(1)
        for front in range(top, bottom + (iterations * (1 + bottom_drift) + 1) * lag):
            for t in range(iterations):
                sigma, tau, rho, gain, hole_gain = steps[t, 0], steps[t, 1], steps[t, 2], steps[t, 3], steps[t, 4]
                first, last = top + top_drift * t * lag, bottom + bottom_drift * t * lag
                line = front - t * lag
                if first <= line < last:
                    above, behind = line % rows > 0, line >= rows
                    sx, sy, sz = sigma * wx, sigma * wy, sigma * wz
                    sy_above, sz_behind = sy if above else zero, sz if behind else zero
                    for c in range(channels):
                        at = c * pixels + line * n
                        xs, bars, bs = x[at:], bar[at:], b[at:]
                        holes = missing[at % missing.size :]
                        px_left, px, py = p[at:], p[1 + at :], p[1 + size + at :]
                        py_above = p[1 + size + at - above * n :]
                        pz, pz_behind = p[1 + 2 * size + at :], p[1 + 2 * size + at - behind * plane :]
                        for i in range(n):
                            old = xs[i]
                            v = old + (sx * (px[i] - px_left[i]) + (sy * py[i] - sy_above * py_above[i]))
                            if volume:
                                v += sz * pz[i] - sz_behind * pz_behind[i]
                            a = (hole_gain if holes[i] else gain) if masked else gain
                            v += -sigma * bs[i] if linear else a * (bs[i] - v)
                            v = low if v < low else v
                            v = high if v > high else v
                            bars[i] = v + (v - old)
                            xs[i] = v + (rho - one) * (v - old)
                line -= lag
                if not first - (top_drift < 0) * lag <= line < last - (bottom_drift < 0) * lag:
                    continue
                below, ahead = line % rows + 1 < rows, line + rows < lines
                tx, ty, tz = tau * wx, tau * wy if below else zero, tau * wz if ahead else zero
                if channels_share:
                    for i in range(n):
                        scale[i] = _TINY
                    for c in range(channels):
                        at = c * pixels + line * n
                        here, right, down, deeper = (
                            bar[at:],
                            bar[at + 1 :],
                            bar[at + below * n :],
                            bar[at + ahead * plane :],
                        )
                        px, py, pz = p[1 + at :], p[1 + size + at :], p[1 + 2 * size + at :]
                        for i in range(n):
                            qx = px[i] + tx * edge[i] * (right[i] - here[i])
                            qy = py[i] + ty * (down[i] - here[i])
                            qz = pz[i] + tz * (deeper[i] - here[i]) if volume else zero
                            scale[i] += qx * qx + qy * qy + qz * qz if volume else qx * qx + qy * qy
                    for i in range(n):
                        shrink = radius / np.sqrt(scale[i])
                        scale[i] = rho * (shrink if shrink < one else one)
                for c in range(channels):
                    at = c * pixels + line * n
                    here, right, down, deeper = (
                        bar[at:],
                        bar[at + 1 :],
                        bar[at + below * n :],
                        bar[at + ahead * plane :],
                    )
                    px, py, pz = p[1 + at :], p[1 + size + at :], p[1 + 2 * size + at :]
                    for i in range(n):
                        ox, oy, oz = px[i], py[i], pz[i] if volume else zero
                        qx = ox + tx * edge[i] * (right[i] - here[i])
                        qy = oy + ty * (down[i] - here[i])
                        qz = oz + tz * (deeper[i] - here[i]) if volume else zero
                        if channels_share:
                            factor = scale[i]
                        else:
                            square = _TINY + qx * qx + qy * qy
                            shrink = radius / np.sqrt(square + qz * qz if volume else square)
                            factor = rho * (shrink if shrink < one else one)
                        px[i] = (one - rho) * ox + factor * qx
                        py[i] = (one - rho) * oy + factor * qy
                        if volume:
                            pz[i] = (one - rho) * oz + factor * qz

    return lean_kernel(sweep)


def _staggered(size: int, dtype: np.dtype, place: int, before: int = 0) -> Array:
    """Zeros whose element `before` starts a cache line. Each `place` has its own offset within a memory page, because
    a processor confuses loads and stores that are a whole number of pages apart."""
    raw = np.zeros(size + 8192 // dtype.itemsize, dtype)
    skip = (-raw.ctypes.data % 4096 + 64 + 576 * place) // dtype.itemsize - before
    return raw[skip : skip + size]


class Sweeper:
    """The state (x, p), starting from p = 0. `bar` is the last 2x̂ − x, which the next run does not read."""

    def __init__(self, start: Array, weights: Array, radius: float, box: tuple[float, float]) -> None:
        self._weights, self._radius, self._box = weights, radius, box
        self._allocate(start.shape, start.dtype)
        self.x[...] = start

    def _allocate(self, shape: tuple[int, ...], dtype: np.dtype) -> None:
        size, parts = int(np.prod(shape)), 3 if shape[1] > 1 else 2
        self._bar = _staggered(size + 1, dtype, 0)
        self._x, self._p = _staggered(size, dtype, 1), _staggered(parts * size + 1, dtype, 2, before=1)
        self.x, self.p = self._x.reshape(shape), self._p[1:].reshape(parts, *shape)
        self.bar = self._bar[:size].reshape(shape)
        self._edge = np.ones(shape[3], dtype)
        self._edge[-1] = 0
        self._constants = np.array([*self._weights, self._radius, *self._box], dtype)

    def promote(self) -> None:
        """Go on in double precision."""
        x, p = self.x, self.p
        self._allocate(x.shape, np.dtype(np.float64))
        self.x[...], self.p[...] = x, p

    def run(self, steps: Array, b: Array, missing: Array | None = None, linear: bool = False) -> None:
        """Take one iteration for each row (σ, τ, ρ, a, a where `missing`) of `steps`."""
        channels, depth, rows, columns = shape = self.x.shape
        sweep = _compiled(depth > 1, channels > 1, missing is not None, linear)
        holes = np.zeros(1, np.uint8) if missing is None else missing.reshape(-1).view(np.uint8)
        arrays = (self._constants, self._x, self._bar, self._p, b.reshape(-1), holes, self._edge)
        units, lag = (depth, rows) if depth > 1 else (rows, 1)
        strips = max(1, min(threads_for(2 * len(steps) * self.x.size), units // 2))
        unit_bytes = (3 + len(self.p)) * channels * lag * columns * self.x.itemsize
        deepest = min(_DEEPEST, max(2, _CACHE_BYTES // unit_bytes), units // strips // 2 if strips > 1 else _DEEPEST)
        cuts = [units * i // strips * lag for i in range(strips + 1)]
        narrowing = [(a, int(a > 0), b, -int(b < cuts[-1])) for a, b in pairwise(cuts)]
        wedges = [(cut, -1, cut, 1) for cut in cuts[1:-1]]
        scales = np.empty((strips, columns + 32), self.x.dtype)
        steps = steps.astype(self.x.dtype)
        calls = -(-len(steps) // deepest)
        for call in range(calls):
            part = steps[len(steps) * call // calls : len(steps) * (call + 1) // calls]
            for regions in (narrowing, wedges):
                together([partial(sweep, region, shape, part, *arrays, scales[i]) for i, region in enumerate(regions)])
