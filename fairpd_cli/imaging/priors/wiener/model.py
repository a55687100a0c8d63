"""The local Wiener model: a quadratic penalty on the DCTs of overlapping blocks, whose weights come from a pilot.

With A the tight frame of all the blocks' DCTs, the unknown is a set of coefficients c, the picture is x = Aᵀc, and

    F(c) = ½‖Aᵀc − b‖² + ½‖c − AAᵀc‖² + ½ Σ λ c²,    λ = 1/(0.7ρ + 0.25ρ²),

where ρ is the pilot's power over the noise's variance. This is the balanced form of Cai, Chan and Shen (2008). Once the
pilot is fixed it is strictly convex, and since its first two terms add up to ½‖c − Ab‖², its minimiser is Ab/(1 + λ).
Past its frame the picture is taken to be its reflection. Bounds are no part of F: they clip the picture afterwards.
"""

import itertools
import time
from dataclasses import replace

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.iteration import ratio
from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution, Step
from fairpd_cli.core.solvers.stopping import DEFAULT_TOLERANCES
from fairpd_cli.imaging.priors.running import clip, without_holes
from fairpd_cli.imaging.priors.wiener.local_spectra import Grids, Noise, Shape, removed, smoothed
from fairpd_cli.imaging.profile import OPPONENT, Profile
from fairpd_cli.imaging.task import Task

# All constants were chosen on the tuning halves of the fluorescence and CT sets.
# The sides of the blocks: small ones where the picture has detail up to this frequency, and large ones elsewhere.
_SMALL, _LARGE, _SHARP_FROM = (4, 8), (8, 16), 0.3
# Half as many shifts lose 0.15 dB, and twice as many gain 0.05 dB.
_SHIFTS = 8
# The pilot drops whatever has less than this many times the power of the noise, over neighbouring frequencies.
_THRESHOLD = 2.3
# Wiener's own λ is 1/ρ, which takes 5 % of the flux of a narrow star ten times as bright as the noise. The square
# spares what is surely signal, at a cost of under 0.1 dB. Its limit keeps it within single precision.
_LINEAR, _SQUARE, _CERTAIN = 0.7, 0.25, 1e8
# Three channels are turned into opponent colours unless their noise differs by more than this factor.
_ALIKE = 2.0
_ROUNDING_ERRORS, _TOLERANCE = 8, DEFAULT_TOLERANCES["gap"]


def restore(task: Task, settings: Settings, callbacks: Callbacks, certified: bool = True) -> Solution:
    """Minimise F. The task's weight is the level of noise to remove, where the profile's own is its `sigma`."""
    began, profile = time.perf_counter(), task.model.profile
    assert profile
    b = without_holes(task)
    x, objective, gap = b.copy(), 0.0, 0.0
    if task.model.weight and b.max() > b.min():
        x, objective, gap = _minimise(
            b, profile if profile.sigma else Profile.white(task.model.weight), task, callbacks
        )
    clip(x, task)
    seconds = time.perf_counter() - began
    if callbacks.log:
        callbacks.log(Step(1, seconds, objective, 0.0, gap if certified else None, x))
    details = {"algorithm": "closed form"}
    if not certified:
        return Solution(x, 1, None, "closed_form", objective, None, seconds, 2, settings, details)
    settings = replace(settings, stop=settings.stop or "gap", tol=_TOLERANCE if settings.tol is None else settings.tol)
    measure = ratio(gap, objective) if settings.stop == "gap" else None
    reason = "gap" if measure is not None and measure <= (settings.tol or 0) else "closed_form"
    return Solution(x, 1, measure, reason, objective, gap, seconds, 2, settings, details)


def blocks_of(sizes: Shape, profile: Profile) -> list[Shape]:
    """The shapes of the blocks. In a volume they are half as deep as they are wide, but at least 4."""
    sides = _SMALL if profile.detail >= _SHARP_FROM else _LARGE
    wanted = [(max(side // 2, 4), side, side) for side in sides]
    # Powers of two keep the grids of neighbouring tiles in step.
    return [
        tuple(min(side, 1 << size.bit_length() - 1) for side, size in zip(one, sizes, strict=True)) for one in wanted
    ]


def _minimise(b: Array, profile: Profile, task: Task, callbacks: Callbacks) -> tuple[Array, float, float]:
    """The picture, F at the minimiser, and the duality gap."""
    centre, unit = float(b.min()), float(b.max()) - float(b.min())
    levels = [max(part.level) for part in profile.components]
    rotated = len(b) == 3 and (profile.opponent or max(levels) <= _ALIKE * min(levels))
    noise = Noise(profile, centre, unit, (task.model.weight or 0.0) / profile.sigma, rotated)
    grids = Grids(b.shape[1:], task.measured.origin.corner, blocks_of(b.shape[1:], profile), _SHIFTS)
    widths = [(0, 0), *((margin, margin) for margin in grids.margins)]
    inside = tuple(slice(margin, margin + size) for (margin, _), size in zip(widths, b.shape, strict=True))
    rotation = OPPONENT.astype(b.dtype)
    padded = (b - centre) / unit
    padded = np.pad(np.tensordot(rotation, padded, 1) if rotated else padded, widths, "symmetric")

    done = itertools.count()

    def tick() -> None:
        callbacks.stage("filtering", next(done), 2 * len(grids.blocks) * grids.shifts)

    tick()
    taken, _ = removed(padded, padded, grids, noise, _pilot_shares, tick)
    pilot = np.pad(padded[inside] - taken[inside], widths, "symmetric")
    del taken
    taken, energy = removed(padded, pilot, grids, noise, _shares, tick)
    del pilot
    # The dual point y = Ab − c gives the bound ⟨Aᵀy, b⟩ − ½ Σ (1 + 1/λ) y², in which Aᵀy is what was taken.
    objective = energy / 2
    lower = float(np.einsum("ijkl,ijkl->", taken, padded, dtype=np.float64)) - objective
    gap = abs(objective - lower) + _ROUNDING_ERRORS * float(np.finfo(b.dtype).eps) * objective
    taken = np.tensordot(rotation.T, taken[inside], 1) if rotated else taken[inside]
    return np.ascontiguousarray(b - unit * taken), objective * unit**2, gap * unit**2


def _pilot_shares(power: Array) -> Array:
    return np.asarray(_THRESHOLD / np.maximum(smoothed(power), _THRESHOLD))


def _shares(power: Array) -> Array:
    """λ/(1 + λ)."""
    np.minimum(power, _CERTAIN, out=power)
    power *= _LINEAR + _SQUARE * power
    power += 1
    return np.asarray(np.reciprocal(power, out=power))
