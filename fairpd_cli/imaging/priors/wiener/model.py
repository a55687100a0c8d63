"""The local Wiener model: a quadratic penalty on the DCTs of overlapping blocks, whose weights come from a pilot.

With A the tight frame of all the blocks' DCTs, the unknown is a set of coefficients c, the picture is x = Aᵀc, and

    F(c) = ½‖Aᵀc − b‖² + ½‖c − AAᵀc‖² + ½ Σ λ (c − m)².

This is the balanced form of Cai, Chan and Shen (2008). Once the pilot has fixed λ > 0 it is strictly convex, and since
its first two terms add up to ½‖c − Ab‖², its minimiser is (Ab + λm)/(1 + λ). The centre m is 0, or 3Ab where the pilot
finds that noise has weakened a coefficient: with shrinking alone, a faint star loses a tenth of its flux. So the result
is the data's own coefficients, each times a gain from 0 to 3. Past its frame the picture is taken to be its reflection.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.kernels import threads
from fairpd_cli.imaging.estimate.pilot.cosines import in_blocks
from fairpd_cli.imaging.estimate.pilot.mirror import mirrored

Shape = tuple[int, ...]
Piece = tuple[slice, ...]

# Each grid's block, and its shift in eighths of that. A block's mean is never changed, so flux is kept, and with it
# 1/32 of the noise of a picture. More shifts gain it under 0.1 dB.
_PICTURE_GRIDS = [((1, 32, 32), shift) for shift in ((0, 0, 0), (0, 4, 4))]
_VOLUME_GRIDS = [((8, 8, 8), (5 * n, n, 3 * n)) for n in range(8)]
_PIECE = 1 << 16  # the values in one piece of work, which then stays in the processor's cache
_KEPT_GRIDS = 2  # with more, the certificate works y out again, to spare memory
_PASSES = 4  # over the picture: the cost of one grid
_LEAST = 1e-6  # of λ/(1 + λ) and of 1/(1 + λ), so that λ is positive and finite
_MOST_GAIN = 3.0
_TINY = 1e-30


class Minimum(NamedTuple):
    """b − x, F there, and a lower bound on F."""

    removed: Array
    objective: float
    bound: float


class _Dual(NamedTuple):
    """y = Ab − c in one piece, with that piece's part of the penalty and of the bound."""

    y: Array
    penalty: float
    bound: float


def minimise(b: Array, noise: Array, error: Array, corner: Shape, progress: Callable[[float], None]) -> Minimum:
    """Solve for (channel, depth, row, column) data whose pilot is b − `noise`, with this RMS `error`.

    Tiles share their grids by their `corner`.
    """
    problem = Problem(b, noise, error, corner)
    removed = problem.removed(lambda share: progress(share / 2))
    objective, bound = problem.certificate(removed, lambda share: progress((1 + share) / 2))
    return Minimum(removed[problem.inside], objective, bound)


