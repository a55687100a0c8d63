"""The learned prior: a small network that was trained to restore photographs."""

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.task import Halo, Task

_COPIES_TO_DENOISE = 6
# Of the remover alone, and with the survey of the noise around.
_HALO_TOLD, _HALO_BLIND = 40, 160
# As a share of the range. No PSF is exact and most files are rounded, so blur is never undone as if there were less.
_LEAST_NOISE = 0.002

# The coarseness of JPEG quality 95, and the noise under which nine in ten clean Berkeley photographs stay at it.
_FINE_JPEG, _FAINT_NOISE = 0.0035, 2.5 / 255


class Learned(Prior):
    """Its weight is the level of white noise that it removes. With none, it judges the noise itself."""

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
        from fairpd_cli.imaging.priors.learned.network import load
        from fairpd_cli.imaging.priors.learned.windows import range_of

        model, forward = task.model, task.forward
        if task.asked.network:
            load(task.asked.network)
        if model.weight is not None:
            return task
        if model.sigma is not None or not forward.measures_noise:
            return task.with_model(weight=model.sigma or 0.0)
        if forward.is_identity and task.asked.strength <= 1 and not task.asked.network and _is_clean_fine_jpeg(task):
            return task.with_model(weight=0.0)
        is_even = model.profile is not None and model.profile.even
        if not task.asked.network and (
            (forward.is_identity and not is_even) or (forward.decimation and not task.asked.simulated)
        ):
            return task
        sigma = model.noise.initial_weight(task).sigma
        least = 0.0 if forward.is_diagonal else _LEAST_NOISE * range_of(task.observed).span
        return task.with_model(sigma=sigma, weight=max(sigma, least))

    def claims_error(self, task: Task) -> bool:
        return task.forward.is_identity and not task.asked.network and task.model.weight != 0

    def halo(self, task: Task, spread: float) -> Halo:
        return Halo(_HALO_BLIND if task.model.weight is None else _HALO_TOLD)

    def is_local(self, task: Task) -> bool:
        return task.forward.is_identity and not task.is_volume

    def copies(self, task: Task) -> int:
        return _COPIES_TO_DENOISE if task.forward.is_identity else super().copies(task)

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        if task.forward.is_identity:
            from fairpd_cli.imaging.priors.learned import denoising

            return denoising.restore(task, settings, callbacks)
        if task.forward.takes_several and not (task.asked.network or task.asked.named_method):
            from fairpd_cli.imaging.priors.learned import fusing

            return fusing.restore(task, settings, callbacks)
        if task.forward.is_mosaic:
            from fairpd_cli.imaging.priors.learned import mosaics
            from fairpd_cli.imaging.priors.learned.network import load

            return mosaics.restore(load(task.asked.network), task, settings, callbacks)
        from fairpd_cli.imaging.priors.learned import enlarging

        if task.model.weight is None:
            task = enlarging.cleaned(task, callbacks)
        if enlarger := enlarging.Enlarger.of(task):
            return enlarging.restore(enlarger, task, settings, callbacks)
        from fairpd_cli.imaging.priors.learned import splitting
        from fairpd_cli.imaging.priors.learned.network import load

        return splitting.restore(load(task.asked.network), task, settings, callbacks)


def _is_clean_fine_jpeg(task: Task) -> bool:
    """Such a file is nearer to its original than the estimator's answer would be."""
    blocks, profile = task.measured.origin.jpeg_blocks(len(task.observed))[0], task.model.profile
    return 0 < blocks <= _FINE_JPEG and profile is not None and profile.sigma < _FAINT_NOISE
