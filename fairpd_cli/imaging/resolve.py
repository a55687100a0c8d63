"""Every automatic choice, made once. docs/quality.md has the methods and their results."""

import warnings
from dataclasses import replace

from fairpd_cli.core.solvers.settings import Watch
from fairpd_cli.errors import FairpdWarning, InputError
from fairpd_cli.imaging.catalogue import NOISE_MODELS, PRIORS
from fairpd_cli.imaging.priors.tv import TV
from fairpd_cli.imaging.priors.wnlratv import WNLRATV
from fairpd_cli.imaging.task import Prior, Task


def resolve(task: Task, watch: Watch | None = None) -> Task:
    """Refuse a task whose model has no meaning, and fill in whatever it leaves automatic."""
    if task.decided:
        return task
    task = _with_noise(task)
    priors = candidates(task)
    task.noise.check(task)
    task = task.forward.identified(task, watch or Watch())
    priors = priors if task.weight is None else candidates(task)  # With no blur to undo, the weight is now 0.
    prior = next(prior for prior in priors if prior is priors[-1] or prior.suits(task))
    return replace(_strengthened(task, prior.tuned(replace(task, prior=prior))), decided=True)


def _with_noise(task: Task) -> Task:
    """The task with its profile and its noise model."""
    if task.profile and (count := len(task.profile.components)) not in (1, channels := len(task.observed)):
        raise InputError(f"model.noise_profile describes {count} channels, but the image has {channels}. Leave it out.")
    is_open, task = task.finds_noise, task.noise.measured(replace(task, finds_noise=False))
    # A weight, a sigma, a method and a gap that name no noise model are those of least squares.
    stated = task.named_method or task.wants_gap or (task.weight, task.rank_weight, task.sigma) != (None, None, None)
    if not is_open or task.classic or (stated and not (task.prior and task.prior.profiled)):
        return task
    for noise in NOISE_MODELS.values():
        other = replace(task, noise=noise)
        if noise.suits(other) and not (task.prior and task.prior.refusal(other)):
            return other
    return task


def _strengthened(stated: Task, tuned: Task) -> Task:
    if tuned.weight == 0 and stated.strength != 1:
        warnings.warn("strength has no effect, since the automatic weight is 0. Give sigma instead.", FairpdWarning, 2)
    chosen = [name for name in ("weight", "rank_weight") if getattr(stated, name) is None and getattr(tuned, name)]
    return replace(tuned, **{name: getattr(tuned, name) * stated.strength for name in chosen})


def candidates(task: Task) -> list[Prior]:
    """The priors that a task may end up with, in order of precedence, judged without its pixels."""
    if task.prior:
        asked = task.prior
    elif task.forward.spectral:
        asked = WNLRATV()
    elif task.weight is not None or task.rank_weight is not None or task.wants_gap:
        asked = PRIORS[TV.name]  # A weight that names no prior is TV's, as in scikit-image.
    else:
        allowed = [prior for prior in PRIORS.values() if prior.classic or not task.classic]
        offered = [prior for prior in allowed if (prior.convex or not task.named_method) and prior.offered(task)]
        certain = next(place for place, prior in enumerate(offered) if type(prior).suits is Prior.suits)
        return offered[: certain + 1]
    if fault := asked.refusal(task):
        fitting = sorted(name for name, prior in PRIORS.items() if not prior.refusal(task))
        raise InputError(f"{fault} Priors that fit: {', '.join(fitting)}." if fitting else f"{fault} Leave it out.")
    return [asked]