class Problem:
    """F for a picture within margins of its reflection."""

    def __init__(self, b: Array, noise: Array, error: Array, corner: Shape) -> None:
        sizes = b.shape[1:]
        # Powers of two keep the grids of neighbouring tiles in step.
        grids = [
            (tuple(min(side, 1 << size.bit_length() - 1) for side, size in zip(block, sizes, strict=True)), shift)
            for block, shift in (_VOLUME_GRIDS if sizes[0] > 1 else _PICTURE_GRIDS)
        ]
        margins = [side - 1 for side in grids[-1][0]]
        self.inside = (
            slice(None),
            *(slice(margin, margin + size) for margin, size in zip(margins, sizes, strict=True)),
        )
        self._b, self._noise, self._error, self._margins = b, noise, error, margins
        self._shape = (len(b), *(size + 2 * margin for margin, size in zip(margins, sizes, strict=True)))
        self._duals: dict[tuple[int, ...], _Dual] = {}
        self._grids = []
        for block, shift in grids:
            leads = [eighths * side // 8 + start for eighths, side, start in zip(shift, block, corner, strict=True)]
            self._grids.append((block, list(_pieces(self._shape, margins, block, leads))))

    def removed(self, progress: Callable[[float], None]) -> Array:
        """b − x at the minimiser."""
        total = np.zeros(self._shape, self._b.dtype)

        def add(piece: Piece, block: Shape) -> tuple[float, float]:
            dual = self._dual(piece, block)
            total[piece] += in_blocks(dual.y, block, inverse=True)
            if len(self._grids) <= _KEPT_GRIDS:
                self._duals[_corner(piece)] = dual
            return 0.0, 0.0

        self._mean_over_grids(add, progress)
        total /= len(self._grids)
        return total

    def certificate(self, removed: Array, progress: Callable[[float], None]) -> tuple[float, float]:
        """F term by term with b − `removed` as the picture Aᵀc, and a bound on its minimum that does not use that.

        Any y gives the bound ⟨y, Ab − m⟩ − ½ Σ (1 + 1/λ) y². It is taken at y = Ab − c.
        """

        def terms(piece: Piece, block: Shape) -> tuple[float, float]:
            dual = self._duals.pop(_corner(piece), None)
            y, penalty, bound = dual or self._dual(piece, block)
            part = np.ascontiguousarray(removed[piece])
            unbalanced = in_blocks(part, block) - y
            # Where a grid leaves the margins uncovered, c − Ax is `removed` itself. That is added for all places below.
            return (_dot(unbalanced, unbalanced) - _dot(part, part)) / 2 + penalty, bound

        objective, bound = self._mean_over_grids(terms, progress)
        return objective + sum(
            _dot(line, line) for plane in removed for line in np.array_split(plane, 64, axis=1)
        ), bound

    def _mean_over_grids(
        self, work: Callable[[Piece, Shape], tuple[float, float]], progress: Callable[[float], None]
    ) -> list[float]:
        def some(first: int, last: int, block: Shape, pieces: list[Piece], sums: Array) -> None:
            for index in range(first, last):
                sums[index] = work(pieces[index], block)

        total = np.zeros(2)
        for done, (block, pieces) in enumerate(self._grids, 1):
            threads.spread(some, len(pieces), _PASSES * self._b.size, block, pieces, sums := np.zeros((len(pieces), 2)))
            total += sums.sum(axis=0) / len(self._grids)
            progress(done / len(self._grids))
        return [float(part) for part in total]

    def _dual(self, piece: Piece, block: Shape) -> _Dual:
        data, noise = (in_blocks(self._cut(part, piece), block) for part in (self._b, self._noise))
        if self._b.shape[1] > 1:
            share = _by_power(data, noise, np.square(self._cut(self._error, piece)), block)
        else:
            share = _nearest(data, noise)
        # From here `data` is Ab − m, without the blocks' means, which have no penalty, and `share` is λ/(1 + λ).
        side = 1 - np.float32(_MOST_GAIN) * (share < 0)
        data *= side
        share /= side
        share.clip(_LEAST, 1 - _LEAST, out=share)
        data[:, :: block[0], :: block[1], :: block[2]] = 0
        y = share * data
        off_centre = data - y
        return _Dual(y, _dot(share / (1 - share) * off_centre, off_centre) / 2, _dot(y, data) - _dot(y, y / share) / 2)

    def _cut(self, image: Array, piece: Piece) -> Array:
        box = [slice(part.start - n, part.stop - n) for part, n in zip(piece[1:], self._margins, strict=True)]
        return mirrored(image, box, "symmetric")


def _corner(piece: Piece) -> tuple[int, ...]:
    return tuple(part.start for part in piece[1:])


def _dot(one: Array, other: Array) -> float:
    return float(np.vdot(one, other))


def _pieces(shape: Shape, margins: list[int], block: Shape, leads: list[int]) -> Iterator[Piece]:
    """Boxes of whole blocks that cover the picture within its margins once."""
    spans = []
    for size, margin, side, lead in zip(shape[1:], margins, block, leads, strict=True):
        first = margin - lead % side
        spans.append((first, first + side * math.ceil((size - margin - first) / side)))
    (front, back), (top, bottom), (left, right) = spans
    high = bottom - top if block[0] > 1 else block[1] * max(1, _PIECE // (shape[0] * block[1] * (right - left)))
    for depth, row in itertools.product(range(front, back, block[0]), range(top, bottom, high)):
        yield np.s_[:, depth : depth + block[0], row : min(row + high, bottom), left:right]


def _nearest(data: Array, noise: Array) -> Array:
    """The share of each coefficient to remove, so that what is left is as near the pilot's as can be."""
    return np.asarray(noise * data / (np.square(data) + _TINY))


def _by_power(data: Array, noise: Array, left: Array, block: Shape) -> Array:
    """Wiener's own share, with λ the noise's power over the pilot's. It improves on a pilot that saw four slices.

    That power is what the pilot took from the block, spread as in the blocks around, plus what it `left`.
    """
    shape = (block[0], data.shape[2] // block[1], block[1], -1, block[2])
    power = np.square(noise).reshape(len(noise), *shape)
    level, left = (
        part.mean(axis=1, keepdims=True).mean(axis=3, keepdims=True).mean(axis=5, keepdims=True)
        for part in (power, left.reshape(len(left), *shape))
    )
    power /= level + _TINY
    for axis in (2, 4):
        places = np.arange(power.shape[axis])
        power = (power + power.take(places - 1, axis, mode="clip") + power.take(places + 1, axis, mode="clip")) / 3
    # Where the pilot took less than it expects to have left, it doubts that there was noise: thick slices look so.
    sure = min(float(level.sum() / (left.sum() + _TINY)), 1.0) ** 2
    power = (sure * (power * level + left)).reshape(data.shape)
    return np.asarray(power / (power + np.square(data - noise) + _TINY))
