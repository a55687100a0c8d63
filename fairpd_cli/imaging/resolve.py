"""Every automatic choice, made once. docs/quality.md has the methods and their results."""

from dataclasses import replace

from fairpd_cli.errors import InputError
from fairpd_cli.imaging.catalogue import PRIORS
from fairpd_cli.imaging.priors.tv import TV
from fairpd_cli.imaging.priors.wnlratv import WNLRATV
from fairpd_cli.imaging.task import Prior, Task


def resolve(task: Task) -> Task:
    """Refuse a task whose model has no meaning, and fill in whatever it leaves automatic."""
    if task.decided:
        return task
    prior = next(prior for prior in candidates(task) if task.prior or prior.suits(task))
    task.noise.check(task)
    return replace(prior.tuned(replace(task, prior=prior)), decided=True)


def candidates(task: Task) -> list[Prior]:
    """The priors that a task may end up with, in order of precedence, judged without its pixels."""
    if task.prior:
        asked = task.prior
    elif task.forward.spectral:
        asked = WNLRATV()
    elif task.weight is not None or task.rank_weight is not None or task.wants_gap:
        asked = PRIORS[TV.name]  # A weight that names no prior is TV's, as in scikit-image.
    else:
        offered = [
            prior for prior in PRIORS.values() if prior.offered(task) and (prior.convex or not task.named_method)
        ]
        certain = next(place for place, prior in enumerate(offered) if type(prior).suits is Prior.suits)
        return offered[: certain + 1]
    if fault := asked.refusal(task):
        fitting = sorted(name for name, prior in PRIORS.items() if not prior.refusal(task))
        raise InputError(f"{fault} Priors that fit: {', '.join(fitting)}." if fitting else f"{fault} Leave it out.")
    return [asked]
