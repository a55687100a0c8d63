"""The prior of series: within a small block, the frames are mixtures of a few images."""

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.task import Halo, Task

_COPIES, _IMAGES = 6, 30
# The sides of its largest blocks, in a picture and in a volume.
_REACH = (16, 8)


class LowRank(Prior):
    """Local PCA. It measures the noise in each block, and its weight is a factor on that level."""

    name, summary = "lowrank", "series, across their frames; denoise only"
    convex, profiled, across_frames = False, True, True

    def refusal(self, task: Task) -> str | None:
        if not task.forward.is_identity:
            return f"The lowrank prior only removes noise, so it does not go with {task.forward.name}."
        if not task.measured.origin.series:
            return "The lowrank prior needs several frames. If an axis holds them, name it T in axes, as in TYX."
        if task.asked.named_method or task.asked.wants_gap:
            return "The lowrank prior solves no convex problem, so it takes no method and has no gap."
        return None

    def tuned(self, task: Task) -> Task:
        return task.with_model(weight=1.0) if task.model.weight is None else task

    def halo(self, task: Task, spread: float) -> Halo:
        return Halo(_REACH[task.is_volume])

    def copies(self, task: Task) -> int:
        return _COPIES + -(-_IMAGES // len(task.observed))

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        from fairpd_cli.imaging.priors.lowrank import model

        return model.restore(task, settings, callbacks)
