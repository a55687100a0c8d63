"""Speckle, which multiplies the picture, under the I-divergence (Steidl and Teuber 2010)."""

from fairpd_cli.errors import InputError
from fairpd_cli.imaging.noise import positive
from fairpd_cli.imaging.noise.base import InitialWeight, NoiseModel
from fairpd_cli.imaging.task import Task

# The weight is that for Gaussian noise of the same level, times 1.4/looks^0.2: the best on Set12 with 1 to 64 looks.
_GAIN, _LOOKS_POWER = 1.4, -0.2


class Speckle(NoiseModel):
    """Σ Φx − b − b · log(Φx/b), with x ≥ 0. With TV, its minimiser is that of the gamma likelihood in log x."""

    name, misfit, summary = "speckle", "divergence", "noise in proportion to brightness, as in radar and ultrasound"
    profiled, copies, steps, tolerances = True, (6, 7), (0.04, 0.1), (1e-2, 5e-3)

    def suits(self, task: Task) -> bool:
        return task.model.profile is not None and task.model.profile.kind == "speckle"

    def check(self, task: Task) -> None:
        if task.model.prior and task.model.prior.profiled:
            return
        positive.check_psf(task, self.name)
        positive.check_bounds(task, self.name)
        if task.observed.mean(where=True if task.mask is None else ~task.mask) < 0:
            raise InputError("The speckle noise model needs intensities, but the mean is negative. Undo any dB scale.")

    def measured(self, task: Task) -> Task:
        if task.model.profile or (
            task.model.weight is not None and not (task.model.prior and task.model.prior.profiled)
        ):
            return task
        from fairpd_cli.imaging.estimate.noise.measure import measure, taken_for_speckle

        return task.with_model(profile=taken_for_speckle(measure(task.observed, task.mask), task.observed, task.mask))

    def prepared(self, task: Task) -> Task:
        return positive.from_zero(task)

    def moved(self, task: Task) -> tuple[Task, float]:
        return task.with_data(values=task.observed.clip(0)) if task.observed.min() < 0 else task, 0.0

    def initial_weight(self, task: Task) -> InitialWeight:
        from fairpd_cli.imaging import crops, weights

        assert task.model.profile
        sample, sigma = crops.sample(task), task.model.profile.sigma if task.model.sigma is None else task.model.sigma
        values = crops.known_values(sample)
        if not values.any():
            return InitialWeight(0.0, sigma)
        # Near the value `level`, the divergence is the squared error over `level`.
        level = float(values.mean())
        gain = _GAIN * max(task.model.profile.looks or 1, 1) ** _LOOKS_POWER
        return InitialWeight(gain * weights.gaussian_weight(sample, sigma) / level, sigma)
