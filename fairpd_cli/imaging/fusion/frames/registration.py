"""The motion of a frame: a search by correlation, then inverse compositional Gauss-Newton steps on a pyramid (Baker
and Matthews 2004). Both look at band-passed detail, so that a change of exposure or sky does not sway them."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.resampling import at_points, warp
from fairpd_cli.imaging.estimate.noise.white import estimate_sigma
from fairpd_cli.imaging.fusion.frames.frame import Frame, corners, mapped, scaling, smoothed
from fairpd_cli.imaging.fusion.robust import CAUCHY, SIGNIFICANT, cauchy, compressed, correlation, spread_of

_COARSEST = 96 * 96
"""The pyramid ends at the first level with up to twice as many pixels."""
_POINTS, _BAND, _MARGIN = 20_000, 9, 3
_NOISE_GAIN = 0.3
"""Of the finest band. Each coarser one passes about half as much."""
_FEWEST = 300
_STEPS, _SETTLED = 25, 0.003
_SLIP = 0.2
"""Aliasing makes a residual as large as a slip by this part of a pixel would."""
_CORRELATED = 4 * math.pi
"""The pixels that share their noise under a Gaussian of σ = 1."""
_TURNS = np.radians(np.arange(-180, 180, 3))
_NEAR = math.radians(10)
_LEAST_AGREEMENT, _SURE = 0.3, 0.8
"""Below the first correlation a frame is left out, and above the second no other start is tried."""
_PLACES = {"shift": 0, "rotation": 3, "homography": 5}
"""A homography can match any four stars, and a rotation two. A shift is only used alone where it is asked for."""
_CHANCE = 20
"""Unrelated pictures that have been fitted to each other correlate by less than this over the root of the pixels."""

# The generators of the homographies, as entries of a matrix. Each model takes the first few.
_GENERATORS = np.zeros((8, 3, 3))
for _index, _entries in enumerate(
    [{2: 1}, {5: 1}, {1: -1, 3: 1}, {0: 1, 4: 1}, {0: 1, 4: -1}, {1: 1, 3: 1}, {6: 1}, {7: 1}]
):
    _GENERATORS[_index].flat[list(_entries)] = list(_entries.values())
MODELS = {"shift": 2, "rotation": 3, "homography": 8}


class Registered(NamedTuple):
    """`agreement` is the correlation of the two frames' detail once they are aligned."""

    motion: Array
    model: str
    agreement: float
    aligned: bool


class Detail(NamedTuple):
    """A band-passed picture, and the level of its noise."""

    values: Array
    noise: float


def pyramid(frame: Frame, levels: int | None = None) -> list[Detail]:
    """Band-passed pictures, each with every second pixel of the last."""
    picture, found = frame.grey(), list[Detail]()
    lost = np.isnan(picture)
    noise = estimate_sigma(np.where(lost, 0, picture)[None, None], lost[None, None] if lost.any() else None)
    while True:
        picture = smoothed(picture, 3, 2 if found else 1)
        detail = picture - smoothed(picture, _BAND)
        if frame.region:
            detail[~frame.region[(slice(None, None, 1 << len(found)),) * 2]] = np.nan
        found.append(Detail(detail, noise * _NOISE_GAIN / 2 ** len(found)))
        if len(found) == levels or (not levels and (detail.size <= 2 * _COARSEST or min(detail.shape) < 64)):
            return found
        picture = picture[::2, ::2]


