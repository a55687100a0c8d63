"""The prior that fills holes smoothly along the edges around them."""

from dataclasses import replace

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.imaging.priors.tv import is_noise_free
from fairpd_cli.imaging.task import Prior, Task


class Guided(Prior):
    """It keeps the known pixels, so it is the default where they hold next to no noise."""

    name, summary, classic = "guided", "inpaint only", True

    def refusal(self, task: Task) -> str | None:
        if not (task.noise.squared or task.noise.finds_holes):
            return f"The guided prior does not go with the {task.noise.name} noise model."
        if task.forward.blurs or not (task.forward.fills or task.noise.finds_holes):
            return f"The guided prior only fills missing pixels, so it cannot {task.forward.name}."
        if task.weight or (task.sigma and task.weight is None):
            return "The guided prior keeps the known pixels as they are, so it takes no weight or sigma."
        return None

    def offered(self, task: Task) -> bool:
        return is_noise_free(task) or (task.noise.finds_holes and not task.forward.blurs)

    def suits(self, task: Task) -> bool:
        return is_noise_free(task) or not task.noise.weighing(task).weight

    def tuned(self, task: Task) -> Task:
        sigma = task.noise.weighing(task).sigma if task.noise.finds_holes and task.weight is None else task.sigma
        return replace(task, weight=0.0, rank_weight=0.0, sigma=sigma)

    def restore(self, task: Task, settings: Settings, watch: Watch) -> Solution:
        from fairpd_cli.imaging.models import guided

        return guided.restore(task, settings, watch)
