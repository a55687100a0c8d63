"""The rounds of plug-and-play.

Levels are shares of the range from black to white.
"""

from typing import NamedTuple

# DPIR has 0.23. On crops of Set12 with Levin's kernels, 0.15 and 0.5 each lose 0.4 dB.
_COUPLING = 0.3


class Schedule(NamedTuple):
    """The denoiser's level falls geometrically from `first` to `last`, where it stays."""

    rounds: int
    first: float
    last: float

    def level(self, turn: int) -> float:
        """The level of a round, counted from 0."""
        return float(self.first * (self.last / self.first) ** min(turn / (self.rounds - 1), 1))

    def coupling(self, turn: int, sigma: float) -> float:
        """The pull μ towards the last round's picture, against data with noise `sigma`."""
        return _COUPLING * (sigma / self.level(turn)) ** 2


def deblurring(sigma: float, white: float) -> Schedule:
    """For blurred data with errors of `sigma`, of whose variance this share is `white` noise and the rest the PSF's.

    Against white noise, six rounds lose 0.25 dB to ten. Against the PSF's error, more than five gain nothing.
    """
    last = max(0.013 * (sigma / 0.01) ** 0.5, sigma, 0.006)
    rounds = round(5 + 5 * white)
    return Schedule(rounds, max(0.012 * rounds, 2 * last), last)


def enlarging(sigma: float) -> Schedule:
    """For decimated data."""
    return Schedule(8, max(0.08, 3 * sigma), max(0.03, 1.2 * sigma))


def filling(sigma: float) -> Schedule:
    """For holes, among known pixels with noise `sigma`."""
    return Schedule(16, max(0.08, 2 * sigma), max(0.012, sigma))
