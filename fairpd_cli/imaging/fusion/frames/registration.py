"""The motion of a frame: a search by correlation, then inverse compositional Gauss-Newton steps on a pyramid (Baker
and Matthews 2004). Both look at band-passed detail, so that a change of exposure or sky does not sway them."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.resampling import at_points, warp
from fairpd_cli.imaging.fusion.frames.frame import Frame, corners, mapped, scaling, smoothed
from fairpd_cli.imaging.fusion.robust import CAUCHY, cauchy, compressed, correlation, spread_of

_COARSEST = 96 * 96
"""The pyramid ends at the first level with up to twice as many pixels."""
_POINTS, _BAND, _MARGIN = 20_000, 9, 3
_STEPS, _SETTLED = 25, 0.003
_SLIP = 0.2
"""Aliasing makes a residual as large as a slip by this part of a pixel would."""
_CORRELATED = 4 * math.pi
"""The pixels that share their noise under a Gaussian of σ = 1."""
_TURNS = np.radians(np.arange(-180, 180, 3))
_NEAR = math.radians(10)
LEAST_AGREEMENT = 0.3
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


def pyramid(frame: Frame, levels: int | None = None) -> list[Array]:
    """Band-passed pictures, each with every second pixel of the last."""
    picture, found = frame.grey(), []
    while True:
        picture = smoothed(picture, 3, 2 if found else 1)
        detail = picture - smoothed(picture, _BAND)
        if frame.region:
            detail[~frame.region[(slice(None, None, 1 << len(found)),) * 2]] = np.nan
        found.append(detail)
        if len(found) == levels or (not levels and (detail.size <= 2 * _COARSEST or min(detail.shape) < 64)):
            return found
        picture = picture[::2, ::2]


class _Level:
    """The first frame's steepest points at one level, and how each parameter would change them."""

    def __init__(self, detail: Array, level: int) -> None:
        self.detail, self._scale = detail, scaling(2**level, 2**level)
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
        kept &= best >= (np.median(best[kept]) if kept.any() else 0)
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

    def residual(self, detail: Array, motion: Array, weights: Array | float = 1.0) -> Array:
        """How another frame differs at the points, with the same contrast. It is NaN outside that frame."""
        other = at_points(detail[None], self.local(motion), self._at[0][None], self._at[1][None])[0, 0]
        known = weights * np.isfinite(other)
        own, theirs = np.sum(known * np.abs(self._values)), np.nansum(known * np.abs(other))
        return np.asarray(other * (own / theirs if theirs else 1.0) - self._values)

    def scale(self, residual: Array) -> Array:
        """The size that each residual may have."""
        return np.asarray(np.hypot(spread_of(residual), _SLIP * self._steepness))

    def fitted(self, detail: Array, motion: Array, count: int) -> Array:
        """The motion after steps in the first `count` parameters."""
        jacobian, weights, last = self._jacobian[:count], np.ones_like(self._values), None
        for _ in range(_STEPS):
            residual = self.residual(detail, motion, weights)
            if np.count_nonzero(known := np.isfinite(residual)) < 4 * count:
                break
            scale, residual = self.scale(residual), np.nan_to_num(residual)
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

    def simplest(self, detail: Array, fits: dict[str, Array]) -> str:
        """The model with the least Bayesian information criterion."""
        residuals = {model: self.residual(detail, motion) for model, motion in fits.items()}
        known, scale = np.isfinite(sum(residuals.values())), self.scale(residuals["homography"])
        scores = {model: (one / scale)[known] for model, one in residuals.items()}
        unit, count = spread_of(scores["homography"]) or 1.0, max(np.count_nonzero(known) / self._shared, 2)

        def criterion(model: str) -> float:
            loss = -(CAUCHY**2) * float(np.log(cauchy(scores[model] / unit)).sum())
            return loss / self._shared + MODELS[model] * math.log(count)

        return min(fits, key=criterion)

    def agreement(self, detail: Array, motion: Array) -> tuple[float, int]:
        """The correlation with another frame, and over how many pixels."""
        step = 1 + math.isqrt(self.detail.size // (4 * _POINTS))
        own = self.detail[::step, ::step]
        other = warp(detail[None], self.local(motion) @ scaling(step, step), own.shape)[0]
        known = np.isfinite(own + other)
        return correlation(own[known], other[known]), int(np.count_nonzero(known))


class Template:
    """The frame that the others are aligned with."""

    def __init__(self, frame: Frame) -> None:
        self._frame, self._levels = frame, [_Level(detail, level) for level, detail in enumerate(pyramid(frame))]

    def register(self, frame: Frame, model: str = "auto") -> Registered:
        """The motion from here to another frame, under one of `MODELS` or the simplest that fits."""
        details, best = pyramid(frame, len(self._levels)), Registered(np.eye(3), "none", 0.0, False)
        for motion in self._starts(frame, details[-1], model):
            count = MODELS.get(model, MODELS["homography"])
            for level, detail in zip(self._levels[::-1], details[::-1], strict=True):
                if level is self._levels[-1]:
                    motion = level.fitted(detail, motion, min(count, MODELS["rotation"]))
                motion = level.fitted(detail, motion, count)
            if not _is_plausible(motion, self._frame.shape):
                continue
            found = [level.agreement(detail, motion) for level, detail in zip(self._levels, details, strict=True)]
            aligned = any(value > max(LEAST_AGREEMENT, _CHANCE / math.sqrt(max(count, 500))) for value, count in found)
            agreement = max(value for value, count in found if count >= min(found[0][1], _COARSEST / 4))
            if aligned:
                return Registered(*self._chosen(details[0], motion, model), agreement, True)
            best = best._replace(agreement=max(best.agreement, agreement))
        return best

    def _chosen(self, detail: Array, motion: Array, model: str) -> tuple[Array, str]:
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

    def _starts(self, frame: Frame, detail: Array, model: str) -> Iterator[Array]:
        """Guesses, the likeliest first: the headers', no turn or a small one, no motion, and then any turn."""
        if self._frame.placed is not None and frame.placed is not None and model in ("auto", "homography"):
            yield np.linalg.solve(frame.placed, self._frame.placed)
        near = abs(_TURNS) < _NEAR
        yield self._searched(detail, [0.0] if model == "shift" else _TURNS[near])
        yield np.eye(3)
        if model != "shift":
            yield self._searched(detail, _TURNS[~near])

    def _searched(self, detail: Array, angles: Iterable[float]) -> Array:
        own, other = compressed(self._levels[-1].detail), compressed(detail)
        size = [fft.next_fast_len(max(sides) * 3 // 2) for sides in zip(own.shape, other.shape, strict=True)]
        spectrum, best = np.conj(fft.rfft2(own, size)), (-math.inf, np.eye(3))
        for angle in angles:
            turn = _turn(angle, corners(own.shape).mean(0), corners(other.shape).mean(0))
            scores = fft.irfft2(spectrum * fft.rfft2(np.nan_to_num(warp(other[None], turn, own.shape)[0]), size), size)
            scores -= ndimage.uniform_filter(scores, _BAND, mode="wrap")
            peak = np.array(np.unravel_index(scores.argmax(), size))
            if scores.max() > best[0]:
                best = float(scores.max()), turn @ scaling(1, 1, *np.where(2 * peak > size, peak - size, peak))
        scale = scaling(*[2 ** (len(self._levels) - 1)] * 2)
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
