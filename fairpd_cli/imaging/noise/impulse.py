"""Salt and pepper, which count as missing, and other spikes, under an L1 data term."""

from dataclasses import replace

from fairpd_cli.imaging.task import NoiseModel, Task, Weighing


class Impulse(NoiseModel):
    """‖Φx − b‖₁."""

    name, misfit, summary = "impulse", "absolute", "salt and pepper, or hot pixels"
    finds_holes, steps, tolerances = True, (0.08, 0.04), (1e-3, 1e-3)

    def suits(self, task: Task) -> bool:
        return task.profile is not None and task.profile.kind == "impulse" and not task.forward.enlarges

    def prepared(self, task: Task) -> Task:
        from fairpd_cli.imaging.noise.spikes import salt_and_pepper

        return replace(task, mask=salt_and_pepper(task.observed, task.mask))

    def weighing(self, task: Task) -> Weighing:
        from fairpd_cli.imaging.noise.outliers import weighing

        return weighing(task)