class _Level:
    """The first frame's steepest points at one level, and how each parameter would change them."""

    def __init__(self, band: Detail, level: int) -> None:
        self.band, self._scale, detail = band, scaling(2**level, 2**level), band.values
        down, across = np.gradient(detail)
        steepness = np.nan_to_num(np.hypot(down, across), copy=False)
        steepness[:_MARGIN] = steepness[-_MARGIN:] = steepness[:, :_MARGIN] = steepness[:, -_MARGIN:] = 0
        side = max(1, math.isqrt(detail.size // (2 * _POINTS)))
        tall, wide = (size // side for size in detail.shape)
        cells = steepness[: tall * side, : wide * side].reshape(tall, side, wide, side).swapaxes(1, 2)
        inner = np.divmod(cells.reshape(tall, wide, -1).argmax(2), side)
        rows, columns = (side * cell + part for cell, part in zip(np.indices((tall, wide)), inner, strict=True))
        best = steepness[rows, columns]
        kept = (best > 0) & np.isfinite(detail[rows, columns])
        if len(ranked := np.sort(best[kept])) > _FEWEST:  # In a sky of few stars, the rest would drown them.
            kept &= best >= min(max(ranked[len(ranked) // 2], SIGNIFICANT * band.noise), ranked[-_FEWEST])
        self._at = at = rows[kept], columns[kept]
        self._values, self._steepness, self._shared = detail[at], steepness[at], max(_CORRELATED / side**2, 1)
        self._radius = radius = max(detail.shape) / 2
        self._centred = scaling(1 / radius, 1 / radius, *(-(size - 1) / 2 / radius for size in detail.shape))
        points = self._centred @ np.stack([*at, np.ones_like(at[0])])
        slopes = np.stack([down[at], across[at], -(down[at] * points[0] + across[at] * points[1])])
        self._jacobian = np.einsum("kab,an,bn->kn", _GENERATORS, slopes, points, optimize=True)

    def local(self, motion: Array) -> Array:
        """A motion in the pixels of this level."""
        return np.asarray(np.linalg.inv(self._scale) @ motion @ self._scale)

    def residual(self, detail: Detail, motion: Array, weights: Array | float = 1.0) -> tuple[Array, Array]:
        """How another frame differs at the points, or NaN outside it; and the size that each difference may have.

        Its contrast is matched, and the size measured, where both frames show something.
        """
        other = at_points(detail.values[None], self.local(motion), self._at[0][None], self._at[1][None])[0, 0]
        both = (other * self._values > 0) & (np.abs(other) > detail.noise) & (np.abs(self._values) > self.band.noise)
        own, theirs = np.sum(weights * np.abs(self._values), where=both), np.sum(weights * np.abs(other), where=both)
        residual = other * (own / theirs if theirs else 1.0) - self._values
        return residual, np.hypot(max(spread_of(residual[both]), self.band.noise), _SLIP * self._steepness)

    def fitted(self, detail: Detail, motion: Array, count: int) -> Array:
        """The motion after steps in the first `count` parameters."""
        jacobian, weights, last = self._jacobian[:count], np.ones_like(self._values), None
        for _ in range(_STEPS):
            residual, scale = self.residual(detail, motion, weights)
            if np.count_nonzero(known := np.isfinite(residual)) < 4 * count:
                break
            residual = np.nan_to_num(residual)
            weights = known * cauchy(residual / scale)
            weighted = jacobian * (weights / scale**2)
            step = np.linalg.lstsq(weighted @ jacobian.T, weighted @ residual, 1e-6)[0]
            # Noise in the slopes shortens every step by one factor, so Aitken's extrapolation applies to each second.
            ratio = 0.0 if last is None else float(np.clip(step @ last / (last @ last), 0, 0.8))
            last, step = step if last is None else None, step / (1 - ratio)
            change = np.tensordot(step / self._radius / 2, _GENERATORS[:count], 1)
            undone = np.linalg.solve(np.eye(3) + change, np.eye(3) - change)  # Cayley's map keeps a rotation one.
            centred = self._centred @ np.linalg.inv(self._scale)
            motion = motion @ np.linalg.solve(centred, undone @ centred)
            if not _SETTLED < np.abs(step).max() < self._radius:
                break
        return np.asarray(motion / motion[2, 2])

    def simplest(self, detail: Detail, fits: dict[str, Array]) -> str:
        """The model with the least Bayesian information criterion."""
        residuals = {model: self.residual(detail, motion)[0] for model, motion in fits.items()}
        known, scale = np.isfinite(sum(residuals.values())), self.residual(detail, fits["homography"])[1]
        scores = {model: (one / scale)[known] for model, one in residuals.items()}
        unit, count = spread_of(scores["homography"]) or 1.0, max(np.count_nonzero(known) / self._shared, 2)

        def criterion(model: str) -> float:
            loss = -(CAUCHY**2) * float(np.log(cauchy(scores[model] / unit)).sum())
            return loss / self._shared + MODELS[model] * math.log(count)

        return min(fits, key=criterion)

    def agreement(self, detail: Detail, motion: Array) -> "_Agreement":
        """With another frame."""
        step = 1 + math.isqrt(self.band.values.size // (8 * _POINTS))
        own = self.band.values[::step, ::step]
        other = warp(detail.values[None], self.local(motion) @ scaling(step, step), own.shape)[0]
        known = np.isfinite(own + other)
        a, b = compressed(own[known], self.band.noise), compressed(other[known], detail.noise)
        rows, columns = (index // min(2 * _BAND, min(own.shape) // 4 or 1) for index in np.nonzero(known))
        wide = int(columns.max(initial=0)) + 1
        tiles = np.bincount(rows * wide + columns, a * b, (int(rows.max(initial=0)) + 1) * wide)
        # One bright star can outweigh the rest, which then count if they agree more than any tile disagrees.
        apart = ndimage.label(tiles.reshape(-1, wide) > 2 * max(-tiles.min(), 0), np.ones((3, 3)))[1]
        return _Agreement(correlation(a, b), len(a), max(float(tiles.sum() ** 2 / (tiles @ tiles or 1)), apart))


class _Agreement(NamedTuple):
    """A correlation, the pixels that it is over, and the effective number of separate places that make it."""

    value: float
    pixels: int
    places: float

    def is_telling(self, model: str) -> bool:
        """Whether unrelated pictures would not agree so well, once they are fitted to each other."""
        chance = _CHANCE / math.sqrt(max(self.pixels, 500))
        return self.value > max(_LEAST_AGREEMENT, chance) and self.places > _PLACES.get(model, _PLACES["homography"])


class Template:
    """The frame that the others are aligned with."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._levels = frame, [_Level(detail, level) for level, detail in enumerate(pyramid(frame))]

    def register(self, frame: Frame, model: str = "auto") -> Registered:
        """The motion from here to another frame, under one of `MODELS` or the simplest that fits."""
        details = pyramid(frame, len(self._levels))
        found = self._descended(frame, details, model, anyhow=True)
        if (
            not (found.aligned and found.agreement > _SURE) and len(details) > 1
        ):  # Faint stars are lost in the noise of the coarsest level.
            finer = self._descended(frame, details[: max(len(details) - 2, 1)], model, anyhow=False)
            found = max(found, finer, key=lambda one: (one.aligned, one.agreement))
        if model == "auto" and not found.aligned and found.agreement > _LEAST_AGREEMENT:
            return self.register(frame, "rotation")
        return Registered(*self._chosen(details[0], found.motion, model), *found[2:]) if found.aligned else found

    def _descended(self, frame: Frame, details: list[Detail], model: str, anyhow: bool) -> Registered:
        """Search at the last of these levels, and refine the best start at each finer one."""
        count, levels, starts = MODELS.get(model, MODELS["homography"]), self._levels[: len(details)], []
        for motion in self._starts(frame, details, model, anyhow):
            rigid = levels[-1].fitted(details[-1], motion, min(count, MODELS["rotation"]))
            for one in (rigid, levels[-1].fitted(details[-1], rigid, count)):
                if _is_plausible(one, self._frame.shape):
                    value, _, places = levels[-1].agreement(details[-1], one)
                    starts.append((value * min(places / _PLACES["homography"], 1), one))
            if starts and starts[-1][0] > _SURE:
                break
        motion = max(starts, key=lambda start: start[0])[1] if starts else np.eye(3)
        for level, detail in zip(levels[::-1], details[::-1], strict=True):
            motion = level.fitted(detail, motion, count)
        if not _is_plausible(motion, self._frame.shape):
            return Registered(np.eye(3), "none", 0.0, False)
        found = [level.agreement(detail, motion) for level, detail in zip(levels, details, strict=True)]
        found = [one._replace(places=max(other.places for other in found)) for one in found]
        aligned = [one for one in found if one.is_telling(model)]
        return Registered(motion, "none", max(one.value for one in aligned or found), bool(aligned))

    def _chosen(self, detail: Detail, motion: Array, model: str) -> tuple[Array, str]:
        if model != "auto":
            return motion, model
        finest, points, fits = self._levels[0], corners(self._frame.shape), {"homography": motion}
        moved = mapped(motion, points)
        for simpler, angle in (("shift", 0.0), ("rotation", angle_of(motion, self._frame.shape))):
            start = _turn(angle, points.mean(0), moved.mean(0))
            if np.abs(mapped(start, points) - moved).max() < _BAND:
                fits[simpler] = finest.fitted(detail, start, MODELS[simpler])
        model = finest.simplest(detail, fits)
        return fits[model], model

    def _starts(self, frame: Frame, details: list[Detail], model: str, anyhow: bool) -> Iterator[Array]:
        """Guesses, the likeliest first: the headers', no turn or a small one, no motion, and then a turn.

        That is tried `anyhow`, or only near the half turn that a telescope makes at the meridian.
        """
        if self._frame.placed is not None and frame.placed is not None and model in ("auto", "homography"):
            yield np.linalg.solve(frame.placed, self._frame.placed)
        near, level = abs(_TURNS) < _NEAR, len(details) - 1
        angles = _TURNS[near] / 2 ** (len(self._levels) - len(details))
        yield self._searched(details[-1], level, [0.0] if model == "shift" else angles)
        yield np.eye(3)
        if model != "shift":
            yield self._searched(details[-1], level, _TURNS[~near] if anyhow else angles + math.pi)

    def _searched(self, detail: Detail, level: int, angles: Iterable[float]) -> Array:
        own, other = compressed(*self._levels[level].band), compressed(*detail)
        size = [fft.next_fast_len(max(sides) * 3 // 2) for sides in zip(own.shape, other.shape, strict=True)]
        spectrum, best = np.conj(fft.rfft2(own, size)), (-math.inf, np.eye(3))
        for angle in angles:
            turn = _turn(angle, corners(own.shape).mean(0), corners(other.shape).mean(0))
            scores = fft.irfft2(spectrum * fft.rfft2(np.nan_to_num(warp(other[None], turn, own.shape)[0]), size), size)
            scores -= ndimage.uniform_filter(scores, _BAND, mode="wrap")
            peak = np.array(np.unravel_index(scores.argmax(), size))
            if scores.max() > best[0]:
                best = float(scores.max()), turn @ scaling(1, 1, *np.where(2 * peak > size, peak - size, peak))
        scale = scaling(*[2**level] * 2)
        return np.asarray(scale @ best[1] @ np.linalg.inv(scale))


def angle_of(motion: Array, shape: tuple[int, ...]) -> float:
    """How far a homography turns a frame, anticlockwise on the screen."""
    before, after = ((one - one.mean(0)) @ [1, 1j] for one in (corners(shape), mapped(motion, corners(shape))))
    return float(np.angle(np.vdot(before, after)))


def _turn(angle: float, centre: Array, to: Array) -> Array:
    matrix = np.array([[math.cos(angle), -math.sin(angle), 0], [math.sin(angle), math.cos(angle), 0], [0, 0, 1]])
    matrix[:2, 2] = to - matrix[:2, :2] @ centre
    return matrix


def _is_plausible(motion: Array, shape: tuple[int, ...]) -> bool:
    """Whether the whole frame stays in front of the camera, and does not collapse."""
    depths = corners(shape) @ motion[2, :2] + motion[2, 2]
    return bool(np.isfinite(motion).all() and depths.min() > depths.max() / 4 and np.linalg.cond(motion[:2, :2]) < 4)
