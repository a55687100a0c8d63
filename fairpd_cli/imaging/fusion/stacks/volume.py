"""Stacks of slices to one least-squares problem, by slice-to-volume registration (Kuklisova-Murgasova et al. 2012).

Each stack is compared with a coarse volume that the others make without it, since a slice always fits its own imprint.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from fairpd_cli._types import Array
from fairpd_cli.core.kernels.resampling import cut, paste
from fairpd_cli.core.kernels.vector import combine, dot
from fairpd_cli.core.operators.views import Views
from fairpd_cli.imaging.estimate.noise.white import estimate_sigma
from fairpd_cli.imaging.fusion import fit
from fairpd_cli.imaging.fusion.robust import glance, spread_of, usual_size
from fairpd_cli.imaging.fusion.stacks import registration
from fairpd_cli.imaging.fusion.stacks.registration import Target
from fairpd_cli.imaging.fusion.stacks.stack import BOX, GAUSSIAN, Grid, Stack, rigid, view_of

Stage = Callable[[str, int, int], None]

_MOST_VOXELS = 600_000
"""Of the grid on which motion is found."""
_LEVELS = (4, 2, 1)
_ROUNDS, _STEPS = 4, 5
_FOLDS = 4
"""With more stacks than this, several are left out of a volume together."""
_LEAST_AGREEMENT = 0.35
"""Stacks of a moving fetus reach 0.55 or more."""
_WINDOW = 0.45
"""With no mask, values count in aligning as a Gaussian of this share of the field's half-widths."""
_STIFFNESS = 0.02
"""The penalty on differences in a coarse volume, against the usual density of the data."""
_PROFILES = (BOX / 2, 1.5 * GAUSSIAN)
_LEAST_NOISE = 1e-3
_LEAST_TRUST = 1e-4
_OUTLIER, _SPOILT = 3.0, 1.5
"""A weight falls from so many usual residuals for a value, and so many times the usual misfit for a slice."""
_INEXACT = 0.01
_GAINS = (0.5, 2.0)
_ROUGH = 0.5
"""The share of a misfit that counts as noise. The rest is smooth shading, which no prior should flatten."""


def coarse_grid(stacks: Sequence[Stack], grid: Grid) -> Grid:
    """Two voxels to a slice resolve all that stacks in different directions have in common."""
    thickness = float(np.median([stack.steps[0] for stack in stacks]))
    finest = min(float(stack.steps.min()) for stack in stacks)
    return grid.with_voxel(max(thickness / 2, finest, grid.voxel * (math.prod(grid.shape) / _MOST_VOXELS) ** (1 / 3)))


def _problem(stacks: Sequence[Stack], grid: Grid, weights: Sequence[float], sampled: bool) -> tuple[Views, Array]:
    views, parts = [], []
    for stack, weight in zip(stacks, weights, strict=True):
        roots = stack.known(grid) * np.sqrt(stack.trust * np.float32(weight))
        views.append(view_of(stack, grid, stack.blur(grid, sampled), roots))
        parts.append((stack.matched() * roots).ravel())
    operator = Views((1, *grid.shape), views)
    return operator, np.concatenate(parts).reshape(operator.codomain)


def mean_of(stack: Stack, grid: Grid) -> tuple[Array, Array]:
    """One stack on a grid, and where it reaches."""
    operator, data = _problem([stack], grid, [1.0], True)
    density = ndimage.uniform_filter(operator.density[0, ...], 3)
    reach = np.clip(2 * density / (np.median(density[density > density.max() / 10]) if density.any() else 1) - 1, 0, 1)
    return fit.weighted_mean(operator, data)[0], reach.astype(np.float32)


def _window(grid: Grid, first: Stack) -> Array:
    """Where to align: in the first stack's mask, or else about the middle, where a scan has its subject."""
    if first.region is not None:
        return mean_of(replace(first, values=first.region.astype(np.float32)), grid)[0].clip(0, 1)
    squares = sum(np.ix_(*(np.linspace(-1, 1, size, dtype=np.float32) ** 2 for size in grid.shape)))
    return np.asarray(np.exp(-squares / (2 * _WINDOW**2)))


