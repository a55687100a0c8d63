"""Photon noise, under the Kullback-Leibler divergence."""

import math
from dataclasses import replace

from fairpd_cli.errors import InputError
from fairpd_cli.imaging.task import NoiseModel, Task, Weighing


class Poisson(NoiseModel):
    """Σ Φx − b − b · log(Φx/b), with x ≥ 0."""

    name, misfit, summary = "poisson", "divergence", "photon counts"
    steps, tolerances = (0.04, 0.1), (1e-2, 5e-3)

    def check(self, task: Task) -> None:
        if (least := float(task.observed.min(where=True if task.mask is None else ~task.mask, initial=0))) < 0:
            raise InputError(
                f"The poisson noise model needs counts, but the image has values down to {least:.4g}. "
                "Use the counts before any background was subtracted, or the gaussian noise model."
            )
        if task.psf is not None and task.psf.min() < 0:
            raise InputError("The poisson noise model needs a PSF with no negative values. Clip them at 0.")
        if task.bounds and (top := task.bounds[1]) <= 0:
            raise InputError(f"The poisson noise model needs positive values, but model.bounds ends at {top:g}.")

    def prepared(self, task: Task) -> Task:
        low, high = task.bounds or (0.0, math.inf)
        return replace(task, bounds=(max(low, 0.0), high))

    def weighing(self, task: Task) -> Weighing:
        from fairpd_cli.imaging import crops, rules
        from fairpd_cli.imaging.noise.white import estimate_gain

        sample = crops.sample(task)
        values, level, gain = crops.known_values(sample), 1.0, 0.0
        if values.any():
            gain = estimate_gain(task.observed, task.mask)
            if (values != 0).mean() < 0.5:  # Patches are too empty to tell, but single photons show.
                gain = max(gain, float(values[values > 0].min()))
            # The mean value where the light is. A random photon's pixel holds that photon besides the others.
            level = max(float(values @ values / values.sum()) - gain, float(values.mean()))
        sigma = math.sqrt(gain * level) if task.sigma is None else task.sigma
        # Near the value `level`, the divergence is the squared error over `level`.
        return Weighing(rules.gaussian_weight(sample, sigma) / level, sigma, level)
