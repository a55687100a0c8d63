"""TV and entropy above a background, for stacks of photon counts."""

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.forward.blur import Blur
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.task import Task


class Entropy(Prior):
    """weight · TV(x) + ε · Σ u·log(u/m) − u + m, where u is x less its background, and m that of a coarse pilot.

    A microscope passes nothing of some detail, which TV alone leaves almost free. The entropy (Gull and Daniell 1978)
    holds it as stopping Richardson-Lucy early does, and in that method's metric makes the problem strongly convex.
    """

    name, summary = "entropy", "stacks of photon counts"

    def refusal(self, task: Task) -> str | None:
        blur = task.forward
        is_stack = isinstance(blur, Blur) and not blur.decimation and task.is_volume
        is_deep = blur.kernel is None or len(blur.kernel) > 1  # Memory is judged before the PSF is read.
        if not (is_stack and is_deep and (task.model.noise.misfit == "divergence" or task.asked.finds_noise)):
            return "The entropy prior is for deblurring a stack with a 3-D PSF and the poisson noise model."
        if task.asked.named_method or task.asked.wants_gap:
            return "The entropy prior has a method of its own, and no gap."
        return super().refusal(task)

    def tuned(self, task: Task) -> Task:
        from fairpd_cli.imaging.priors.tv import weighted

        return weighted(task)

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        from fairpd_cli.imaging.priors.tv import stacks

        return stacks.restore(task, settings, callbacks)
