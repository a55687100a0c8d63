"""What the priors that denoise by the estimator share."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Callbacks, Solution
from fairpd_cli.imaging.estimate.pilot import Estimate, Told, estimate
from fairpd_cli.imaging.task import Task

_STRIP = 256  # rows at a time, to spare memory


def pilot_of(task: Task, image: Array, sigma: float, strength: float, callbacks: Callbacks) -> Estimate | None:
    """The estimate for a task's picture with its holes filled: told white noise of `sigma`, or else blind.

    A `strength` under 1 takes out that share of the noise. Over 1, a second pass takes out that much more.
    """
    origin = task.measured.origin
    blocks, corner = (0.0, origin.corner) if sigma else origin.jpeg_blocks(len(image))
    found = estimate(image, task.mask, Told(sigma, blocks), corner, partial(report, callbacks, "denoising"))
    if found is None or strength == 1:
        return found
    noise = strength * found.noise if strength < 1 else found.noise.copy()
    if strength > 1:
        level = max(rms(found.noise) * (strength - 1), (task.model.weight or 0.0) / found.unit * (1 - 1 / strength))
        if level and (more := estimate(found.values - noise, None, Told(level), corner)):
            noise[more.frame] += more.unit * more.noise
    # The estimate is a posterior mean, so any step away from it adds its square to the expected squared error.
    moved = np.square(noise - found.noise)
    moved = moved if len(moved) == len(found.error) else moved.mean(axis=0, keepdims=True)
    return found._replace(noise=noise, error=np.sqrt(np.square(found.error) + moved))


def with_error(solution: Solution, found: Estimate | None) -> Solution:
    """The solution with the error that the estimator expects."""
    x = solution.x
    return replace(solution, error=found.errors_of(x) if found else np.broadcast_to(x.dtype.type(0), x.shape))


def report(callbacks: Callbacks, label: str, share: float) -> None:
    callbacks.stage(label, round(100 * share), 100)


def rms(values: Array, less: Array | None = None) -> float:
    """The root mean square of an image, or of its difference from another."""
    strips = (np.s_[:, :, top : top + _STRIP] for top in range(0, values.shape[2], _STRIP))
    parts = (values[strip] if less is None else values[strip] - less[strip] for strip in strips)
    return math.sqrt(sum(np.square(part, dtype=np.float64).sum() for part in parts) / values.size)
