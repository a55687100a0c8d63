"""The Fourier transform of real images, made for convolution.

It is several times as fast as `scipy.fft`, because it does less: waves stay in the order in which the butterflies leave
them, lines that are zero or unwanted are skipped, and a filter is applied while its part of the spectrum is in cache.

A spectrum has shape (channel, block, depth, row, 2, 8). A block holds eight waves along the columns, of which a real
image needs only the first half, and the last axis but one holds their real and imaginary parts.
"""

import math
from functools import cache
from itertools import count

import numpy as np
from numpy.typing import DTypeLike

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.butterflies import CELL, RADICES, butterfly, gather, multiply, scatter, tangle, untangle
from fairpd_cli.core.kernels.jit import lean_kernel
from fairpd_cli.core.kernels.simd import LANES, aligned
from fairpd_cli.core.kernels.threads import spread, threads_for

# Numba compiles a function once more for each plain integer that it is called with.
_ZERO, _ONE = np.int64(0), np.int64(1)


@lean_kernel
def _stages(data: Array, at: int, run: int, radices: Array, roots: Array, way: int) -> None:
    """Transform `run` neighbouring cells along an axis whose stride is that run: forwards, or back if `way` is −1."""
    n = len(roots)
    length = n if way > 0 else 1
    for stage in range(len(radices)):
        radix = radices[stage if way > 0 else len(radices) - 1 - stage]
        span = length // radix if way > 0 else length
        length = span if way > 0 else span * radix
        blocks, stride = n // (span * radix), span * run * CELL
        for block in range(blocks):
            place, turn, left = at + block * radix * stride, 0, run
            for _ in range(span * run):
                butterfly(data, place, stride, roots, turn, way * radix)
                place, left = place + CELL, left - 1
                if not left:
                    turn, left = turn + blocks, run


