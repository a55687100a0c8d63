"""The non-local prior: similar patches form groups of low rank."""

from dataclasses import replace

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.imaging.priors.tv import without_rank
from fairpd_cli.imaging.task import Prior, Task

# Beyond those of the forward model, for denoising and for inpainting. Undoing a blur takes no more than TV does.
_COPIES, _COPIES_TO_FILL = (9, 8), (8, 5)
# Correlated noise gathers in a few components, and needs the threshold of this much stronger white noise. On crops of
# real camera, microscope and CT noise it is within 0.6 dB of the best of 1.3, 1.8 and 2.5.
_FOR_CORRELATED = 1.8


class NonLocal(Prior):
    """Its weight is the noise level that it removes."""

    name, summary, convex = "nonlocal", "repeated texture; slow", False

    def refusal(self, task: Task) -> str | None:
        if not task.noise.squared:
            return f"The nonlocal prior does not go with the {task.noise.name} noise model."
        return without_rank(task)

    def tuned(self, task: Task) -> Task:
        from fairpd_cli.imaging.noise.white import estimate_sigma
        from fairpd_cli.imaging.profile import effective_sigma

        is_open = task.sigma is None and not task.forward.fills
        if not is_open:
            return task
        profile = task.profile
        if profile is None or profile.kind in ("white", "impulse") or profile.doubtful:
            return replace(task, sigma=estimate_sigma(task.observed, task.mask))
        if task.forward.blurs:
            return replace(task, sigma=effective_sigma(profile, task.forward.psf(task)))
        return replace(task, sigma=profile.sigma * (_FOR_CORRELATED if profile.is_correlated else 1))

    def copies(self, task: Task) -> int:
        more = (0, 0) if task.forward.blurs else _COPIES_TO_FILL if task.forward.fills else _COPIES
        return super().copies(task) + more[task.is_volume]

    def restore(self, task: Task, settings: Settings, watch: Watch) -> Solution:
        from fairpd_cli.imaging.models import nonlocal_prior

        return nonlocal_prior.restore(task, settings, watch)
