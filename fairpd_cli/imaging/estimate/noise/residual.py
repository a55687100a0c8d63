"""What the estimator takes out of a fixed sample of a picture, in square blocks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.imaging.crops import blocks as squares
from fairpd_cli.imaging.estimate.pilot import Told, estimate
from fairpd_cli.imaging.estimate.pilot.taming import frame_of
from fairpd_cli.imaging.interpolation import fill_holes

SIDE = 16
_CROP, _PIXELS, _MOST_CROPS = 128, 66_000, 48
_MOST_BURNT = 0.1  # a block with more of its values at the greatest has lost much of its noise
# Times what was taken from a block. More error than that is doubt about its texture, and no sign of noise.
_MOST_LEFT = 3.0
_TRIES = 8  # for each crop that is wanted


class Crop(NamedTuple):
    """(channel, 1, row, column) values, and where they are missing. In a volume, `behind` is the next slice."""

    values: Array
    missing: Array | None
    behind: Array | None


@dataclass(frozen=True)
class Residual:
    """Arrays of (channel, block, row, column), in multiples of `unit`."""

    unit: float
    pilot: Array
    noise: Array
    variance: Array
    """The square of what was taken, plus that of the error that is left: for a posterior mean, the noise's variance."""
    behind: Array | None
    """The noise of the next slice."""

    @cached_property
    def taken(self) -> Array:
        """The share of each block's variance that was taken out. Where it is low, the variance is more of a guess."""
        power, variance = (part.mean(axis=(0, 2, 3)) + 1e-30 for part in (np.square(self.noise), self.variance))
        return np.asarray(power / variance)

    def flattest(self, noise: Array) -> Array:
        """Such noise in the half of the blocks where most was taken, each scaled to the same power."""
        chosen = noise[:, self.taken >= np.median(self.taken)]
        return np.asarray(chosen / np.sqrt(np.square(chosen).mean(axis=(0, 2, 3), keepdims=True) + 1e-30))

    def turned(self, rotation: Array) -> "Residual":
        """In other colours, which all have the mean of these as their brightness."""
        noise = np.tensordot(rotation, self.noise, 1)
        # The error lies where the scene does, so the colours share it as they share the pilot's contrast.
        contrast = np.tensordot(rotation, self.pilot, 1).var(axis=(2, 3), keepdims=True) + 1e-30
        left = (self.variance - np.square(self.noise)).sum(axis=0)
        variance = np.square(noise) + left * contrast / contrast.sum(axis=0)
        return replace(
            self, pilot=np.broadcast_to(self.pilot.mean(axis=0), noise.shape), noise=noise, variance=variance
        )


def crops_of(image: Array, mask: Array | None, *, pooled: bool) -> list[Crop]:
    """Evenly spread crops that vary. A small plane is its own crop. `pooled` channels take turns."""
    frame = (..., *frame_of(image))
    mask = None if mask is None else np.broadcast_to(mask, image.shape)[frame]
    image = image[frame]
    channels, depth, rows, columns = image.shape
    high, wide = (
        (rows, columns) if rows * columns <= _PIXELS and depth == 1 else (min(rows, _CROP), min(columns, _CROP))
    )
    places = np.array([channels if pooled else 1, max(depth - 1, 1), rows - high + 1, columns - wide + 1])
    wanted = int(np.clip(_PIXELS // (high * wide), 1, _MOST_CROPS))
    # Steps by the powers of this number cover a box of four dimensions more evenly than random draws (Roberts 2018).
    steps = np.outer(np.arange(_TRIES * wanted), 1.1673039783 ** -np.arange(1.0, 5)) + 0.5
    crops = []
    for channel, z, top, left in dict.fromkeys(map(tuple, (steps % 1 * places).astype(int))):
        which, box = slice(channel, channel + 1) if pooled else slice(None), np.s_[top : top + high, left : left + wide]
        values, missing = image[which, z, None, *box], None if mask is None else mask[which, z, None, *box]
        known = values if missing is None else values[~missing]
        if known.size and known.min() < known.max():
            holes = missing if missing is not None and missing.any() else None
            behind = (
                image[which, z + 1, None, *box]
                if depth > 1 and (mask is None or not mask[which, z + 1, *box].any())
                else None
            )
            crops.append(Crop(values, holes, behind))
        if len(crops) == wanted:
            break
    return crops


def residual(crops: list[Crop], blocks: float) -> Residual | None:
    """It is `None` if no whole block varies, as in a picture that is too small."""
    parts, unit = [], 0.0
    for values, missing, behind in crops:
        found = estimate(
            filled := values if missing is None else fill_holes(values, missing), missing, Told(blocks=blocks)
        )
        if found is None or min(found.values.shape[2:]) < SIDE:
            continue
        unit, inside = unit or found.unit, values[found.frame]
        noise, error = (
            np.broadcast_to(part, inside.shape) * np.float64(found.unit / unit) for part in (found.noise, found.error)
        )
        beside = None if behind is None else estimate(behind[found.frame])
        next_noise = np.zeros_like(noise)
        if beside:
            next_noise[beside.frame] = beside.noise * (beside.unit / unit)
        unknown = np.broadcast_to(found.wild, inside.shape) | (False if missing is None else missing[found.frame])
        pilot = np.where(found.wild, np.median(filled), filled[found.frame]).astype(np.float64) / unit - noise
        arrays = np.stack([squares(part, SIDE) for part in (pilot, noise, error**2, next_noise)])
        spoilt = squares(unknown, SIDE).mean(axis=(0, 2, 3))
        varies = np.ptp(squares(inside, SIDE), axis=(2, 3)).any(axis=0)
        parts.append(arrays[:, :, varies & (spoilt <= min(np.median(spoilt), 1 / 2))])
    if not sum(part.shape[2] for part in parts):
        return None
    pilot, noise, left, next_noise = np.concatenate(parts, axis=2)
    parts.clear()
    taken, expected = (part.mean(axis=(0, 2, 3), keepdims=True) for part in (np.square(noise), left))
    variance = np.square(noise) + left * np.minimum(_MOST_LEFT * taken / (expected + 1e-30), 1)
    seen = (pilot + noise).astype(np.float32)
    burnt = (seen.max() - seen <= 1e-5 * np.ptp(seen)).mean(axis=(0, 2, 3)) > _MOST_BURNT
    kept = slice(None) if burnt.mean() > 1 - _MOST_BURNT else ~burnt
    return Residual(
        unit, pilot[:, kept], noise[:, kept], variance[:, kept], next_noise[:, kept] if next_noise.any() else None
    )
