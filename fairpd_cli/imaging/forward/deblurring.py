"""The automatic choices of deblurring: the PSF, the noise that its error adds, the background and the clipping."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Callbacks
from fairpd_cli.imaging import crops
from fairpd_cli.imaging.gamma import linear, slope
from fairpd_cli.imaging.task import Task

if TYPE_CHECKING:
    from fairpd_cli.imaging.estimate.blur.blind import Estimate
    from fairpd_cli.imaging.forward.blur import Blur

# An estimated PSF is deblurred as if the noise were at least this share of the picture's standard deviation, which was
# chosen on Levin's first scene. The rest was chosen by eye on shaken photographs: colour's tone curve makes blur less
# linear, and a kernel whose standard deviation is past the third number is less exact, up to the last factor.
_ESTIMATED_NOISE, _FOR_COLOUR, _SHORT, _MOST_FOR_LENGTH = 0.0215, 1.6, 5.0, 3.0
# The PSF's error counts more under an estimated PSF, and in colour, whose channels are noisier than their mean.
_LESS_SURE = 1.3
# A kernel from one region has less to go by, and the blur changes within the region too.
_FOR_GRID = 3.4
# Contrast is compared between blocks of this side, in a picture thinned to about the second.
_BLOCK, _GLANCE = 32, 256
# Length counts by this much of their unevenness, which is 1.5 for a busy scene and over 10 for one object on a wall.
_RINGING, _MOST_RINGING = 0.3, 5.0
# In a stack, the PSF's error counts as this share of the range, up to so many times the noise. Chosen on a hollow bead.
_STACK_ERROR, _MOST_TIMES_NOISE = 0.005, 10
# Above so many pixels, a picture is deblurred at the size at which its PSF was found.
_LARGE = 2_000_000
_STEPS, _VALUES = 100, 1 << 16


def for_deblurring(blur: Blur, task: Task, callbacks: Callbacks) -> Task:
    """The task with its PSF, and with the noise and the clipping that an automatic weight has to allow for."""
    task, found = _estimated(task, callbacks) if blur.blind else (task, None)
    if not task.asked.policy.models_real_blur or task.asked.simulated or task.model.weight is not None:
        return task
    if (times := cast("Blur", task.forward).binning or 1) == 1:
        return _for_real_blur(blur, task, found, callbacks)
    from fairpd_cli.imaging.binning import binned

    small = _for_real_blur(blur, binned(task).with_model(profile=None), found, callbacks)
    chosen = {name: getattr(small.forward, name) for name in ("background", "gamma", "saturation", "inexact")}
    sigma = small.model.sigma and small.model.sigma * times
    return task.with_forward(**chosen).with_model(sigma=sigma, weight=small.model.weight)


def _for_real_blur(blur: Blur, task: Task, found: Estimate | None, callbacks: Callbacks) -> Task:
    from fairpd_cli.imaging.estimate.blur.background import has_background
    from fairpd_cli.imaging.estimate.blur.encoding import is_srgb
    from fairpd_cli.imaging.estimate.blur.highlights import saturation

    psf = cast("Blur", task.forward).typical_psf
    assert psf is not None
    if blur.background == "auto" and not blur.blind and has_background(task.observed, task.mask, psf):
        callbacks.note("The picture is sources on a smooth background, so the result is kept above that.")
        task = task.with_forward(background="fit")
    if not task.model.noise.squared:
        return task
    if task.is_volume:
        return task if task.model.sigma is not None else _for_stack(task, psf)
    if blur.gamma == "auto" and task.measured.origin.photograph and task.observed.max() <= 1:
        if found and found.kind == "varying":
            callbacks.note("A camera's blur acts on linear light, so --gamma srgb is taken.")
            task = task.with_forward(gamma="srgb")
        elif task.forward.kernel is not None and is_srgb(task.observed, task.mask, psf):
            callbacks.note("The blur fits linear light better than the file's values, so --gamma srgb is taken.")
            task = task.with_forward(gamma="srgb")
    if blur.saturation is None and task.measured.origin.photograph:
        task = task.with_forward(saturation=saturation(task.observed, task.mask))
    if task.model.sigma is not None:
        return task
    least, seen = _model_error(task, psf)
    least *= _LESS_SURE if seen and (blur.blind or len(task.observed) > 1) else 1
    if found and found.kind == "lens" and least > _removed(task, psf):
        callbacks.note("The picture is not deblurred: that blur explains too little of it. If you know it, give --psf.")
        return task.with_forward(psf=np.ones((1, 1, 1)), gamma="none").with_model(weight=0.0)
    if found:
        least = max(least, _error_of_estimate(task, psf, found.kind))
    task = task.with_forward(inexact=seen or blur.blind)
    return task.with_model(sigma=least) if least > task.model.noise.initial_weight(task).sigma else task


def _removed(task: Task, psf: Array) -> float:
    """About how much a mild blur took from the picture. If its error is more, smoothing would outweigh sharpening."""
    from scipy import signal

    grey = task.observed[:, 0].mean(axis=0)
    return float(np.std(grey - signal.oaconvolve(np.pad(grey, len(psf[0]) // 2, "edge"), psf[0], "valid")))


def _model_error(task: Task, psf: Array) -> tuple[float, bool]:
    """In the units of the file's values. It cannot be read where the PSF varies."""
    from fairpd_cli.imaging.estimate.blur.model_error import model_error

    blur = cast("Blur", task.forward)
    if blur.varies:
        return 0.0, False
    if not blur.curve:
        return model_error(task.observed, task.mask, psf)
    light = linear(task.observed, blur.curve) / slope(crops.known_glance(task.observed, task.mask, _VALUES), blur.curve)
    return model_error(light, task.mask, psf)


