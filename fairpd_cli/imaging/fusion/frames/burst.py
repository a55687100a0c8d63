"""Many frames to one least-squares problem whose size does not depend on their number.

Frame k is bₖ = GₖSₖBx: the optics B, cubic samples Sₖ at its pixels, and its own softness Gₖ. About a picture x₀, the
sum Σ‖GₖSₖBx − bₖ‖²_Wₖ has the same gradient as ‖Bx − z‖²_w, where w is the density of the samples and

    z = Bx₀ + Σ SₖᵀGₖWₖ(bₖ − GₖSₖBx₀) / w.

Each round forms z in one pass over the frames and moves x₀ towards the minimiser, which is thus that of the sum.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import ndimage, signal

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.resampling import splat, warp
from fairpd_cli.core.operators.views import Taps, View, Views
from fairpd_cli.imaging.fusion import fit
from fairpd_cli.imaging.fusion.frames import consensus
from fairpd_cli.imaging.fusion.frames.frame import Frame, corners, finer_by, mapped, scaling
from fairpd_cli.imaging.fusion.frames.registration import MODELS, Template, angle_of
from fairpd_cli.imaging.fusion.robust import glance, spread_of
from fairpd_cli.imaging.interpolation import fill_holes

Stage = Callable[[str, int, int], None]

_ROUNDS = (1, 3)
"""Rounds before the last where there is no blur to undo and where there is."""
_SOFT = 0.5
_LENS = 0.1
"""The σ of a lens's blur, in a frame's pixels. Undoing more blur than there was costs far more than undoing less."""
_LEAST_NOISE = 1e-3
"""As a share of the picture's standard deviation, since no model of the sampling is exact."""
_SMALLEST_TAP = 2e-3
_FOLLOWED = 0.4
"""About this share of the result's pixels follow the noise under TV, and so take it out of the residual."""
_DOUBT = 1.3
"""That share varies with a frame's phase, so residuals within this factor do not set frames apart."""
_CROWDED = 0.01
"""With a larger share of outliers in a frame, the median is taken again without them."""
_LEAST_DENSITY = 0.25
"""As a share of one frame's. Where all are outliers, this holds the result to the median."""
_FLOOR_SIGMAS = 3
_FIRSTS_TRIED = 2


def aligned(frames: Sequence[Frame], model: str, stage: Stage) -> list[Frame]:
    """The frames that show one scene, with their motion from the first of them."""
    if model == "none":
        return list(frames)
    for number, first in enumerate(frames[: min(_FIRSTS_TRIED, len(frames) - 1)]):
        template, kept = Template(first), [first]
        for done, frame in enumerate(frames[number + 1 :], number + 1):
            stage("Aligning", done, len(frames))
            frame.motion, frame.model, frame.agreement, is_aligned = template.register(frame, model)
            if (
                not is_aligned and len(kept) > 1
            ):  # It may have drifted off the first, or a trail may hide the stars there.
                motion, kind, agreement, is_aligned = Template(kept[-1]).register(frame, model)
                if is_aligned:
                    frame.motion, frame.agreement = motion @ kept[-1].motion, agreement
                    frame.model = max(kind, kept[-1].model, key=MODELS.__getitem__)
            kept += [frame] * is_aligned
        if len(kept) > 1:
            first.motion, first.model, first.agreement = np.eye(3), "none", None
            return kept
        first.agreement = max(frame.agreement or 0.0 for frame in frames[number + 1 :])
    raise fit.Unaligned


def optics(factors: Sequence[float], psf: Array | None = None) -> Taps:
    """B: a PSF or the usual lens, and then the square of a frame's pixel, on a grid that is `factors` times finer."""
    lines = []
    for factor in factors:
        # A pixel of the result is a mean over its own square already.
        variance = (factor**2 - 1) * (1 / 12 + (_LENS**2 if psf is None else 0))
        places = np.arange(-math.ceil(factor), math.ceil(factor) + 1)
        square = np.clip(factor / 2 + 0.5 - np.abs(places), 0, 1) / factor
        more = variance - float(square @ places**2)
        line = np.pad(square, 1 + math.ceil(factor))
        for _ in range(steps := math.ceil(abs(more) * 3)):
            line = np.convolve(line, [more / steps / 2, 1 - more / steps, more / steps / 2], "same")
        lines.append(line)
    kernel = np.outer(*lines)[None]
    return Taps.of(kernel if psf is None else signal.convolve(kernel, psf), _SMALLEST_TAP)


