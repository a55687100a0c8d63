"""WNLRATV: ‖W ⊙ (x − b)‖² + rank_weight · non-local low rank + weight · ‖S ⊙ ∇x‖₁, for hyperspectral cubes.

It is not convex. Each round refits the spectral subspace, shrinks groups of patches of its coefficient images to get a
low-rank cube L, refits W and S, and solves a convex problem in which a pull towards L stands for the low-rank term.
Both weights are relative to the noise of each band, so neither depends on the cube's units.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import count, pairwise, product

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.operators.gradient import Gradient
from fairpd_cli.core.solvers.problem import Problem
from fairpd_cli.core.solvers.rounds import Answer, Rounds
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.core.terms.adaptive_variation import WeightedAbsolute, WeightedSquares
from fairpd_cli.core.terms.base import Block
from fairpd_cli.core.terms.groups import Grouping, remaining_noise, serial_blas, shrink_groups
from fairpd_cli.core.terms.proximal_term import ProximalTerm
from fairpd_cli.errors import FairpdWarning
from fairpd_cli.imaging.estimate.noise.white import estimate_sigma
from fairpd_cli.imaging.hsi.anomalies import give_back
from fairpd_cli.imaging.hsi.fit import CubeFit
from fairpd_cli.imaging.hsi.normalisation import BandNormalisation
from fairpd_cli.imaging.task import Task

# These come from a search on the two tuning scenes of docs/hyperspectral.md.
_ROUNDS = 5
_WEIGHT = 0.02
_FEEDBACK = 0.22  # The share of the removed noise that a round takes back.
_FIRST_THRESHOLD, _LATER_THRESHOLD = 0.65, 0.35  # As shares of the noise that is left.
_SIDES, _MEMBERS = (6, 4), (36, 28)  # In the first round and in the last.
_DATA_WEIGHT, _MOST_DATA_WEIGHT = 0.02, 3.0  # Beside that of L, at an ordinary pixel and at the rarest.
_ACROSS_BANDS = 0.5  # The weight of differences between bands beside those within one.
_STEPS = 4  # On each convex problem; 12 change the result by 0.02 dB.
# S is one half at this share of the steepest difference, as in Chen, Cao, Pang and Cao (2022).
_KNEE = 0.01
# Patches are matched on this many leading components.
_GUIDES = 3
# The convex problem is solved in blocks of about this side, which bounds its memory. Its terms are so strongly convex
# that a difference is not felt past this margin.
_BLOCK, _MARGIN = 52, 2


def restore(task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
    """Denoise a cube whose channels are its bands."""
    if not isinstance(settings.init, str) or settings.init != "auto":
        warnings.warn("solver.init has no effect on hsi", FairpdWarning, stacklevel=2)
    weight = task.asked.strength * _WEIGHT if task.model.weight is None else task.model.weight
    rank_weight = task.asked.strength if task.model.rank_weight is None else task.model.rank_weight
    rounds = Rounds(settings, callbacks)
    frame = BandNormalisation(task)
    if not len(frame.live):
        solution = rounds.run((partial(frame.present, frame.known) for _ in count()), 1)
    else:
        finds: list[int] | None = [] if task.asked.policy.keeps_anomalies else None
        with serial_blas():
            stated = None if task.model.sigma is None else task.model.sigma / frame.spread
            fit = CubeFit(frame.cube(), frame.known, frame.noise_weights(), stated, plain=finds is None)
            solution = rounds.run(_rounds(frame, fit, rounds, weight, rank_weight, finds), _ROUNDS)
        if fit.striped.any():
            message = f"{fit.striped.sum()} of {len(task.observed)} bands are heavily striped, and were predicted from"
            warnings.warn(f"{message} the others; the summary lists them as striped_bands", FairpdWarning, stacklevel=2)
        solution.details |= {
            "rank": fit.basis.shape[1],
            "median_sigma": float(np.median(fit.sigma * frame.spread)),
            "striped_bands": frame.live[fit.striped].tolist(),
            "given_back": sum(finds or ()),
        }
    solution.details |= {"weight": weight, "rank_weight": rank_weight}
    return solution


def _rounds(
    frame: BandNormalisation, fit: CubeFit, rounds: Rounds, weight: float, rank_weight: float, finds: list[int] | None
) -> Iterator[Answer]:
    """Unless `finds` is `None`, the last round gives back what is not noise, and counts it there."""
    for turn in count():
        fit.refit()
        _shrink(fit, turn, rank_weight)
        fit.reweigh()
        _smooth(fit, rounds, weight)
        if finds is not None and turn >= _ROUNDS - 1:
            finds[:] = [give_back(fit)]
        yield lambda: frame.present(fit.estimate)


def _shrink(fit: CubeFit, turn: int, rank_weight: float) -> None:
    """Replace the estimate by the non-local low-rank cube L."""
    images = fit.project(fit.work)[:, None]
    removed = images - fit.project(fit.estimate)[:, None]
    fit.release()
    if rank_weight:
        variance: Array = np.array([_noise_variance(image) for image in images], np.float32).reshape(-1, 1, 1, 1)
        if turn:
            removed *= 1 - _FEEDBACK
            images -= removed
            variance = remaining_noise(removed, variance)
        del removed
        variance *= rank_weight * (_LATER_THRESHOLD if turn else _FIRST_THRESHOLD)
        done = min(turn / (_ROUNDS - 1), 1)
        side, members = (round(float(np.interp(done, (0, 1), ends))) for ends in (_SIDES, _MEMBERS))
        grouping = Grouping((1, side, side), (1, 41, 41), (1, 4, 4), members)
        images = shrink_groups(images, images[:_GUIDES], variance, grouping, turn)
        del variance
    fit.rebuild(images)


def _noise_variance(image: Array) -> float:
    """1, unless the component is itself noise that several bands share, which whitening takes for signal."""
    # Fine texture looks like noise too, so the estimate must be well above 1 and a large part of the component.
    least = max(2.0, 0.3 * image.var())
    finest = np.diff(np.diff(image, axis=1), axis=2) / 2
    if np.square(finest).sum() <= least * finest.size:  # a quick upper bound
        return 1.0
    variance = estimate_sigma(image[None]) ** 2
    return variance if variance > least else 1.0


def _smooth(fit: CubeFit, rounds: Rounds, weight: float) -> None:
    """Replace the estimate L by the minimiser of ½‖√w (x − b)‖² + ½‖x − L‖² + weight · ‖σS ⊙ ∇x‖₁.

    Each band's terms are multiplied by its σ², which makes the problem equally well conditioned in all bands.
    """
    low_rank = fit.estimate
    # The data count for little beside L, except at rare pixels, whose spectra the subspace does not hold.
    extra = np.minimum(fit.rare**2 - 1, _MOST_DATA_WEIGHT)
    steepest = _steepest(low_rank)
    for block, inner in _blocks(low_rank.shape):
        centre, data = (np.ascontiguousarray(array[block])[None] for array in (low_rank, fit.cube))
        sigma = fit.sigma[block[0], None, None].astype(centre.dtype)
        beyond_noise = np.clip(np.square((data - centre) / (2 * sigma)) - 1, 0, 1)
        weights = fit.weights[block] * (_DATA_WEIGHT + beyond_noise * extra[block[1:]])
        weights[0, fit.striped[block[0]]] = 0
        gradient = Gradient(centre.shape)
        sizes = np.abs(gradient(centre))
        knees = _KNEE * steepest[: len(sizes)].reshape(-1, 1, 1, 1, 1)
        sizes += knees
        np.divide(knees, sizes, out=sizes)
        sizes *= weight * sigma
        sizes[2:] *= _ACROSS_BANDS
        problem = Problem(
            start=centre + weights / (1 + weights) * (data - centre),
            f=WeightedSquares(data, weights),
            h=ProximalTerm(centre, 1.0),
            blocks=[Block(WeightedAbsolute(sizes), gradient)],
            natural_step=0.25,
        )
        fit.work[block][inner] = rounds.solve(problem, _STEPS)[0][inner]
    fit.estimate, fit.work = fit.work, low_rank


def _steepest(cube: Array) -> Array:
    """The largest difference along columns, rows and bands, found a band at a time."""
    within = [max(np.abs(np.diff(band, axis=axis)).max(initial=0) for band in cube) for axis in (1, 0)]
    across = max((np.abs(after - before).max() for before, after in pairwise(cube)), default=0)
    return np.maximum([*within, across], 1e-6).astype(cube.dtype)


def _blocks(shape: tuple[int, ...]) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    """Overlapping blocks of a cube, each with the part of it that is kept."""
    axes = []
    for size in shape:
        cuts = np.linspace(0, size, -(-size // _BLOCK) + 1).astype(int).tolist()
        starts = [max(0, first - _MARGIN) for first in cuts]
        pieces = zip(starts, cuts, cuts[1:], strict=False)
        axes.append(
            [(slice(start, last + _MARGIN), slice(first - start, last - start)) for start, first, last in pieces]
        )
    for block in product(*axes):
        yield tuple(outer for outer, _ in block), tuple(inner for _, inner in block)
