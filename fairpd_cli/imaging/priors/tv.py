"""Total variation, and LRTV, which adds a nuclear norm."""

from dataclasses import replace

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.imaging.task import Prior, Reach, Task

# Cutting TV takes away a pull of at most `weight` on each pixel of the edge. Spread over a flat stretch of d pixels,
# that moves them by weight/d. So d = 255 · weight/range keeps it under one level in 255.
_LEAST_PULL, _LEVELS = 8, 255
# TV is taken as a quadratic prior at this gradient, as a share of the range.
_SLOPE, _LEAST_STIFFNESS = 0.05, 1e-4
_COPIES_FOR_RANK = 9


class TV(Prior):
    """weight · TV(x) + rank_weight · ‖x‖_*."""

    name, summary, classic = "tv", "flat areas, sharp edges", True

    def refusal(self, task: Task) -> str | None:
        return None if task.noise.squared else without_rank(task)

    def offered(self, task: Task) -> bool:
        return True

    def tuned(self, task: Task) -> Task:
        from fairpd_cli.imaging import rules

        both_open, tuned = task.weight is None and task.rank_weight is None, weighted(task)
        low_rank = both_open and task.forward.enlarges and task.noise.squared
        return replace(tuned, rank_weight=rules.rank_weight(tuned)) if low_rank else tuned

    def reach(self, task: Task, spread: float) -> Reach:
        if not (task.noise.squared and spread > 0):
            return Reach()
        weight = (task.weight or 0.0) / spread
        return Reach(_LEAST_PULL + _LEVELS * weight, max(weight / _SLOPE, _LEAST_STIFFNESS))

    def is_local(self, task: Task) -> bool:
        return task.noise.squared and not (task.rank_weight or task.forward.fills)  # A filling is far from unique.

    def copies(self, task: Task) -> int:
        return super().copies(task) + _COPIES_FOR_RANK * bool(task.rank_weight)

    def restore(self, task: Task, settings: Settings, watch: Watch) -> Solution:
        if task.noise.squared:
            from fairpd_cli.imaging.models import ctv

            return ctv.restore(task, settings, watch)
        from fairpd_cli.imaging.models import variation

        return variation.restore(task, settings, watch, order=1)


def without_rank(task: Task) -> str | None:
    """The refusal of a model that has no low-rank term."""
    return "model.rank_weight goes only with the tv prior and gaussian noise." if task.rank_weight else None


def is_noise_free(task: Task) -> bool:
    """Whether the known pixels are taken to be exact, as they are in inpainting unless a noise is stated."""
    return task.forward.fills and task.noise.squared and not task.sigma


def weighted(task: Task) -> Task:
    """The task with the weight of a variation: the noise model's closed form, refined by probes where they apply."""
    task = replace(task, rank_weight=task.rank_weight or 0.0)
    if task.weight is not None or is_noise_free(task):
        return replace(task, weight=task.weight or 0.0)
    from fairpd_cli.imaging import crops

    moved, _ = task.noise.moved(sample := crops.sample(task))
    moved = task if moved is sample else moved  # Moving the whole would copy it.
    first = task.noise.weighing(moved)
    if task.forward.blurs or first.level is None:
        return replace(task, weight=first.weight, sigma=first.sigma)
    from fairpd_cli.imaging.models.probes import refine

    return replace(task, weight=refine(moved, first), sigma=first.sigma)
