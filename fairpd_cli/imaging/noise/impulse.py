"""Salt and pepper, which count as missing, and other spikes, under an L1 data term."""

from fairpd_cli.imaging.noise.base import InitialWeight, NoiseModel
from fairpd_cli.imaging.task import Task


class Impulse(NoiseModel):
    """‖Φx − b‖₁."""

    name, misfit, summary = "impulse", "absolute", "salt and pepper, or hot pixels"
    finds_holes, steps, tolerances = True, (0.08, 0.04), (1e-3, 1e-3)

    def suits(self, task: Task) -> bool:
        return task.model.profile is not None and task.model.profile.kind == "impulse"

    def prepared(self, task: Task) -> Task:
        from fairpd_cli.imaging.estimate.noise.spikes import salt_and_pepper

        return task.with_data(mask=salt_and_pepper(task.observed, task.mask))

    def initial_weight(self, task: Task) -> InitialWeight:
        from fairpd_cli.imaging.noise.impulse_weight import initial_weight

        return initial_weight(task)
