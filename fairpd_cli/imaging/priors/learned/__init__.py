"""The learned prior: a small network that was trained to restore photographs."""

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.task import Halo, Task

_COPIES_TO_DENOISE = 5
_REACH = 40  # the bundled network's margin


class Learned(Prior):
    """Its weight is the level of white noise that it removes. With none, it judges a photograph's noise itself."""

    name, summary, convex, takes_network = "learned", "photographs; a neural network", False, True

    def refusal(self, task: Task) -> str | None:
        if not task.model.noise.squared:
            return f"The learned prior does not go with the {task.model.noise.name} noise model."
        if task.asked.wants_gap:
            return "The learned prior is not convex, so it has no gap to stop at."
        if task.asked.named_method and task.forward.is_diagonal:
            return f"The learned prior needs no solver to {task.forward.name}, so it takes no method or steps."
        return super().refusal(task)

    def tuned(self, task: Task) -> Task:
        from fairpd_cli.imaging.priors.learned.levels import with_level

        return with_level(task)

    def halo(self, task: Task, spread: float) -> Halo:
        return Halo(_REACH)

    def is_local(self, task: Task) -> bool:
        return task.forward.is_identity and task.model.weight is not None and len(task.observed) == 3

    def copies(self, task: Task) -> int:
        return _COPIES_TO_DENOISE if task.forward.is_identity else super().copies(task)

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        from fairpd_cli.imaging.priors.learned.network import load

        if task.forward.is_identity:
            from fairpd_cli.imaging.priors.learned import denoising

            return denoising.restore(load(task.asked.network), task, settings, callbacks)
        if task.forward.is_mosaic:
            from fairpd_cli.imaging.priors.learned import mosaics

            return mosaics.restore(load(task.asked.network), task, settings, callbacks)
        from fairpd_cli.imaging.priors.learned import enlarging

        if enlarger := enlarging.Enlarger.of(task):
            return enlarging.restore(enlarger, task, settings, callbacks)
        from fairpd_cli.imaging.priors.learned import splitting

        return splitting.restore(load(task.asked.network), task, settings, callbacks)
