"""The local Wiener prior: each block keeps the frequencies at which a pilot picture stands above the noise."""

import math

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.errors import InputError
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.task import Halo, Task

_COPIES = (11, 11)
_HALO = 160  # what lies further off has next to no say in the survey of the noise


class Wiener(Prior):
    """Its weight is the level of noise that it removes."""

    name, summary, profiled = "wiener", "any noise in any picture; denoise only", True

    def refusal(self, task: Task) -> str | None:
        if not task.forward.is_identity:
            return f"The wiener prior only removes noise, so it does not go with {task.forward.name}."
        if not task.model.noise.profiled:
            return f"The wiener prior does not go with the {task.model.noise.name} noise model."
        if task.asked.named_method:
            return "The wiener prior is solved in closed form, so it takes no solver.method."
        return super().refusal(task)

    def tuned(self, task: Task) -> Task:
        assert task.model.profile
        sigma = task.model.profile.sigma if task.model.sigma is None else task.model.sigma
        return task.with_model(
            weight=sigma if task.model.weight is None else task.model.weight, rank_weight=0.0, sigma=sigma
        )

    def claims_error(self, task: Task) -> bool:
        return True

    def halo(self, task: Task, spread: float) -> Halo:
        return Halo(_HALO)

    def is_local(self, task: Task) -> bool:
        return not task.is_volume

    def copies(self, task: Task) -> int:
        return _COPIES[task.is_volume]

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        from fairpd_cli.imaging.priors.wiener import denoising

        is_cut = bounds_cut(task)
        if is_cut and settings.stop == "gap":
            raise InputError("solver.stop: the wiener prior has no gap within bounds that cut the image. Use tv.")
        return denoising.restore(task, settings, callbacks, certified=not is_cut)


def bounds_cut(task: Task) -> bool:
    """Whether the bounds shut out known values. Clipping then changes the model, and is not just a file's range."""
    if not task.model.bounds:
        return False
    known, (low, high) = True if task.mask is None else ~task.mask, task.model.bounds
    return bool(
        task.observed.min(where=known, initial=math.inf) < low
        or task.observed.max(where=known, initial=-math.inf) > high
    )
