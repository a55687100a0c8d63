"""Lines that say nothing of the scene: dead, stuck or erratic detector elements."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.defects.windows import local_rank, median_of_five, quantile

SHORTEST_LINE = 16  # Fewer pixels than this do not tell a stripe from the scene.
_WIDEST_DEAD_LINE = 4  # A wider constant area is a margin or a saturated patch.
_ERRATIC = 4.0  # Times the usual departure of a column from its neighbours.


def dead_lines(band: Array, present: Array) -> Array:
    """True on the narrow runs of constant rows or columns, where most other lines change from pixel to pixel."""
    dead = np.zeros(band.shape, bool)
    for lines, seen, marks in ((band, present, dead), (band.T, present.T, dead.T)):
        constant = lines.min(1, where=seen, initial=np.inf) == lines.max(1, where=seen, initial=-np.inf)
        constant &= seen.sum(1) >= SHORTEST_LINE
        if not constant.any():
            continue
        pairs = seen[:, 1:] & seen[:, :-1]
        if np.sum((lines[:, 1:] != lines[:, :-1]) & pairs) > pairs.sum() / 3:
            for first, last in np.flatnonzero(np.diff(constant, prepend=False, append=False)).reshape(-1, 2):
                marks[first:last] |= last - first <= _WIDEST_DEAD_LINE
    return dead


def broken_columns(plane: Array, known: Array) -> Array:
    """True for each column that is constant, or that no offset and gain can bring in line with its neighbours."""
    dead = dead_lines(plane, known).all(0)
    level = median_of_five(plane)
    departure = (plane - level) * known
    level, rest = ((part - (part * known).sum(0) / (known.sum(0) + 1e-9)) * known for part in (level, departure))
    rest -= level * ((level * rest).sum(0) / ((level**2).sum(0) + 1e-20)).clip(-0.5, 1)
    # A post leaves some of its column as it should be.
    size = np.minimum(quantile(np.abs(rest), 0.5), 2 * quantile(np.abs(departure), 0.25))
    usual = local_rank(size, (15,), 10) + quantile(np.abs(np.diff(plane, axis=0)), 0.5, None) / 2
    # A line of the scene shows in its neighbours too, which then disagree across it.
    wide = np.pad(plane, ((0, 0), (2, 2)), "reflect")
    gaps = wide[:, 3:-1] - wide[:, 1:-3], wide[:, 4:] - wide[:, :-4]
    disagreement = np.minimum(*(quantile(np.abs(gap - gap.mean(0)), 0.5) for gap in gaps))
    astray = quantile(np.abs(departure), 0.5)
    erratic = (size > _ERRATIC * usual) & (astray > _ERRATIC * disagreement) & (usual > 0)
    return np.asarray((dead & (astray > 0)) | erratic)


def bridge(plane: Array, broken: Array) -> Array:
    """The plane with its broken columns interpolated from the nearest sound ones."""
    sound, lost = np.flatnonzero(~broken), np.flatnonzero(broken)
    if not sound.size or not lost.size:
        return plane
    place = np.interp(lost, sound, np.arange(len(sound)))
    left, share = place.astype(int), place % 1
    mended = plane.copy()
    mended[:, lost] = (1 - share) * plane[:, sound[left]] + share * plane[:, sound[np.ceil(place).astype(int)]]
    return mended