def aligned(stacks: Sequence[Stack], grid: Grid, moving: bool, stage: Stage) -> list[Stack]:
    """The stacks that show the first one's subject, each with its motion as a whole."""
    coarse, first, kept = coarse_grid(stacks, grid), stacks[0].mended(), [stacks[0]]
    grids = [
        coarse.with_voxel(coarse.voxel * level) for level in _LEVELS if level == 1 or min(coarse.shape) >= 8 * level
    ]
    targets = []
    for level in grids:
        small = first.reduced(level.voxel)
        volume, reach = mean_of(small, level)
        targets.append(Target(volume, reach * _window(level, small), level))
    for done, stack in enumerate(stacks[1:], 1):
        stage("Aligning", done, len(stacks))
        mended = stack.mended()  # A spoilt slice is the strongest feature of its stack.
        levels = [mended.reduced(target.grid.voxel) for target in targets]
        for search in (False, True)[: 1 + moving]:
            motion = _searched(levels[0], targets[0]) if search else np.eye(4)
            for small, target in zip(levels, targets, strict=True):
                small.motion = motion
                for _ in range(2 if target is targets[0] else 1):
                    registration.match_brightness(small, target)
                    registration.move_stack(small, target, moving * (5 if target is targets[-1] else 15))
                motion = small.motion
            stack.agreement = max(registration.agreement(small, target), stack.agreement or 0.0)
            if stack.agreement > _LEAST_AGREEMENT or (not moving and target.weights(small).any()):
                stack.motion, stack.gain, stack.offset = motion, small.gain, small.offset
                kept.append(stack)
                break
    if len(kept) < 2:
        raise fit.Unaligned
    return kept


def _searched(stack: Stack, target: Target) -> Array:
    """The shift for a stack whose header does not say where the subject was."""
    stack.motion = np.eye(4)
    middle = stack.placed @ [*(np.array(stack.values.shape) - 1) / 2, 1]
    stack.motion[:3, 3] = -middle[:3]
    shift = registration.best_shift(target.volume, mean_of(stack, target.grid)[0]) * target.grid.voxel
    return np.asarray(rigid(np.concatenate([np.zeros(3), shift])) @ stack.motion)


def _solved(stacks: Sequence[Stack], grid: Grid, start: Array | None) -> tuple[Array, Array]:
    """Some conjugate-gradient steps on least squares with a slight penalty on differences; and where data reach."""
    operator, data = _problem(stacks, grid, [1.0] * len(stacks), True)
    density = operator.density
    usual = float(np.median(glance(density)[glance(density) > 0])) if density.any() else 1.0
    x = fit.weighted_mean(operator, data) if start is None else start
    stiffness, room = np.float32(_STIFFNESS * usual), np.empty_like(data)

    def normal(v: Array) -> Array:
        out = -stiffness * ndimage.laplace(v[0], mode="nearest")[None]
        operator.add_normal(v, 1, out, room)
        return out

    residual, metric = -normal(x), 1 / (density + 12 * stiffness)
    operator.add_adjoint(data, 1, residual)
    direction, before = np.zeros_like(x), math.inf
    for _ in range(_STEPS):
        size = dot(residual, step := residual * metric)
        product = normal(combine(direction, (size / before, direction), (1, step)))
        if not (curvature := dot(direction, product)) > 0:
            break
        combine(x, (1, x), (size / curvature, direction))
        combine(residual, (1, residual), (-size / curvature, product))
        before = size
    return x, np.clip(4 * ndimage.uniform_filter(density[0], 3) / usual - 0.5, 0, 1)


def _target(stack: Stack, x: Array, cover: Array, grid: Grid) -> Target:
    blur = stack.blur(grid, True)
    return Target((blur.apply(x) / blur.apply(np.ones_like(x)))[0], cover, grid)


def _fit_profile(stack: Stack, target: Target) -> None:
    """A wider profile adds half its variance times the second derivative across the slices. Blur along them is a
    nuisance parameter, and so is the gain."""
    normal = np.cross(*(stack.motion @ stack.placed)[:3, 1:3].T)
    normal /= np.linalg.norm(normal) * target.grid.voxel
    planes, seen, bends = stack.planes(target.grid.to_index), target.at(stack), []
    for sign in (-1, 1):
        moved = planes.copy()
        moved[:, :, 2] += sign * normal * target.grid.voxel
        bends.append(cut(target.volume, moved, np.empty_like(seen)) - seen)
    along = ndimage.laplace(seen, axes=(1, 2))
    columns = [ndimage.uniform_filter(one, (1, 3, 3)) for one in (sum(bends) / 2, along, seen, stack.matched() - seen)]
    table = np.stack([glance(one) for one in columns]).astype(float)
    weighted = table[:3] * glance(target.weights(stack) * stack.trust)
    more = np.linalg.lstsq(weighted @ table[:3].T, weighted @ table[3], 1e-9)[0][0]
    stack.profile = float(np.clip(stack.profile + more * (target.grid.voxel / stack.steps[0]) ** 2, *_PROFILES))


