"""The local Wiener prior: each block keeps the frequencies at which a pilot picture stands above the noise."""

import math
from dataclasses import replace

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.noise import MOST_CHANNELS
from fairpd_cli.imaging.priors.tv import without_rank
from fairpd_cli.imaging.task import Prior, Task

_COPIES = (7, 10)
# In white noise of this share of the range, TV leaves blotches of colour even at its best weight.
_HEAVY = 0.15


class Wiener(Prior):
    """Its weight is the level of noise that it removes. It is the default for noise that is not white and of one
    level, and for pictures that have no sharp edges."""

    name, summary, profiled = "wiener", "micrographs and scans; denoise only", True

    def refusal(self, task: Task) -> str | None:
        if task.forward.blurs or task.forward.fills:
            return f"The wiener prior only removes noise, so it cannot {task.forward.name}."
        if not task.noise.profiled:
            return f"The wiener prior does not go with the {task.noise.name} noise model."
        if task.named_method:
            return "The wiener prior is solved in closed form, so it takes no solver.method."
        return without_rank(task)

    def offered(self, task: Task) -> bool:
        stated = task.sigma is not None and task.profile is None
        return not (self.refusal(task) or stated) and len(task.observed) <= MOST_CHANNELS

    def suits(self, task: Task) -> bool:
        profile = task.profile
        if profile is None or not profile.sigma or profile.doubtful or _is_cut(task):
            return False
        span = task.bounds[1] - task.bounds[0] if task.bounds else math.inf
        blotchy = task.origin.photograph and len(task.observed) == 3 and profile.sigma > _HEAVY * span
        return profile.soft or (blotchy and profile.kind == "white") or profile.kind not in ("white", "impulse")

    def tuned(self, task: Task) -> Task:
        assert task.profile
        sigma = task.profile.sigma if task.sigma is None else task.sigma
        return replace(task, weight=sigma if task.weight is None else task.weight, rank_weight=0.0, sigma=sigma)

    def is_local(self, task: Task) -> bool:
        return not task.is_volume

    def copies(self, task: Task) -> int:
        return _COPIES[task.is_volume]

    def restore(self, task: Task, settings: Settings, watch: Watch) -> Solution:
        from fairpd_cli.imaging.models import wiener

        is_cut = _is_cut(task)
        if is_cut and settings.stop == "gap":
            raise InputError("solver.stop: the wiener prior has no gap within bounds that cut the image. Use tv.")
        if task.profile and task.profile.least >= 0:  # Clipping around a subtracted background would raise its mean.
            task = task.noise.prepared(task)
        return wiener.restore(task, settings, watch, certified=not is_cut)


def _is_cut(task: Task) -> bool:
    """Whether the bounds shut out known values. Clipping then changes the model, and is not just a file's range."""
    if not task.bounds:
        return False
    known, (low, high) = True if task.mask is None else ~task.mask, task.bounds
    return bool(
        task.observed.min(where=known, initial=math.inf) < low
        or task.observed.max(where=known, initial=-math.inf) > high
    )