def _for_stack(task: Task, psf: Array) -> Task:
    """A microscope's PSF is never exact. A separable one is taken as a formula that the user means."""
    from fairpd_cli.core.operators.blur import separate

    if separate(psf) is not None:
        return task
    sigma, span = task.model.noise.initial_weight(task).sigma, float(np.ptp(task.observed))
    least = min(_STACK_ERROR * span, _MOST_TIMES_NOISE * sigma)
    return task.with_model(sigma=least) if least > sigma else task


def _error_of_estimate(task: Task, psf: Array, kind: str) -> float:
    """A long kernel's error rings far, and most of all from a few strong edges into a plain picture.

    A disk has only its radius to be wrong about, however large it is.
    """
    from fairpd_cli.imaging.estimate.blur.support import moments

    step = max(1, min(task.observed.shape[2:]) // _GLANCE)
    seen, missing = (
        None if part is None else crops.blocks(part[..., ::step, ::step], _BLOCK) for part in (task.observed, task.mask)
    )
    assert seen is not None
    local = crops.variances(seen, missing)
    unevenness = np.mean((local / local.mean()) ** 2) if local.any() else 1.0
    length = 1 if kind == "defocus" else np.clip((moments(psf[0].clip(0))[0] / _SHORT) ** 1.5, 1, _MOST_FOR_LENGTH)
    colour = _FOR_COLOUR if len(task.observed) > 1 else 1.0
    times = (colour + (length - 1) * min(_RINGING * unevenness, _MOST_RINGING)) * (
        _FOR_GRID if kind == "varying" else 1
    )
    return float(_ESTIMATED_NOISE * times * _deviation(task))


def _estimated(task: Task, callbacks: Callbacks) -> tuple[Task, Estimate]:
    from fairpd_cli.imaging.estimate.blur.blind import estimate

    def progress(share: float) -> None:
        callbacks.stage("finding the blur", round(share * _STEPS), _STEPS)

    blur = cast("Blur", task.forward)
    found = estimate(linear(task.observed, blur.curve) if blur.curve else task.observed, task.mask, progress)
    if found.psf.size > 1:
        alone = f" {found.kept:.0%} of the picture is left as it was: it is sharp, or its blur is in doubt."
        callbacks.note(f"The blur looks like {found.description}.{alone.replace('%', ' %') * (found.kept > 0)}")
        if blur.binning is None and task.observed[0].size > _LARGE and found.scale >= 2 and task.model.noise.squared:
            task = task.with_forward(binning=int(found.scale))
        return task.with_forward(psf=found.psf), found
    fix = "" if found.kind == "sharp" else " If you know the blur, give --psf."
    callbacks.note(f"The picture is not deblurred: {found.description}.{fix}")
    return task.with_forward(psf=found.psf).with_model(weight=task.model.weight or 0.0), found


def _deviation(task: Task) -> float:
    values = crops.known_values(crops.sample(task))
    return float(values.std()) if values.size else 0.0