@lean_kernel
def _lines(
    first: int, last: int, spectrum: Array, image: Array, starts: Array, places: Array, radices: Array, roots: Array,
    order: Array, scale: Array, scratch: Array, way: int,
) -> None:  # fmt: skip
    """Along the columns, sixteen lines at a time: eight as real parts and eight as imaginary."""
    n, width, cells, teams, groups = len(roots), image.shape[3], scratch[first], len(scratch), len(starts) // CELL
    slab, tile, whole = spectrum.shape[2] * spectrum.shape[3] * CELL, n * CELL, width - width % LANES
    pixels = image.reshape(image.size)
    for line in range(groups * first // teams * CELL, groups * last // teams * CELL, CELL):
        if way > 0:
            for x in range(0, whole, LANES):
                for half in range(0, CELL, LANES):
                    gather(cells, x * CELL + half, image, x, starts, line + half, 4 * CELL)
            for i in range(whole * CELL, width * CELL):
                cells[i] = pixels[starts[line + i % CELL] + i // CELL]
            rest = cells[width * CELL : tile]
            for i in range(len(rest)):
                rest[i] = 0
            _stages(cells, _ZERO, _ONE, radices, roots, way)
        for block in range(spectrum.shape[1]):
            waves = min(LANES, n // 2 + 1 - block * LANES)
            if way > 0:
                for j in range(LANES):
                    k = block * LANES + min(j, waves - 1)
                    untangle(cells, order[k], order[-k], tile + j * CELL)
            for part in range(4):
                half, imaginary = part // 2 * LANES, part % 2 * LANES
                at = tile + half * CELL + imaginary
                if way > 0:
                    scatter(cells, at, spectrum, block * slab + imaginary, places, line + half, 2 * slab)
                else:
                    gather(cells, at, spectrum, block * slab + imaginary, places, line + half, 2 * slab)
            if way < 0:
                for j in range(waves):
                    k = block * LANES + j
                    tangle(cells, order[k], order[-k], tile + j * CELL, scale)
        if way < 0:
            _stages(cells, _ZERO, _ONE, radices, roots, way)
            for x in range(0, whole, LANES):
                for half in range(0, CELL, LANES):
                    scatter(cells, x * CELL + half, image, x, starts, line + half, 4 * CELL)
            for i in range(whole * CELL, width * CELL):
                pixels[starts[line + i % CELL] + i // CELL] = cells[i]


@lean_kernel
def slabs(
    first: int, last: int, spectrum: Array, row_radices: Array, row_roots: Array, depth_radices: Array,
    depth_roots: Array, given: tuple[int, int], factors: Array, sign: int, wanted: int,
) -> None:  # fmt: skip
    """Along rows and depth: forwards from the `given` slices and rows, times the factors, and back to the `wanted`
    slices. A count or a sign of 0 leaves that part out."""
    blocks, depth, rows = spectrum.shape[1:4]
    plane, values = rows * CELL, spectrum.reshape(spectrum.size)
    for slab in range(first, last):
        at = slab * depth * plane
        if given[0]:
            for z in range(depth):
                rest = values[at + z * plane + (given[1] * CELL if z < given[0] else 0) : at + (z + 1) * plane]
                for i in range(len(rest)):
                    rest[i] = 0
                if z < given[0]:
                    _stages(values, at + z * plane, _ONE, row_radices, row_roots, _ONE)
            _stages(values, at, rows, depth_radices, depth_roots, _ONE)
        if sign:
            place = slab % blocks * depth * plane
            for i in range(0, depth * plane, CELL):
                multiply(values, at + i, factors, place + i, sign)
        if wanted:
            _stages(values, at, rows, depth_radices, depth_roots, -_ONE)
            for z in range(wanted):
                _stages(values, at + z * plane, _ONE, row_radices, row_roots, -_ONE)


def _radices(size: int) -> list[int]:
    found = []
    for radix in RADICES:
        while size % radix == 0:
            found.append(radix)
            size //= radix
    return found


def is_fast(size: int) -> bool:
    """Whether an axis of this size can be transformed: it has no prime factor above 7."""
    return math.prod(_radices(size)) == size


def fast_size(least: int) -> int:
    """The least size that can be transformed, from this one on."""
    return next(filter(is_fast, count(least)))


@cache
def _plan(size: int, dtype: np.dtype) -> tuple[Array, Array]:
    roots = np.exp(-2j * np.pi * np.arange(size) / size)
    return np.array(_radices(size), np.int64), np.column_stack([roots.real, roots.imag]).astype(dtype)


def _waves(size: int) -> Array:
    """The wave at each place of a transformed axis: the place's digits in reverse."""
    return np.arange(size).reshape(_radices(size)[::-1]).T.ravel()


class Fourier:
    """Transforms on a periodic canvas of fast `sizes` (depth, row, column).

    An image is C-contiguous, of shape (channel, depth, row, column). If it is smaller than the canvas, it lies in the
    first corner: the rest is taken as zero on the way there, and left out on the way back.
    """

    def __init__(self, sizes: tuple[int, ...]) -> None:
        assert all(map(is_fast, sizes))
        self.sizes, self._blocks = tuple(sizes), sizes[2] // 2 // LANES + 1
        self._order = np.argsort(_waves(sizes[2])).astype(np.int64) * CELL
        self._tables: dict[tuple[int, ...], tuple[Array, Array]] = {}

    def empty(self, channels: int, dtype: DTypeLike) -> Array:
        """Room for a spectrum."""
        return aligned((channels, self._blocks, *self.sizes[:2], 2, LANES), dtype)

    def frequencies(self) -> list[Array]:
        """In cycles per pixel along depth, rows and columns. They broadcast to the real parts of one channel."""
        depth, rows, columns = self.sizes
        along = np.minimum(np.arange(self._blocks * LANES), columns // 2).reshape(-1, 1, 1, LANES)
        return [_waves(depth)[:, None, None] / depth, _waves(rows)[:, None] / rows, along / columns]

    def response(self, kernel: Array, centre: tuple[int, ...], dtype: DTypeLike) -> Array:
        """The spectrum of a (depth, row, column) filter with this tap at the origin. A larger one wraps round."""
        for axis, size in enumerate(self.sizes):
            taps = kernel.swapaxes(0, axis)
            kernel = np.zeros((*kernel.shape[:axis], size, *kernel.shape[axis + 1 :]), dtype)
            for tap, plane in enumerate(taps):
                kernel.swapaxes(0, axis)[(tap - centre[axis]) % size] += plane
        return self.forward(kernel[None], self.empty(1, dtype))

    def forward(self, x: Array, spectrum: Array) -> Array:
        """Write the transform of x to the spectrum, and return that."""
        self.along_lines(spectrum, x, 1)
        self._across_lines(spectrum, x.shape[1:3], spectrum, 0, 0)
        return spectrum

    def inverse(self, spectrum: Array, out: Array) -> Array:
        """Write the image to `out`, and return that. The spectrum is spoilt."""
        self._across_lines(spectrum, (0, 0), spectrum, 0, out.shape[1])
        self.along_lines(spectrum, out, -1)
        return out

    def convolve(self, x: Array, response: Array, out: Array, scratch: Array, transposed: bool = False) -> None:
        """Filter each channel, by way of a scratch spectrum. `out` may be x."""
        self.along_lines(scratch, x, 1)
        self._across_lines(scratch, x.shape[1:3], response, -1 if transposed else 1, out.shape[1])
        self.along_lines(scratch, out, -1)

    def along_lines(self, spectrum: Array, image: Array, way: int) -> None:
        """The first part of a transform, or the last of its inverse if `way` is −1. `slabs` does the rest."""
        if not image.flags.c_contiguous or image.dtype != spectrum.dtype:
            raise ValueError("the transform needs C-contiguous arrays of one type")
        if image.shape not in self._tables:
            self._tables[image.shape] = self._line_tables(image.shape)
        teams, dtype = threads_for(3 * image.size), image.dtype
        scale = np.array([1 / math.prod(self.sizes)], dtype)
        scratch = aligned((teams, (self.sizes[2] + CELL) * CELL), dtype)
        tables = *self._tables[image.shape], *_plan(self.sizes[2], dtype), self._order
        spread(_lines, teams, 3 * image.size, spectrum, image, *tables, scale, scratch, way)

    def plans(self, dtype: np.dtype) -> tuple[Array, Array, Array, Array]:
        """The radices and roots that `slabs` takes."""
        return *_plan(self.sizes[1], dtype), *_plan(self.sizes[0], dtype)

    def _line_tables(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        """Where each line starts in the image and in the spectrum. The last is repeated to fill its group."""
        assert all(n <= size for n, size in zip(shape[1:], self.sizes, strict=True))
        total = math.prod(shape[:3])
        lines = np.minimum(np.arange(total + -total % CELL, dtype=np.int64), total - 1)
        channel, z, y = np.unravel_index(lines, shape[:3])
        return lines * shape[3], ((channel * self._blocks * self.sizes[0] + z) * self.sizes[1] + y) * CELL

    def _across_lines(self, spectrum: Array, given: tuple[int, ...], factors: Array, sign: int, wanted: int) -> None:
        plans = self.plans(spectrum.dtype)
        spread(slabs, len(spectrum) * self._blocks, 3 * spectrum.size, spectrum, *plans, given, factors, sign, wanted)
