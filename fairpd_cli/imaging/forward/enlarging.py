"""The filter that a picture was shrunk with, which enlarging has to undo."""

import numpy as np

from fairpd_cli._types import Array
from fairpd_cli.core.solvers.settings import Callbacks
from fairpd_cli.imaging import crops
from fairpd_cli.imaging.task import Task

_FILTER_SIDE = 384


def for_enlarging(task: Task, factor: tuple[int, int, int], callbacks: Callbacks) -> Task:
    """The task with the PSF that the picture was shrunk with: the mean of the usual filters, by their chances."""
    from fairpd_cli.imaging.psf.downsampling import mixed_psf

    if not task.model.noise.squared:  # Counts cannot pass through negative lobes.
        return task.with_forward(psf=np.ones((1, 1, 1)))
    model, asked = task.model, task.asked
    task = task.with_forward(psf=mixed_psf(_filter_chances(task), factor), inexact=True)
    # A prior that was asked for by its name, a weight or a method gives its own minimiser, which its gap is about.
    is_own = model.prior.convex if model.prior else model.weight is not None or asked.named_method or asked.wants_gap
    if getattr(task.forward, "fallback", None) == "auto" and not is_own:
        task = task.with_forward(fallback="bicubic")
    if model.sigma is None and model.weight is None and _is_all_grain(task):
        callbacks.note("The picture is mostly fine grain, which is kept as texture. If it is noise, denoise first.")
        task = task.with_model(sigma=0.0)
    return task


def _is_all_grain(task: Task) -> bool:
    """Whether more of a flat picture looks like noise than not. Shrunk sand or grass does, and is then the subject."""
    profile = task.model.profile
    if profile is None or profile.kind not in ("white", "camera") or task.is_volume:
        return False
    return bool(2 * profile.sigma**2 > crops.known_values(crops.sample(task)).var())


def _filter_chances(task: Task) -> Array:
    """Those of `downsampling.filters`. Its Gaussian is never taken, since a scene that was soft looks just the same."""
    from fairpd_cli.imaging.enlarging import filters
    from fairpd_cli.imaging.estimate.blur.padding import padding
    from fairpd_cli.imaging.interpolation import fill_holes
    from fairpd_cli.imaging.psf.downsampling import SHARP

    if task.is_volume or min(task.observed.shape[2:]) < filters.SHORTEST:
        return np.array(SHARP)
    missing = np.zeros(task.observed.shape[1:], bool) if task.mask is None else np.asarray(task.mask.any(axis=0))
    missing |= False if (bars := padding(task.observed, bars_only=True)) is None else bars
    part = filters.most_detailed(task.observed[len(task.observed) // 2, 0], ~missing[0], _FILTER_SIDE)
    grey, missing = task.observed[..., *part].mean(axis=0, keepdims=True), missing[None, ..., *part]
    grey = fill_holes(grey, missing) if missing.any() and not missing.all() else grey  # so that they make no edge
    chances = filters.chances((grey - grey.mean())[0, 0] / (np.ptp(grey) or 1)).round(2)
    return np.append(chances / chances.sum(), 0)
