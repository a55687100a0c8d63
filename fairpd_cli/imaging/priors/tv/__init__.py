"""Total variation, and LRTV, which adds a nuclear norm."""

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors import windowed
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.task import Halo, Task

# Cutting TV takes away a pull of at most `weight` on each pixel of the edge. Spread over a flat stretch of d pixels,
# that moves them by weight/d. So d = 255 · weight/range keeps it under one level in 255.
_LEAST_PULL, _LEVELS = 8, 255
# TV is taken as a quadratic prior at this gradient, as a share of the range.
_SLOPE, _LEAST_STIFFNESS = 0.05, 1e-4
_COPIES_FOR_RANK = 9


class TV(Prior):
    """weight · TV(x) + rank_weight · ‖x‖_*."""

    name, summary = "tv", "flat areas, sharp edges"

    def refusal(self, task: Task) -> str | None:
        return None if task.model.noise.squared else super().refusal(task)

    def tuned(self, task: Task) -> Task:
        from fairpd_cli.imaging import weights

        both_open, tuned = task.model.weight is None and task.model.rank_weight is None, weighted(task)
        low_rank = both_open and task.forward.decimation and task.model.noise.squared
        return tuned.with_model(rank_weight=weights.rank_weight(tuned)) if low_rank else tuned

    def halo(self, task: Task, spread: float) -> Halo:
        if not (task.model.noise.squared and spread > 0):
            return Halo()
        weight = (task.model.weight or 0.0) / spread
        return Halo(_LEAST_PULL + _LEVELS * weight, max(weight / _SLOPE, _LEAST_STIFFNESS))

    def is_local(self, task: Task) -> bool:
        # A filling, which has only the prior to go by, is far from unique.
        return task.model.noise.squared and task.forward.measures_noise and not task.model.rank_weight

    def copies(self, task: Task) -> int:
        if _is_windowed(task):
            return windowed.copies(task, super().copies(task))
        return super().copies(task) + _COPIES_FOR_RANK * bool(task.model.rank_weight)

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        if task.model.noise.squared:
            from fairpd_cli.imaging.priors.tv import ctv

            if _is_windowed(task):
                return windowed.in_windows(ctv.restore, task, settings, callbacks)
            return ctv.restore(task, settings, callbacks)
        from fairpd_cli.imaging.priors.tv import variation

        return variation.restore(task, settings, callbacks, order=1)


def _is_windowed(task: Task) -> bool:
    return task.model.noise.squared and not task.model.rank_weight and windowed.is_large(task)


def weighted(task: Task) -> Task:
    """The task with the weight of a variation: the noise model's closed form, refined by SURE where that applies."""
    task = task.with_model(rank_weight=task.model.rank_weight or 0.0)
    if task.model.weight is not None or task.is_noise_free:
        return task.with_model(weight=task.model.weight or 0.0)
    if (own := task.forward.variation_weight(task)) is not None:
        return task.with_model(weight=own)
    from fairpd_cli.imaging import crops

    moved, _ = task.model.noise.moved(sample := crops.sample(task))
    moved = task if moved is sample else moved  # Moving the whole would copy it.
    first = task.model.noise.initial_weight(moved)
    profile = task.model.profile
    if (
        task.forward.is_diagonal
        and profile
        and (profile.kind != "white" if task.model.noise.squared else profile.is_correlated)
    ):
        from fairpd_cli.imaging.priors.tv.sure import nearest_to_pilot

        return task.with_model(weight=nearest_to_pilot(moved, first), sigma=first.sigma)
    if not task.forward.is_diagonal or first.level is None:
        return task.with_model(weight=first.weight, sigma=first.sigma)
    from fairpd_cli.imaging.priors.tv.sure import refine

    return task.with_model(weight=refine(moved, first), sigma=first.sigma)