def simulated(image: Array, count: int, factor: int, psf: Array | None, seed: int) -> Array:
    """Clean frames (frame, channel, 1, row, column). All but the first are shifted by up to two of their pixels."""
    blur, margin = optics((factor, factor), psf), 3 * factor
    scene = np.pad(
        (blur.apply(image) / blur.apply(np.ones_like(image)))[:, 0], [(0, 0), *[(margin, margin)] * 2], "reflect"
    )
    shifts = np.random.default_rng(seed).uniform(-2, 2, (count, 2)) * (np.arange(count) > 0)[:, None]
    to_scene, shape = (
        scaling(1, 1, margin, margin) @ finer_by((factor, factor)),
        [size // factor for size in image.shape[2:]],
    )
    return np.stack([warp(scene, to_scene @ scaling(1, 1, *-shift), tuple(shape))[:, None] for shift in shifts])


def fused(frames: Sequence[Frame], shape: tuple[int, ...], psf: Array | None, stage: Stage) -> fit.Fit:
    """The problem of aligned frames, for a result of so many rows and columns."""
    factors = [new / old for new, old in zip(shape, frames[0].shape, strict=True)]
    finer = finer_by(factors)
    blank = _unseen(frames, finer, shape)
    x = warp(_compared(frames, stage), np.linalg.inv(finer), shape)[:, None]
    if (lost := np.isnan(x).any(0, keepdims=True)).any():
        x = fill_holes(np.nan_to_num(x), np.asarray(lost)).astype(np.float32)
    least = _LEAST_NOISE * float(glance(x).std()) or 1e-12
    sharpens = max(factors) > 1 or psf is not None
    blur, rounds = optics(factors, psf), _ROUNDS[sharpens or max(frame.blur for frame in frames) > _SOFT]
    # Cubics would draw a black ring around a saturated star.
    floor = None if sharpens else ndimage.minimum_filter(x[:, 0], 3, axes=(1, 2))
    inside = blur.apply(np.ones((1, 1, *shape), np.float32))[0]
    for turn in range(rounds + 1):
        stage("Combining", turn, rounds + 1)
        z, density, sigma = _gathered(frames, (blur.apply(x) / inside)[:, 0], finer, least, measuring=turn > 0)
        if floor is not None:
            np.maximum(z, floor - _FLOOR_SIGMAS * sigma, out=z)
        roots = np.sqrt(density)[None]
        operator = Views(x.shape, [View(blur, roots / inside)])
        data = np.multiply(z, roots, out=z).reshape(operator.codomain)
        if turn < rounds:
            x = fit.improved(operator, data, x, fit.variation_weight(operator, x, sigma))
    return fit.Fit(operator, data, sigma, _described(frames), blank)


def _compared(frames: Sequence[Frame], stage: Stage) -> Array:
    """Find how each frame differs from the others, and return their median."""
    first = frames[0].values()
    for frame in frames[1:]:
        consensus.match_brightness(frame, first)
    del first
    median = consensus.median_of(frames)
    for done, frame in enumerate(frames):
        stage("Comparing", done, len(frames))
        frame.sigma = consensus.white_noise(frame)
        consensus.find_blur(frame, median)
        consensus.reject_outliers(frame, median)
    if max(frame.rejected for frame in frames) > _CROWDED:
        median = np.where(np.isnan(better := consensus.median_of(frames)), median, better)
        for done, frame in enumerate(frames):
            stage("Comparing again", done, len(frames))
            consensus.reject_outliers(frame, median)
    return median


def _gathered(
    frames: Sequence[Frame], scene: Array, finer: Array, least: float, measuring: bool
) -> tuple[Array, Array, float]:
    """z and w given Bx₀, and the noise of a frame whose weight is 1. It is the median of theirs, and `least` or more.

    A single frame cannot tell noise from aliased texture or from what JPEG has smoothed, so once there is a fit,
    the noise is measured in each frame's residual.
    """
    precisions = np.array([max(frame.sigma, least) ** -2.0 for frame in frames])
    unknowns = _FOLLOWED * finer[0, 0] * finer[1, 1]
    leverages = np.minimum(unknowns * precisions / precisions.sum(), _FOLLOWED)
    sums, density = np.zeros_like(scene), np.zeros(scene.shape[1:], np.float32)
    ratios = []
    for frame, leverage in zip(frames, leverages.tolist(), strict=True):
        to_scene = finer @ np.linalg.inv(frame.motion)
        residual = frame.values()
        residual -= consensus.softened(warp(scene, to_scene, frame.shape), frame.blur)
        known = np.isfinite(residual).all(0)
        frame.sigma = max(frame.sigma, least)
        measured = max(spread_of(residual) / math.sqrt(1 - leverage), least) if measuring else frame.sigma
        frame.sigma = min(max(frame.sigma, measured / _DOUBT), measured * _DOUBT)
        ratios.append(measured / frame.sigma)
        weights = np.asarray(known * np.float32((least / frame.sigma) ** 2))
        np.copyto(residual, 0, where=~known)
        splat(consensus.softened(residual, frame.blur), weights, to_scene, sums, density)
    sigma = float(np.median([frame.sigma for frame in frames]))
    sums /= np.maximum(density, _LEAST_DENSITY * (least / sigma) ** 2 / (finer[0, 0] * finer[1, 1]), out=density)
    density *= (sigma / least) ** 2
    common = float(np.median(ratios))
    for frame in frames:
        frame.sigma *= common
    return np.add(sums, scene, out=sums), density, sigma * common


def _unseen(frames: Sequence[Frame], finer: Array, shape: tuple[int, ...]) -> Array | None:
    """Where every frame lacks a value, as its file has it."""
    unseen = np.ones(shape, bool)
    for frame in frames:
        lost = frame.absent[:, :] if frame.absent else np.zeros(frame.shape, bool)
        if frame is frames[0] and not lost.any():
            return None
        unseen &= np.isnan(
            warp(np.where(lost, np.float32("nan"), 0)[None], frame.motion @ np.linalg.inv(finer), shape)[0]
        )
    return unseen if unseen.any() else None


def _described(frames: Sequence[Frame]) -> list[dict[str, Any]]:
    weights = np.array([(1 - frame.rejected) / frame.sigma**2 for frame in frames])
    centre, swap = corners(frames[0].shape).mean(0, keepdims=True), [1, 0, 2]
    return [
        {
            "weight": weight,
            "motion": {
                "model": frame.model,
                "shift": (mapped(frame.motion, centre) - centre)[0, ::-1].tolist(),
                "rotation": math.degrees(angle_of(frame.motion, frames[0].shape)),
                "matrix": frame.motion[swap][:, swap].tolist(),
            },
            "gain": float(frame.gain.mean()),
            "offset": float(frame.offset.mean()),
            "sigma": frame.sigma,
            "blur": math.sqrt(frame.blur),
            "rejected": float(frame.rejected),
        }
        for frame, weight in zip(frames, (weights / weights.sum()).tolist(), strict=True)
    ]