def _match_slices(stack: Stack, target: Target) -> None:
    """Find each slice's gain. A slice that shows little keeps that of the stack."""
    seen, stack.gains = target.at(stack), np.ones(len(stack.gains))
    share = target.weights(stack) * stack.trust / stack.trust.max((1, 2), keepdims=True) * seen
    theirs, ours = ((share * one).sum((1, 2), dtype=float) for one in (seen, stack.matched()))
    prior = 0.05 * theirs.max() + 1e-300
    gains = (ours + prior) / (theirs + prior)
    stack.gains = np.clip(gains / np.median(gains[theirs >= np.median(theirs)]), *_GAINS)


def _falling(scores: Array, limit: float) -> Array:
    return np.asarray((limit / np.maximum(scores, limit)) ** 4 + _LEAST_TRUST, np.float32).clip(max=1)


def _trust(stack: Stack, target: Target, reach: Array) -> tuple[Array, Array]:
    """Weights for the values, and for whole slices, that differ from the other stacks far more than is usual.

    They are judged only well within the `reach` of those stacks, whose volume is poor at its rim.
    """
    seen, volume = target.at(stack), target.volume
    known = stack.known(target.grid) & (target.at(stack, ndimage.minimum_filter(reach, 3, mode="constant")) > 0.9)
    weights = known * target.weights(stack)
    residual = np.where(known, ndimage.uniform_filter(np.where(known, stack.matched() - seen, 0), (1, 3, 3)), np.nan)
    contrast = target.at(stack, ndimage.maximum_filter(volume, 5) - ndimage.minimum_filter(volume, 5))
    usual = usual_size(residual, [contrast]) + _INEXACT * (contrast + float(contrast.mean())) + 1e-30
    scores, mass = np.nan_to_num(np.abs(residual) / usual), weights.sum((1, 2))
    misfit = np.sqrt((weights * np.minimum(scores, 10) ** 2).sum((1, 2)) / np.maximum(mass, 0.1 * mass.max() + 1e-30))
    typical = max(float(np.median(misfit[mass >= np.median(mass)])), 0.5)
    return _falling(scores, _OUTLIER), _falling(misfit / typical, _SPOILT)[:, None, None]


def _share_trust(stacks: Sequence[Stack], trusts: Sequence[tuple[Array, Array]], grid: Grid) -> None:
    """Where all the stacks disagree, none is an outlier. So the best at each place gets its slice's weight back."""
    best = np.full(grid.shape, _LEAST_TRUST, np.float32)
    for stack, (values, slices) in zip(stacks, trusts, strict=True):
        planes, known = stack.planes(grid.to_index), stack.known(grid).astype(np.float32)
        sums, counts = np.zeros_like(best), np.zeros_like(best)
        paste(known * values * slices, planes, sums)
        paste(known, planes, counts)
        sums, counts = (ndimage.uniform_filter(one, 3) for one in (sums, counts))
        np.maximum(best, sums / np.maximum(counts, 1e-3), out=best)
    for stack, (values, slices) in zip(stacks, trusts, strict=True):
        there = cut(best, stack.planes(grid.to_index), np.empty_like(stack.values))
        stack.trust = np.minimum(values / there, 1) * slices


def _anchor(stacks: Sequence[Stack]) -> None:
    """Move and scale them all so that the first is, on the whole, where and as bright as its file says."""
    first = stacks[0]
    for stack in stacks:
        mean = np.average(stack.poses, 0, stack.trust.mean((1, 2)))
        stack.motion, stack.poses = rigid(mean) @ stack.motion, stack.poses - mean
    back, gain, offset = np.linalg.inv(first.motion), first.gain, first.offset
    for stack in stacks:
        stack.motion = back @ stack.motion
        stack.gain, stack.offset = stack.gain / gain, stack.offset - stack.gain * offset / gain


