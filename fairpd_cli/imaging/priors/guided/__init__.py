"""The prior that fills holes, and the space between pixels, smoothly along edges."""

from fairpd_cli.core.solvers.settings import Callbacks, Settings, Solution
from fairpd_cli.imaging.priors.base import Prior
from fairpd_cli.imaging.task import Task

_COPIES_TO_ENLARGE = (4, 6)
# Aliased texture in a shrunk picture passes for noise. Smoothing it costs 0.4 dB, and too low a level costs nothing.
_OF_MEASURED_NOISE = 0.7


class Guided(Prior):
    """It has a model for filling, which keeps the known pixels, and one for enlarging."""

    name, summary = "guided", "holes and enlarging, along edges"

    def refusal(self, task: Task) -> str | None:
        forward, model, noise = task.forward, task.model, task.model.noise
        if not (noise.squared or (noise.finds_holes and not forward.decimation)):
            return f"The guided prior does not go with the {noise.name} noise model."
        if forward.decimation:
            return "The guided prior has no gap to stop at." if task.asked.wants_gap else super().refusal(task)
        if not forward.is_diagonal or (forward.is_identity and not noise.finds_holes):
            return f"The guided prior only fills missing pixels and enlarges, so it does not go with {forward.name}."
        if model.weight or (model.sigma and model.weight is None and not noise.finds_holes):
            return "The guided prior keeps the known pixels as they are, so it takes no weight or sigma."
        return None

    def tuned(self, task: Task) -> Task:
        noise, weight, sigma = task.model.noise, task.model.weight, task.model.sigma
        if weight is None and (task.forward.decimation or noise.finds_holes):
            sigma = noise.initial_weight(task).sigma
        if weight is None and task.forward.decimation:
            from fairpd_cli.imaging.priors.guided.enlarging import weight_for

            trusted = _OF_MEASURED_NOISE if task.model.sigma is None and not task.is_volume else 1
            weight = weight_for(task, trusted * (sigma or 0.0))
        return task.with_model(weight=weight or 0.0, rank_weight=0.0, sigma=sigma)

    def copies(self, task: Task) -> int:
        return super().copies(task) + _COPIES_TO_ENLARGE[task.is_volume] * (not task.forward.is_diagonal)

    def restore(self, task: Task, settings: Settings, callbacks: Callbacks) -> Solution:
        from fairpd_cli.imaging.priors.guided import enlarging, filling

        return (filling if task.forward.is_diagonal else enlarging).restore(task, settings, callbacks)
