"""Fill holes from a picture's own patches, coarse to fine (Wexler et al. 2007; Newson et al. 2017).

Pictures are (row, column, channel). Patches are compared by their values and by the strength of their grain, which
the coarse levels could not otherwise see.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from fairpd_cli._types import Array
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.defects.masks import halved
from fairpd_cli.imaging.priors.texture.patchmatch import HALF, SIDE, search, vote

_GRAIN = 3.0  # The weight of the mean gradients, against the values.
_DEEPEST = 5.0  # At the coarsest level, no pixel of a hole is further than this from its edge.
_GUESS, _SETTLED = 0.1, 0.5  # The weights of a pixel that comes from the level above, and of one that is filled.
_STARTS = 4
_BOLDNESS = 0.2  # A flat patch is the nearest to any mean of patches, so costs fall with this power of the variance.
_FAR = 3.0  # In units of the hole's depth, the distance at which a source costs double.
_BLEND = 2.0  # Detail finer than this is copied, since a mean of patches has too little.


def fill_with_texture(picture: Array, hole: Array, seed: int = 0) -> Array:
    """The picture with `hole` filled. Holes that are far apart are filled one by one, each from its surroundings."""
    filled, random = picture.astype(np.result_type(picture, np.float32)), np.random.default_rng(seed)
    if not hole.any():
        return filled
    depth = float(ndimage.distance_transform_cdt(hole, "taxicab").max()) / 1.2
    margin = int(max(4 * depth, 64))
    groups, _ = ndimage.label(ndimage.maximum_filter(hole, 2 * margin + 1))
    for number, box in enumerate(ndimage.find_objects(groups), 1):
        own = hole[box] & (groups[box] == number)
        filled[box][own] = _fill(filled[box], own, ~hole[box], random)[own]
    return filled


@dataclass
class _Level:
    """One size of the picture, with a margin."""

    features: Array
    hole: Array
    known: Array

    def __post_init__(self) -> None:
        margin = ((HALF, HALF), (HALF, HALF))
        self.features = np.pad(self.features.astype(np.float32), (*margin, (0, 0)))
        inside = np.pad(np.ones_like(self.hole), margin)
        self.hole, self.known = np.pad(self.hole, margin), np.pad(self.known, margin)
        self.sources = ndimage.minimum_filter(self.known, SIDE)
        values = self.features[..., :-2].mean(2)
        variance = (ndimage.uniform_filter(values**2, SIDE) - ndimage.uniform_filter(values, SIDE) ** 2).clip(0)
        self.tolls = (self.sources * (variance + 1e-4) ** -_BOLDNESS).astype(np.float32)
        self.inward = ndimage.distance_transform_edt(~self.known) * self.hole
        touching = ndimage.maximum_filter(self.hole, SIDE) & inside
        self.targets = np.argwhere(touching)[np.argsort(self.inward[touching], kind="stable")]
        self.field = np.full((*self.hole.shape, 2), -SIDE, np.int64)
        self.costs = np.zeros(len(self.targets), np.float32)

    def begin(self, above: "_Level | None", random: np.random.Generator) -> None:
        """Take the matches of the level above, or random ones."""
        at = tuple(self.targets.T)
        places = np.argwhere(self.sources)
        self.field[at] = places[random.integers(len(places), size=len(self.targets))]
        if above is not None:
            parents = (self.targets - HALF) // 2 + HALF
            matches = self.targets + 2 * (above.field[tuple(parents.T)] - parents)
            matches = matches.clip(0, np.subtract(self.hole.shape, 1))
            valid = self.sources[tuple(matches.T)]
            self.field[tuple(self.targets[valid].T)] = matches[valid]
            self.features[self.hole] = self.voted(valid + np.float32(1e-4))[self.hole]

    def refine(self, rounds: int, guess: float, random: np.random.Generator) -> None:
        """Peel the hole from its edge inwards, so that patterns enter it in phase. Then match and vote in turn."""
        rows, _, depth = self.features.shape
        weights = (self.known + np.float32(guess) * self.hole).repeat(depth, 1).astype(np.float32)
        far = _FAR * max(float(self.inward.max()), SIDE)
        for turn in range(rounds):
            order = slice(None, None, -1 if turn % 2 else 1)
            reach = float(max(self.hole.shape)) / (1 if turn < 2 else 4)
            draws = random.uniform(-1, 1, (1021, int(np.log2(reach)) + 1, 2))
            flat, targets = self.features.reshape(rows, -1), self.targets[order].copy()
            search(flat, weights, self.tolls, targets, self.field, self.costs, draws, reach, far, _SETTLED)
            self.costs = self.costs[order].copy()
            self.features[self.hole] = self.voted(self.votes())[self.hole]

    def votes(self) -> Array:
        """Good matches count most."""
        return np.asarray(np.exp(-np.minimum(self.costs / (np.quantile(self.costs, 0.75) + 1e-12), 8)), np.float32)

    def voted(self, votes: Array) -> Array:
        sums, totals = np.zeros_like(self.features), np.zeros(self.hole.shape, np.float32)
        rows = len(sums)
        vote(self.features.reshape(rows, -1), self.targets, self.field, votes, sums.reshape(rows, -1), totals)
        return np.asarray(sums / totals.clip(1e-20)[..., None])


def _fill(picture: Array, hole: Array, known: Array, random: np.random.Generator) -> Array:
    if not ndimage.minimum_filter(known, SIDE, mode="constant").any():
        raise InputError(
            f"The texture prior needs whole patches of {SIDE}×{SIDE} known pixels near each hole, and there are none. "
            "Leave out --prior to fill scattered pixels."
        )
    low, span = picture[known].min(), float(np.ptp(picture[known])) or 1.0
    values = (np.where(known[..., None], picture - low, 0) / span).astype(np.float32)
    levels, channels = _pyramid(np.dstack([values, _grain(values, known)]), hole, known), values.shape[2]
    # The layout is settled at the coarse levels, where several starts cost little.
    coarse, best = levels[: min(2, max(len(levels) - 1, 1))], None
    for _ in range(_STARTS if len(levels) > 1 else 1):
        coarse[0].features[coarse[0].hole] = _spread(coarse[0].features, coarse[0].known)[coarse[0].hole]
        for above, level in zip([None, *coarse], coarse, strict=False):
            level.begin(above, random)
            level.refine(8, _GUESS, random)
        if best is None or level.costs.sum() < best[0].sum():
            best = level.costs.copy(), level.field.copy()
    assert best is not None
    level.costs, level.field = best
    for finer in levels[len(coarse) :]:
        finer.begin(level, random)
        finer.refine(3 if finer is levels[-1] else 5, _GUESS, random)
        level = finer
    return np.asarray(low + span * _composed(level)[HALF:-HALF, HALF:-HALF, :channels].clip(0, 1))


def _grain(values: Array, known: Array) -> Array:
    """The local mean size of the steps down and across."""
    grey, sizes = values.mean(2) * np.sqrt(values.shape[2]), []
    for axis in (0, 1):
        pairs = (known & np.roll(known, 1, axis)).astype(np.float32)
        steps = np.abs(np.diff(grey, axis=axis, prepend=np.take(grey, [0], axis))) * pairs
        sizes.append(ndimage.uniform_filter(steps, 5) / (ndimage.uniform_filter(pairs, 5) + 1e-3))
    return np.asarray(_GRAIN * np.dstack(sizes), np.float32)


def _pyramid(features: Array, hole: Array, known: Array) -> list[_Level]:
    """The coarsest level first. It still has enough whole patches to choose from."""
    levels = [_Level(features, hole, known)]
    while levels[0].inward.max() > _DEEPEST:
        share = halved(known.astype(np.float32))
        features = halved(features * known[..., None]) / share.clip(0.25)[..., None]
        hole, known = halved(hole.astype(np.float32)) > 0, share == 1
        if ndimage.minimum_filter(known, SIDE, mode="constant").sum() < 3 * SIDE**2:
            break
        levels.insert(0, _Level(features, hole, known))
    return levels


def _spread(values: Array, known: Array) -> Array:
    """A smooth surface through the known values, by pull and push (Gortler et al. 1996)."""
    if known.all() or not known.any():
        return values
    share = halved(known.astype(np.float32))
    coarse = _spread(halved(values * known[..., None]) / share.clip(0.25)[..., None], share > 0)
    smooth = coarse.repeat(2, 0).repeat(2, 1)[: len(values), : values.shape[1]]
    for _ in range(3):
        smooth = ndimage.uniform_filter(np.where(known[..., None], values, smooth), (3, 3, 1))
    return np.where(known[..., None], values, smooth)


def _composed(level: _Level) -> Array:
    """The vote's tones with the best matches' detail, bent to meet the picture at the hole's edge."""
    box = ndimage.find_objects(ndimage.maximum_filter(level.hole, SIDE).astype(np.uint8))[0]
    hole, known, result = level.hole[box], level.known[box], level.features.copy()
    voted, copied = level.voted(level.votes())[box][..., :-2], result[box][..., :-2]
    rim = ndimage.maximum_filter(hole, 3) & known
    misfit = _spread(copied - voted, rim)
    base = np.where(hole[..., None], voted, copied)
    copied[hole] = level.features[tuple(level.field[level.hole].T)][:, :-2]
    tones = ndimage.gaussian_filter(base - copied, (_BLEND, _BLEND, 0))
    copied[hole] += (tones + ndimage.gaussian_filter(misfit, (_BLEND, _BLEND, 0)))[hole]
    return result