def fused(stacks: Sequence[Stack], grid: Grid, motion: str, world: Array, stage: Stage) -> fit.Fit:
    """The problem of aligned stacks. `world` takes space to the scanner's, in which the summary gives the motion."""
    coarse = coarse_grid(stacks, grid)
    small = [stack.reduced(coarse.voxel) for stack in stacks]
    window = _window(coarse, small[0])
    folds = min(len(stacks), _FOLDS)
    volumes: dict[int, Array] = {}
    spreads, trusts = [coarse.voxel] * len(stacks), {}
    for turn in range(_ROUNDS):
        stage("Aligning slices", turn, _ROUNDS)
        for fold in (*range(1, folds), 0):
            others = [stack for number, stack in enumerate(small) if number % folds != fold]
            x, reach = _solved(others, coarse, volumes.get(fold))
            volumes[fold] = x
            for number in range(fold, len(small), folds):
                stack = small[number]
                target = _target(stack, x, reach * window, coarse)
                registration.match_brightness(stack, target)
                if motion != "none":
                    registration.move_stack(stack, target, 1)
                if motion == "auto" and stack.is_thick:
                    spreads[number] = registration.move_slices(
                        stack, target, 3, max(spreads[number], coarse.voxel / 10)
                    )
                if stack.is_thick:
                    _match_slices(stack, target)
                trusts[number] = _trust(stack, target, reach)
                if stack.is_thick and turn:
                    _fit_profile(stack, target)
        _share_trust(small, [trusts[number] for number in range(len(small))], coarse)
        _anchor(small)
    x, reach = _solved(small, coarse, np.mean(list(volumes.values()), 0))
    misfits = []
    for stack, found in zip(stacks, small, strict=True):
        target = _target(found, x, reach * window, coarse)
        weights = glance(target.weights(found))
        misfits.append(spread_of(glance(found.matched() - target.at(found))[weights > weights.max() / 4]))
        _take_over(stack, found, misfits[-1])
    sigma, usual = float(np.median([stack.sigma for stack in stacks])), float(np.median(misfits))
    for stack, misfit in zip(stacks, misfits, strict=True):  # Interpolation hides noise, but not from the others.
        stack.sigma = max(stack.sigma, sigma * min(misfit / usual, 1) if usual else 0.0)
    operator, data = _problem(stacks, grid, [(sigma / stack.sigma) ** 2 for stack in stacks], False)
    return fit.Fit(operator, data, sigma, _described(stacks, world))


def _take_over(stack: Stack, small: Stack, misfit: float) -> None:
    """Give a stack what was found for its reduced copy. Its noise is at least its misfit to the other stacks."""
    for name in ("motion", "poses", "gain", "offset", "gains", "profile"):
        setattr(stack, name, getattr(small, name))
    to_small = np.linalg.solve(small.placed, stack.placed)
    stack.trust = ndimage.affine_transform(
        small.trust, to_small.diagonal()[:3], to_small[:3, 3], stack.values.shape, order=1, mode="nearest"
    )
    values, lost = stack.matched()[None], (np.isnan(stack.values) | (stack.trust < 0.5))[None]
    least = _LEAST_NOISE * float(glance(values).std()) or 1e-12
    stack.sigma = max(estimate_sigma(values, lost if lost.any() else None), _ROUGH * misfit, least)


def _described(stacks: Sequence[Stack], world: Array) -> list[dict[str, Any]]:
    def motion_of(matrix: Array) -> dict[str, Any]:
        moved = world @ np.linalg.inv(matrix) @ np.linalg.inv(world)
        return {
            "shift": (moved @ world[:, 3] - world[:, 3])[:3].tolist(),
            "rotation": Rotation.from_matrix(moved[:3, :3]).as_rotvec(degrees=True).tolist(),
            "matrix": moved.tolist(),
        }

    weights = np.array([float(stack.trust.mean()) / stack.sigma**2 / stack.steps.prod() for stack in stacks])
    described = []
    for stack, weight in zip(stacks, (weights / weights.sum()).tolist(), strict=True):
        slices = [motion_of(pose @ stack.motion) for pose in rigid(stack.poses)]
        described.append(
            {
                "weight": weight,
                "motion": {"model": "slices" if stack.poses.any() else "rigid", **motion_of(stack.motion)},
                "gain": stack.gain,
                "offset": stack.offset,
                "sigma": stack.sigma,
                "thickness": math.sqrt((stack.profile if stack.is_thick else BOX) / GAUSSIAN) * float(stack.steps[0]),
                "rejected": float(np.mean(stack.trust < 0.5)),
                "slices": {
                    "weight": stack.trust.mean((1, 2), dtype=float).round(3).tolist(),
                    **{name: np.round([one[name] for one in slices], 3).tolist() for name in ("shift", "rotation")},
                },
            }
        )
    return described
