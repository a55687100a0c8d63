"""Which priors, noise models and data go together."""

import numpy as np

from fairpd_cli.errors import InputError
from fairpd_cli.imaging.task import Task


def check(task: Task) -> None:
    """Refuse a task whose model has no meaning. What is still automatic passes."""
    prior, noise = task.prior, task.noise_model
    if noise != "gaussian" and task.problem == "hsi":
        raise InputError(f"hsi fits a noise model of its own, so model.noise_model cannot be {noise}. Leave it out.")
    if (prior == "nonlocal" and noise != "gaussian") or (prior, noise) == ("guided", "poisson"):
        raise InputError(f"The {prior} prior does not go with the {noise} noise model. Use the prior tv or tgv.")
    if prior == "guided":
        if task.problem != "inpaint" and (task.problem, noise) != ("denoise", "impulse"):
            raise InputError(
                f"The guided prior only fills missing pixels. For {task.problem}, use tv, tgv or nonlocal."
            )
        if task.weight or (task.sigma and task.weight is None):
            raise InputError(
                "The guided prior keeps the known pixels as they are, so it takes no weight or sigma. "
                "To denoise them too, use tv, tgv or nonlocal."
            )
    if task.rank_weight and task.problem != "hsi" and (prior not in (None, "tv") or noise != "gaussian"):
        raise InputError("model.rank_weight goes only with the tv prior and gaussian noise. Leave it out.")
    if noise == "poisson":
        _check_counts(task)


def _check_counts(task: Task) -> None:
    known = True if task.mask is None else ~task.mask
    if (least := float(np.min(task.observed, where=known, initial=0))) < 0:
        raise InputError(
            f"The poisson noise model needs counts, but the image has values down to {least:.4g}. "
            "Use the counts before any background was subtracted, or the gaussian noise model."
        )
    if task.psf is not None and task.psf.min() < 0:
        raise InputError("The poisson noise model needs a PSF with no negative values. Clip them at 0.")
    if task.bounds and task.bounds[1] <= 0:
        raise InputError(f"The poisson noise model needs positive values, but model.bounds ends at {task.bounds[1]:g}.")
