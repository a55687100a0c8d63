"""The non-local prior: similar patches form groups of low rank."""

from dataclasses import replace

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.imaging.priors.tv import without_rank
from fairpd_cli.imaging.task import Prior, Task

# Beyond those of the forward model, for denoising and for inpainting. Undoing a blur takes no more than TV does.
_COPIES, _COPIES_TO_FILL = (9, 8), (8, 5)


class NonLocal(Prior):
    """Its weight is the noise level that it removes."""

    name, summary, convex = "nonlocal", "repeated texture; slow", False

    def refusal(self, task: Task) -> str | None:
        if not task.noise.squared:
            return f"The nonlocal prior does not go with the {task.noise.name} noise model."
        return without_rank(task)

    def tuned(self, task: Task) -> Task:
        from fairpd_cli.imaging.noise.white import estimate_sigma

        is_open = task.sigma is None and not task.forward.fills
        return replace(task, sigma=estimate_sigma(task.observed, task.mask)) if is_open else task

    def copies(self, task: Task) -> int:
        more = (0, 0) if task.forward.blurs else _COPIES_TO_FILL if task.forward.fills else _COPIES
        return super().copies(task) + more[task.is_volume]

    def restore(self, task: Task, settings: Settings, watch: Watch) -> Solution:
        from fairpd_cli.imaging.models import nonlocal_prior

        return nonlocal_prior.restore(task, settings, watch)
