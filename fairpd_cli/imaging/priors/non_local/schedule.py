"""What each round of the non-local prior does: its groups, and how much it removes.

Noise levels are on the scale where the image's standard deviation is 0.2, as is usual for a photograph in [0, 1].
Every number here comes from a coordinate search on the tuning pictures named in docs/nonlocal.md.
"""

from dataclasses import dataclass

import numpy as np

from fairpd_cli.core.terms.groups import Grouping

SPREAD = 0.2
FEEDBACK = 0.15
"""The share of the removed noise that a denoising round takes back."""
DENOISING_ROUNDS = 8
FILLING_ROUNDS = 16
INVERTING_ROUNDS = 20

# An axis with voxels this many times as long as the shortest is searched, but patches do not extend along it.
_COARSE = 2.0


@dataclass(frozen=True)
class Round:
    """One round, for a flat picture."""

    side: float
    members: float
    search: int
    stride: int
    variance: float
    """The noise variance that sets the threshold. When denoising, it is a share of the noise that is left."""
    coupling: float = 0.0
    """The pull of the last round's image against the data."""

    def grouping(self, shape: tuple[int, ...], spacing: tuple[float, ...]) -> Grouping:
        """The groups for an image of this (depth, row, column) shape and voxel size."""
        long = np.array(shape) > 1
        steps = np.where(long, spacing, np.inf)
        fine = long & (steps < _COARSE * steps.min())
        if fine.all():
            side, search, stride = 4, 11, 4
        elif long.all():
            side, search, stride = round(self.side), 25, self.stride
        else:
            side, search, stride = round(self.side), self.search, self.stride
        # Patches lie in a plane at least, however fine one axis is.
        fine |= long & (steps <= np.sort(steps)[1])
        patch, window, step = (
            tuple(np.where(fine, size, other).tolist()) for size, other in ((side, 1), (search, 3), (stride, 1))
        )
        return Grouping(patch, window, step, round(self.members))


def _progress(turn: int, rounds: int) -> float:
    return min(turn / (rounds - 1), 1.0)


def _between(first: float, last: float, progress: float) -> float:
    """Geometric interpolation."""
    return float(first * (last / first) ** progress)


def denoising(turn: int, sigma: float) -> Round:
    """Stronger noise calls for larger patches and groups, and both shrink as the picture clears."""
    done, noise = _progress(turn, DENOISING_ROUNDS), float(np.clip(np.log(sigma / 0.06) / np.log(0.2 / 0.06), -1, 1))
    side = _between(_between(7.6, 10, noise), _between(5, 7, max(noise, 0)), done)
    members = _between(_between(50, 90, noise), _between(34, 54, max(noise, 0)), done)
    first, later = _between(0.35, 0.57, max(noise, 0)), _between(0.21, 0.16, max(noise, 0))
    return Round(side, members, 61, 5, later * _between(1.2, 0.84, done) if turn else first, 1 / FEEDBACK - 1)


def filling(turn: int, sigma: float) -> Round:
    """The threshold falls, so that coarse structure crosses the holes first. It stops short of any noise."""
    done = _progress(turn, FILLING_ROUNDS)
    level = _between(max(0.05, sigma), max(0.0067, 0.7 * sigma), done)
    return Round(_between(9, 6, done), 38, 41, 6 if done < 0.5 else 5, level**2)


def inverting(turn: int, sigma: float) -> Round:
    """Half-quadratic splitting: as the threshold falls, the coupling grows."""
    done = _progress(turn, INVERTING_ROUNDS)
    last = 0.025 * (sigma / 0.01) ** 0.3
    level = _between(max(0.25, last), last, done)
    coupling = _between(0.15, 0.32, done) * (sigma / level) ** 2
    return Round(_between(4, 5.6, done), _between(18, 30, done), 41, 4, level**2, coupling)
