"""The learned prior: a small network that was trained to restore photographs."""

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.imaging.priors.tv import without_rank
from fairpd_cli.imaging.task import Prior, Reach, Task

_COPIES_TO_DENOISE = 5
_REACH = 40  # the bundled network's margin
# It is the default up to the largest factor that it was trained on, and for what it deblurs in under a minute.
_MOST_FACTOR, _MOST_DEBLURRED = 4, 2_000_000
_PAST_ROUNDING = 1 / 255


class Learned(Prior):
    """Its weight is the level of white noise that it removes. With none, it judges a photograph's noise itself."""

    name, summary, convex = "learned", "photographs; a neural network", False

    def refusal(self, task: Task) -> str | None:
        if not task.noise.squared:
            return f"The learned prior does not go with the {task.noise.name} noise model."
        if task.wants_gap:
            return "The learned prior is not convex, so it has no gap to stop at."
        if task.named_method and not task.forward.blurs:
            return f"The learned prior needs no solver to {task.forward.name}, so it takes no method or steps."
        return without_rank(task)

    def offered(self, task: Task) -> bool:
        flat_picture = task.origin.photograph and not task.is_volume and len(task.observed) in (1, 3)
        return flat_picture and _may_lead(task) and task.sigma is None and not self.refusal(task)

    def suits(self, task: Task) -> bool:
        from fairpd_cli.imaging.learned.levels import is_camera_or_jpeg

        if task.forward.blurs:  # A known blur with white noise is restored well with a certificate.
            noisy = task.profile and task.profile.is_colour_camera and task.profile.sigma > _PAST_ROUNDING
            return task.forward.enlarges or bool(task.inexact or noisy)
        return is_camera_or_jpeg(task)

    def tuned(self, task: Task) -> Task:
        from fairpd_cli.imaging.learned.levels import with_level

        return with_level(task)

    def reach(self, task: Task, spread: float) -> Reach:
        return Reach(_REACH)

    def is_local(self, task: Task) -> bool:
        return _is_one_pass(task) and task.weight is not None and len(task.observed) == 3

    def copies(self, task: Task) -> int:
        return _COPIES_TO_DENOISE if _is_one_pass(task) else super().copies(task)

    def restore(self, task: Task, settings: Settings, watch: Watch) -> Solution:
        from fairpd_cli.imaging.learned.network import load

        if _is_one_pass(task):
            from fairpd_cli.imaging.learned import denoising

            return denoising.restore(load(task.network), task, settings, watch)
        from fairpd_cli.imaging.learned import enlarging

        if enlarger := enlarging.Enlarger.of(task):
            return enlarging.restore(enlarger, task, settings, watch)
        from fairpd_cli.imaging.learned import splitting

        return splitting.restore(load(task.network), task, settings, watch)


def _may_lead(task: Task) -> bool:
    if not task.forward.blurs or task.inexact is False:
        return _is_one_pass(task)
    if task.forward.enlarges:
        return len(task.observed) == 3 and task.factor[1] == task.factor[2] <= _MOST_FACTOR
    return task.observed[0].size <= _MOST_DEBLURRED


def _is_one_pass(task: Task) -> bool:
    return not (task.forward.blurs or task.forward.fills)
