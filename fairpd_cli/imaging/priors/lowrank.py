"""The prior of series: within a small block, the frames are mixtures of a few images."""

from dataclasses import replace

from fairpd_cli.core.solvers.settings import Settings, Solution, Watch
from fairpd_cli.imaging.task import Prior, Reach, Task

# From this many frames it is the default. With fewer, frames of unlike contrast may leave no component to the noise.
_ENOUGH_FRAMES = 5
_COPIES, _IMAGES = 6, 30
# The sides of its largest blocks, in a picture and in a volume.
_REACH = (16, 8)


class LowRank(Prior):
    """Local PCA. It measures the noise in each block, and its weight is a factor on that level."""

    name, summary = "lowrank", "series, across their frames; denoise only"
    convex, profiled, across_frames = False, True, True

    def refusal(self, task: Task) -> str | None:
        if task.forward.blurs or task.forward.fills:
            return f"The lowrank prior only removes noise, so it cannot {task.forward.name}."
        if not task.origin.series:
            return "The lowrank prior needs several frames. If an axis holds them, name it T in axes, as in TYX."
        if task.named_method or task.wants_gap:
            return "The lowrank prior solves no convex problem, so it takes no method and has no gap."
        return None

    def offered(self, task: Task) -> bool:
        # The frames are joined before the noise is measured, so only a noise model that was named can stand against it.
        named_impulses = task.noise.finds_holes and task.profile is None
        return len(task.observed) >= _ENOUGH_FRAMES and not (self.refusal(task) or named_impulses)

    def tuned(self, task: Task) -> Task:
        return replace(task, weight=1.0) if task.weight is None else task

    def reach(self, task: Task, spread: float) -> Reach:
        return Reach(_REACH[task.is_volume])

    def copies(self, task: Task) -> int:
        return _COPIES + -(-_IMAGES // len(task.observed))

    def restore(self, task: Task, settings: Settings, watch: Watch) -> Solution:
        from fairpd_cli.imaging.models.series import lowrank

        return lowrank.restore(task, settings, watch)
