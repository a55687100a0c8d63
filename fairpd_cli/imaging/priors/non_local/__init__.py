"""The non-local prior: similar patches form groups of low rank."""

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.task import Task

# Beyond those of the forward model, for denoising and for inpainting. Undoing a blur takes no more than TV does.
_COPIES, _COPIES_TO_FILL = (9, 8), (8, 5)
# Correlated noise gathers in a few components, and needs the threshold of this much stronger white noise. On crops of
# real camera, microscope and CT noise it is within 0.6 dB of the best of 1.3, 1.8 and 2.5.
_FOR_CORRELATED = 1.8


class NonLocal(Prior):
    """Its weight is the noise level that it removes."""

    name, summary, convex = "nonlocal", "repeated texture; slow", False

    def refusal(self, task: Task) -> str | None:
        if not task.model.noise.squared:
            return f"The nonlocal prior does not go with the {task.model.noise.name} noise model."
        return super().refusal(task)

    def tuned(self, task: Task) -> Task:
        from fairpd_cli.imaging.estimate.noise.white import estimate_sigma
        from fairpd_cli.imaging.profile import effective_sigma

        is_open = task.model.sigma is None and task.forward.measures_noise
        if not is_open:
            return task
        profile = task.model.profile
        if profile is None or profile.kind in ("white", "impulse"):
            return task.with_model(sigma=estimate_sigma(task.observed, task.mask))
        if not task.forward.is_diagonal:
            return task.with_model(sigma=effective_sigma(profile, task.forward.kernel))
        return task.with_model(sigma=profile.sigma * (_FOR_CORRELATED if profile.is_correlated else 1))

    def copies(self, task: Task) -> int:
        more = _COPIES if task.forward.is_identity else _COPIES_TO_FILL if task.forward.is_diagonal else (0, 0)
        return super().copies(task) + more[task.is_volume]

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        from fairpd_cli.imaging.priors.non_local import rounds

        return rounds.restore(task, settings, callbacks)
