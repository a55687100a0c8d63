"""The prior that fills holes, and the space between pixels, smoothly along edges."""

from dataclasses import replace

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.imaging.priors.tv import is_noise_free, without_rank
from fairpd_cli.imaging.task import Prior, Task

_COPIES_TO_ENLARGE = (4, 6)


class Guided(Prior):
    """In filling it keeps the known pixels, so it is the default where they hold next to no noise."""

    name, summary, classic = "guided", "holes and enlarging, along edges", True

    def refusal(self, task: Task) -> str | None:
        if not (task.noise.squared or (task.noise.finds_holes and not task.forward.enlarges)):
            return f"The guided prior does not go with the {task.noise.name} noise model."
        if task.forward.enlarges:
            return "The guided prior has no gap to stop at." if task.wants_gap else without_rank(task)
        if task.forward.blurs or not (task.forward.fills or task.noise.finds_holes):
            return f"The guided prior only fills missing pixels and enlarges, so it cannot {task.forward.name}."
        if task.weight or (task.sigma and task.weight is None):
            return "The guided prior keeps the known pixels as they are, so it takes no weight or sigma."
        return None

    def offered(self, task: Task) -> bool:
        if task.forward.enlarges:
            return task.noise.squared and task.inexact is not False and not (task.classic or task.named_method)
        return is_noise_free(task) or (task.noise.finds_holes and not task.forward.blurs)

    def suits(self, task: Task) -> bool:
        if task.forward.enlarges:
            from fairpd_cli.imaging.forward.shrinking import is_sharp

            return bool(task.inexact) or is_sharp(task.psf, task.factor)
        return is_noise_free(task) or not task.noise.weighing(task).weight

    def tuned(self, task: Task) -> Task:
        if task.forward.enlarges:
            return _for_enlarging(task)
        sigma = task.noise.weighing(task).sigma if task.noise.finds_holes and task.weight is None else task.sigma
        return replace(task, weight=0.0, rank_weight=0.0, sigma=sigma)

    def copies(self, task: Task) -> int:
        return super().copies(task) + _COPIES_TO_ENLARGE[task.is_volume] * task.forward.enlarges

    def restore(self, task: Task, settings: Settings, watch: Watch) -> Solution:
        from fairpd_cli.imaging.models import guided, guided_enlarging

        return (guided_enlarging if task.forward.enlarges else guided).restore(task, settings, watch)


def _for_enlarging(task: Task) -> Task:
    from fairpd_cli.imaging.models.guided_enlarging import weight_for

    if task.weight is not None:
        return replace(task, rank_weight=0.0)
    sigma = task.noise.weighing(task).sigma
    return replace(task, weight=weight_for(task, sigma), rank_weight=0.0, sigma=sigma)
