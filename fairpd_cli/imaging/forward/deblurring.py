"""The automatic choices of deblurring: the PSF, the noise that its error adds, the background and the clipping."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Callbacks
from fairpd_cli.imaging import crops
from fairpd_cli.imaging.task import Task

if TYPE_CHECKING:
    from fairpd_cli.imaging.forward.blur import Blur

# An estimated PSF is deblurred as if the noise were at least this share of the picture's standard deviation, which was
# chosen on Levin's first scene. The rest was chosen by eye on shaken photographs: colour's tone curve makes blur less
# linear, and a kernel whose standard deviation is past the third number is less exact, up to the last factor.
_ESTIMATED_NOISE, _FOR_COLOUR, _SHORT, _MOST_FOR_LENGTH = 0.025, 1.4, 5.0, 3.0
# The PSF's error counts more under an estimated PSF, and in colour, whose channels are noisier than their mean.
_LESS_SURE = 1.3
# Contrast is compared between blocks of this side, in a picture thinned to about the second.
_BLOCK, _GLANCE = 32, 256
# Length counts by this much of their unevenness, which is 1.5 for a busy scene and over 10 for one object on a wall.
_RINGING, _MOST_RINGING = 0.3, 5.0
# In a stack, the PSF's error counts as this share of the range, up to so many times the noise. Chosen on a hollow bead.
_STACK_ERROR, _MOST_TIMES_NOISE = 0.005, 10
_STEPS = 100


def for_deblurring(blur: Blur, task: Task, callbacks: Callbacks) -> Task:
    """The task with its PSF, and with the noise and the clipping that an automatic weight has to allow for."""
    if blur.blind:
        task = _estimated(task, callbacks)
    if not task.asked.policy.models_real_blur or task.asked.simulated or task.model.weight is not None:
        return task
    from fairpd_cli.imaging.estimate.blur.background import has_background
    from fairpd_cli.imaging.estimate.blur.highlights import saturation
    from fairpd_cli.imaging.estimate.blur.model_error import model_error

    psf = cast("Blur", task.forward).typical_psf
    assert psf is not None
    if blur.background == "auto" and not blur.blind and has_background(task.observed, task.mask, psf):
        callbacks.note("The picture is sources on a smooth background, so the result is kept above that.")
        task = task.with_forward(background="fit")
    if not task.model.noise.squared:
        return task
    if task.is_volume:
        return task if task.model.sigma is not None else _for_stack(task, psf)
    if blur.saturation is None and task.measured.origin.photograph:
        task = task.with_forward(saturation=saturation(task.observed, task.mask))
    if task.model.sigma is not None:
        return task
    least, seen = model_error(task.observed, task.mask, psf)
    least *= _LESS_SURE if seen and (blur.blind or len(task.observed) > 1) else 1
    if blur.blind:
        least = max(least, _error_of_estimate(task, psf))
    task = task.with_forward(inexact=seen or blur.blind)
    return task.with_model(sigma=least) if least > task.model.noise.initial_weight(task).sigma else task


def _for_stack(task: Task, psf: Array) -> Task:
    """A microscope's PSF is never exact. A separable one is taken as a formula that the user means."""
    from fairpd_cli.core.operators.blur import separate

    if separate(psf) is not None:
        return task
    sigma, span = task.model.noise.initial_weight(task).sigma, float(np.ptp(task.observed))
    least = min(_STACK_ERROR * span, _MOST_TIMES_NOISE * sigma)
    return task.with_model(sigma=least) if least > sigma else task


def _error_of_estimate(task: Task, psf: Array) -> float:
    """A long kernel's error rings far, and most of all from a few strong edges into a plain picture."""
    from fairpd_cli.imaging.estimate.blur.support import moments

    step = max(1, min(task.observed.shape[2:]) // _GLANCE)
    seen, missing = (
        None if part is None else crops.blocks(part[..., ::step, ::step], _BLOCK) for part in (task.observed, task.mask)
    )
    assert seen is not None
    local = crops.variances(seen, missing)
    unevenness = np.mean((local / local.mean()) ** 2) if local.any() else 1.0
    length = np.clip((moments(psf[0])[0] / _SHORT) ** 1.5, 1, _MOST_FOR_LENGTH)
    colour = _FOR_COLOUR if len(task.observed) > 1 else 1.0
    return float(
        _ESTIMATED_NOISE * (colour + (length - 1) * min(_RINGING * unevenness, _MOST_RINGING)) * _deviation(task)
    )


def _estimated(task: Task, callbacks: Callbacks) -> Task:
    from fairpd_cli.imaging.estimate.blur.blind import estimate

    def progress(share: float) -> None:
        callbacks.stage("finding the blur", round(share * _STEPS), _STEPS)

    found = estimate(task.observed, task.mask, progress)
    if found.psf.size > 1:
        callbacks.note(f"The blur looks like {found.description}.")
        return task.with_forward(psf=found.psf)
    fix = "" if found.kind == "sharp" else " If you know the blur, give --psf."
    callbacks.note(f"The picture is not deblurred: {found.description}.{fix}")
    return task.with_forward(psf=found.psf).with_model(weight=task.model.weight or 0.0)


def _deviation(task: Task) -> float:
    values = crops.known_values(crops.sample(task))
    return float(values.std()) if values.size else 0.0
