"""Gaussian noise, under least squares."""

from fairpd_cli.imaging.task import NoiseModel, Task, Weighing


class Gaussian(NoiseModel):
    """½‖Φx − b‖²."""

    name, misfit, summary = "gaussian", "squared", "added noise, as from a sensor"
    squared, copies, steps, tolerances = True, (0, 0), (0.05, 0.25), (1e-2, 3e-3)

    def weighing(self, task: Task) -> Weighing:
        from fairpd_cli.imaging import crops, rules
        from fairpd_cli.imaging.noise.white import between_channels, estimate_sigma

        sample, sigma, blurred = crops.sample(task), task.sigma, task.forward.blurs
        share, correlation = (1.0, 0.0) if blurred else between_channels(sample.observed, sample.mask)
        if sigma is None:
            sigma = share * estimate_sigma(task.observed, task.mask)
            channels, depth = task.observed.shape[:2]
            if not blurred and depth == 1 and (channels == 1 or correlation > 0.5):  # A grey picture, however saved.
                sigma = rules.without_texture(sample, sigma)
        return Weighing(rules.gaussian_weight(sample, sigma), sigma, 1.0, correlation)
