"""The noise of magnitude MRI, under least squares once its floor is gone."""

from fairpd_cli.errors import InputError
from fairpd_cli.imaging.noise import positive
from fairpd_cli.imaging.noise.gaussian import Gaussian
from fairpd_cli.imaging.task import Task

# Resampling rings a little below 0; a phase or a difference reaches further than this share of the greatest value.
_RINGING = 0.25


class Rician(Gaussian):
    """½‖Φx − (b − floor)‖², with x ≥ 0. `sigma` is the noise in each of the real and the imaginary part."""

    name, summary, has_floor = "rician", "magnitude MRI, whose dark parts are raised by noise", True

    def measured(self, task: Task) -> Task:
        if (
            task.model.sigma is None and not task.measured.origin.series
        ):  # A series shows its noise place by place, as it is restored.
            from fairpd_cli.imaging.estimate.noise import rice

            task = task.with_model(sigma=rice.level(task.observed, task.mask))
        return super().measured(task)

    def check(self, task: Task) -> None:
        known = True if task.mask is None else ~task.mask
        least, most = (float(end(where=known, initial=0)) for end in (task.observed.min, task.observed.max))
        if least < -_RINGING * most:
            raise InputError(
                f"The rician noise model needs magnitudes, but the image has values down to {least:.4g}. "
                "Use the gaussian noise model."
            )
        positive.check_bounds(task, self.name)

    def unbiased(self, task: Task) -> Task:
        from fairpd_cli.imaging.estimate.noise import rice

        task = positive.from_zero(task)
        if (
            task.measured.origin.series or not task.model.sigma
        ):  # A series has its floor taken from the denoised frames.
            return task
        return task.with_data(values=rice.lowered(task.observed, task.mask, task.model.sigma))
